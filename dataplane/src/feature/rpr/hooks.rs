//! Where packet rings meet the pipeline: what both of a ring's ports receive, and its port's egress.

use std::sync::Arc;

use super::Shared;
use super::wire::MTU_OVERHEAD;
use super::worker::{Context, RingWorker, is_control};
use crate::bridge::{Features, Has, Hooks, Io, Pipeline, Refusal};
use crate::{Buffer, Burst, PortId, PortSet, Report, SuperFrame, Time};

trait WithRings: Features + Has<Worker<<Self as Features>::Buffer>> {}

impl<F: Features + Has<Worker<F::Buffer>>> WithRings for F {}

pub(crate) struct Worker<B> {
    shared: Arc<Shared>,
    rings: Vec<RingWorker<B>>,
    /// Both ports of every ring.
    ports: PortSet,
}

impl<B: Buffer> Worker<B> {
    pub fn new(shared: Arc<Shared>) -> Self {
        let settings = shared.rings().iter().map(|ring| ring.settings());
        Self {
            ports: settings.flat_map(|ring| [ring.west, ring.east]).collect(),
            rings: shared
                .rings()
                .iter()
                .cloned()
                .map(RingWorker::new)
                .collect(),
            shared,
        }
    }
}

impl<F: WithRings> Hooks<F> for Worker<F::Buffer> {
    /// A ring keeps some of its ports' MTU for its header.
    fn renew(p: &mut Pipeline<F>) {
        p.view.policy.unblocked_rings = p.features.get().ports;
        for ring in p.features.get().shared.rings() {
            let (west, east) = (ring.settings().west, ring.settings().east);
            let mtu = p.view.port(west).mtu.min(p.view.port(east).mtu);
            p.view.ports[west.index()].mtu = mtu.saturating_sub(MTU_OVERHEAD);
        }
    }

    /// Sends the frames that have waited for their turn, and says when more may go.
    #[inline]
    fn tick(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) -> Option<Time> {
        if p.features.get().rings.is_empty() {
            return None;
        }
        lend(p, io, |rings, cx| {
            rings.iter_mut().filter_map(|ring| ring.release(cx)).min()
        })
    }

    /// Leaves the frames that are for the bridge, and the port that it knows them by.
    #[inline]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.features.get().ports.has(*port) {
            p.stage = "ring";
            p.retry_control(p.features.get().ports, io);
            let bridge_port = lend_ring(p, *port, io, |ring, cx| {
                ring.receive(*port, frames, cx);
                ring.port()
            });
            *port = bridge_port.unwrap_or(*port);
        }
    }

    fn originate(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        if !p.features.get().ports.has(port) {
            return Some(frame);
        }
        p.make_way(port, io);
        let refused = match p.has_waiting_control(port) && is_control(frame.bytes()) {
            true => Some(frame),
            false => lend_ring(p, port, io, |ring, cx| ring.originate(port, frame, cx)).flatten(),
        };
        if let Some(frame) = refused {
            p.wait_for_room(port, frame);
        }
        None
    }

    #[inline]
    fn egress(p: &mut Pipeline<F>, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) -> bool {
        let is_ring = p.features.get().ports.has(port);
        if is_ring {
            let mut frames = p.take_gathered(port);
            p.retry_control(p.features.get().ports, io);
            lend_ring(p, port, io, |ring, cx| ring.add(&mut frames, cx));
        }
        is_ring
    }

    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        _: SuperFrame,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        !p.features.get().ports.has(port)
    }

    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        !p.features.get().ports.has(port)
    }
}

/// The pipeline's [`Io`], on which other features can watch what the ring transmits.
struct Spans<'a, F: Features, I>(&'a Pipeline<F>, &'a mut I);

impl<F: Features, I: Io<Buffer = F::Buffer>> Io for Spans<'_, F, I> {
    type Buffer = F::Buffer;

    #[inline]
    fn transmit(&mut self, port: PortId, frames: &mut Burst<F::Buffer>) -> Result<(), Refusal> {
        self.0.transmit_now(port, frames, self.1)
    }

    fn punt(&mut self, port: PortId, frame: F::Buffer) -> bool {
        self.1.punt(port, frame)
    }

    fn report(&mut self, report: Report) -> bool {
        self.1.report(report)
    }
}

#[inline(never)]
fn lend<F: WithRings, I: Io<Buffer = F::Buffer>, T>(
    p: &mut Pipeline<F>,
    io: &mut I,
    act: impl FnOnce(&mut [RingWorker<F::Buffer>], &mut Context<Spans<F, I>>) -> T,
) -> T {
    // Taken out and put back, so that the rest of the pipeline can be lent beside them.
    let mut rings = std::mem::take(&mut p.features.get_mut().rings);
    let mut context = Context {
        bridge: &p.bridge,
        settings: &p.view.settings,
        counters: &p.counters,
        at: &p.at,
        io: Spans(p, io),
    };
    let result = act(&mut rings, &mut context);
    p.features.get_mut().rings = rings;
    result
}

#[inline]
fn lend_ring<F: WithRings, I: Io<Buffer = F::Buffer>, T>(
    p: &mut Pipeline<F>,
    port: PortId,
    io: &mut I,
    act: impl FnOnce(&mut RingWorker<F::Buffer>, &mut Context<Spans<F, I>>) -> T,
) -> Option<T> {
    lend(p, io, |rings, cx| {
        Some(act(rings.iter_mut().find(|ring| ring.has_port(port))?, cx))
    })
}
