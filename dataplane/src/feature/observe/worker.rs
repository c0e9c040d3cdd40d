//! Ports that somebody watches. A traced frame goes through the ordinary pipeline on its own, and
//! the counters that move meanwhile tell what became of it.

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::observers::Observers;
use super::packet_trace::{Effect, Lookup, PacketTrace, Stage};
use super::tap::{Direction, MAX_TAPS, Seen, Shared, TRACED_BYTES};
use crate::bridge::{Features, Has, Hooks, Io, Pipeline, Refusal};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, Host, PortId, SuperFrame};

trait WithObservers: Features + Has<Worker> {}

impl<F: Features + Has<Worker>> WithObservers for F {}

pub(crate) struct Worker {
    shared: Arc<Shared>,
    observers: Observers,
    /// Whether a traced frame is under way.
    is_tracing: bool,
    lookup: Option<Lookup>,
    /// Every counter of this worker, before that frame.
    before: Vec<u64>,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            observers: Observers::default(),
            is_tracing: false,
            lookup: None,
            before: Vec::new(),
        }
    }

    #[cfg(test)]
    pub fn watched(&self) -> crate::PortSet {
        self.observers.receiving | self.observers.sending
    }
}

impl<F: WithObservers> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let own = p.features.get_mut();
        own.observers = Observers::new(own.shared.taps.load_full(), p.view.settings.of());
        if !own.observers.traced.is_empty() {
            own.before.clear();
            own.before
                .reserve(p.view.ports.len() * Effect::all().count());
            // So that a trace names the feature that would take the frame.
            p.view.policy.sees_all_data = true;
        }
    }

    #[inline]
    fn inspect(
        p: &mut Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.features.get().observers.receiving.has(port) {
            receive_watched(p, port, frames, io);
        }
    }

    #[inline]
    fn before_bridging(p: &mut Pipeline<F>, port: PortId, frames: &Burst<F::Buffer>) {
        if p.features.get().is_tracing {
            p.stage = Stage::Bridge.into();
            p.features.get_mut().lookup = look_up(p, port, frames[0].bytes());
        }
    }

    #[inline]
    fn transmit(
        p: &Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), Refusal>> {
        let observers = &p.features.get().observers;
        (observers.sending.has(port)).then(|| observers.transmit(p, port, frames, io))
    }

    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        _: SuperFrame,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        !p.features.get().observers.receiving.has(port)
    }

    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        !p.features.get().observers.sending.has(port)
    }
}

/// Leaves in `frames` those after the last traced one.
#[cold]
#[inline(never)]
fn receive_watched<F: WithObservers>(
    p: &mut Pipeline<F>,
    port: PortId,
    frames: &mut Burst<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let observers = &p.features.get().observers;
    observers.show_received(p, port, frames, io);
    if !observers.traced.has(port) {
        return;
    }
    for frame in frames.take() {
        let seen = Seen {
            time: p.at.now,
            port,
            direction: Direction::Received,
            length: frame.bytes().len(),
        };
        let takers = (p.features.get().observers).takers(p, true, seen, frame.bytes());
        let takers: ArrayVec<_, MAX_TAPS> = takers.cloned().collect();
        if takers.is_empty() {
            frames.push(frame);
            continue;
        }
        // Earlier frames go first, to keep the order and to keep out of the trace.
        p.decide(port, frames, io);
        let start = frame.bytes().iter().copied().take(TRACED_BYTES);
        let start: ArrayVec<u8, TRACED_BYTES> = start.collect();
        let trace = trace(p, port, frame, io);
        for tap in takers {
            tap.record(p.worker, seen, &start, Some(&trace));
        }
    }
}

fn trace<F: WithObservers>(
    p: &mut Pipeline<F>,
    port: PortId,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> PacketTrace {
    let (counters, slots) = (p.counters.clone(), p.view.ports.len());
    let readings = || {
        PortId::all(slots).flat_map(|port| {
            let counters = &counters[port.index()];
            Effect::all().map(move |effect| (port, effect, effect.counter(counters).get()))
        })
    };
    let own = p.features.get_mut();
    own.before.clear();
    own.before.extend(readings().map(|(_, _, count)| count));
    (own.is_tracing, p.stage) = (true, Stage::Port.into());
    p.decide(port, &mut Burst::from_iter([frame]), io);

    let own = p.features.get_mut();
    own.is_tracing = false;
    let mirrors = own.observers.mirror_ports().without(port);
    let moved = (readings().zip(&own.before))
        .map(|((port, effect, count), before)| (port, effect, (count - before) as u32))
        .filter(|(port, _, count)| *count > 0 && !mirrors.has(*port));
    let mut trace = PacketTrace {
        mode: p.view.port(port).mode,
        stage: p.stage.parse().unwrap_or(Stage::Port),
        lookup: own.lookup.take(),
        effects: ArrayVec::new(),
    };
    trace.effects.extend(moved.take(trace.effects.capacity()));
    trace
}

#[cold]
fn look_up<F: Features>(p: &Pipeline<F>, port: PortId, frame: &[u8]) -> Option<Lookup> {
    let (header, vlan, is_marked) = p.admit(port, Header::parse(frame)?, frame.len()).ok()?;
    let find = |address| {
        let host = Host::new(vlan, address);
        (host, p.bridge.entry(host, p.at.now))
    };
    (!F::Hooks::is_link_control(p, &header)).then(|| Lookup {
        source: find(header.source),
        destination: find(header.destination),
        is_marked,
    })
}
