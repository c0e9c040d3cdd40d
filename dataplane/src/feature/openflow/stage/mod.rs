//! The flow stage: looks a burst up in OpenFlow's tables, and leaves in it what is for the bridge.
//!
//! `actions` takes a frame through instructions and groups, and `output` sends it.

mod actions;
mod output;
mod whole;

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::shared::Shared;
use crate::bridge::Features;
use crate::bridge::{Has, Hooks, Io, Pipeline};
use crate::buffer::Places;
use crate::counters::{DropReason, Event};
use crate::fdb::prefetch;
use crate::feature::openflow::{Field, Headers, Ingress, Output, SharedTables, Snapshot, Tallies};
use crate::wire::ethernet::{self, HEADER_LEN, Header};
use crate::{BURST, Buffer, Burst, PortId, PortSet, SuperFrame};
use actions::Packet;

/// What stays the same for one burst or one Packet-Out.
struct Run<'a, F: Features, I> {
    pipeline: &'a mut Pipeline<F>,
    io: &'a mut I,
    shared: &'a SharedTables,
    snapshot: &'a Snapshot,
    tallies: &'a Tallies,
    ingress: Ingress,
    /// Where counts go that belong to no output.
    port: PortId,
    for_bridge: &'a mut Burst<F::Buffer>,
    /// How many more copies may be made of the present frame.
    copies_left: u32,
}

pub(crate) struct Worker {
    switch: Arc<Shared>,
    tables: Option<Arc<SharedTables>>,
    /// Whether frames need to be looked up in the tables.
    has_flows: bool,
    /// Ports that have been told to send no data.
    muted: PortSet,
}

impl Worker {
    pub fn new(switch: Arc<Shared>) -> Self {
        Self {
            switch,
            tables: None,
            has_flows: false,
            muted: PortSet::EMPTY,
        }
    }

    #[inline]
    pub fn run_packet_outs<F: Features + Has<Self>>(
        p: &mut Pipeline<F>,
        allocate: impl Fn(&[u8]) -> Option<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        let is_waiting = |shared: &&Arc<SharedTables>| !shared.packet_outs.is_empty();
        let Some(shared) = p.features.get().tables.as_ref().filter(is_waiting).cloned() else {
            return false;
        };
        for packet in std::iter::from_fn(|| shared.packet_outs.pop()).take(BURST) {
            p.catch_up(p.at.now);
            // A new port is in the settings a moment before the views are told to renew.
            if matches!(packet.ingress, Ingress::Port(port) if port.index() >= p.view.ports.len()) {
                p.renew_view();
            }
            with_tables(p, packet.ingress, &mut Burst::new(), io, |run| {
                let port = run.port;
                run.pipeline.count(port, Event::Originated);
                match allocate(&packet.frame) {
                    Some(frame) => run.packet_out(frame, &packet.actions),
                    None => run.pipeline.count_drop(port, DropReason::NoBuffer),
                }
                run.pipeline.forward_burst(port, run.for_bridge, run.io);
            });
            p.flush(io);
            // It has room for all that the owner lets wait.
            shared.spent.push(packet);
        }
        true
    }
}

impl<F: Features + Has<Worker>> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let own = p.features.get_mut();
        own.tables = own.switch.tables.load_full();
        if let Some(snapshot) = own.tables.as_ref().map(|tables| tables.snapshot.load()) {
            (own.has_flows, own.muted) = (snapshot.needs_stage(), snapshot.no_forward);
        }
        p.view.policy.sees_all_data |= own.has_flows;
    }

    #[inline]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        // The bridge drops what comes by a blocked port.
        if p.features.get().has_flows && p.view.port(*port).mode.forwards() {
            p.stage = "flows";
            let burst = frames.take();
            with_tables(p, Ingress::Port(*port), frames, io, |run| run.burst(burst));
        }
    }

    #[inline]
    fn egress(p: &mut Pipeline<F>, port: PortId, _: &mut impl Io<Buffer = F::Buffer>) -> bool {
        let is_muted = p.features.get().muted.has(port);
        if is_muted {
            let mut frames = p.take_gathered(port);
            p.discard_all(port, &mut frames, DropReason::PortBlocked);
        }
        is_muted
    }

    fn forward_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<bool> {
        p.features.get().has_flows.then(|| {
            let mut is_sent = false;
            with_tables(p, Ingress::Port(port), &mut Burst::new(), io, |run| {
                is_sent = run.whole(frame)
            });
            is_sent
        })
    }

    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        !p.features.get().muted.has(port)
    }
}

#[inline(never)]
fn with_tables<F: Features + Has<Worker>, I: Io<Buffer = F::Buffer>>(
    p: &mut Pipeline<F>,
    ingress: Ingress,
    for_bridge: &mut Burst<F::Buffer>,
    io: &mut I,
    act: impl FnOnce(&mut Run<F, I>),
) {
    // Taken out and put back, as a clone would write to a count that all workers share.
    let Some(shared) = p.features.get_mut().tables.take() else {
        return;
    };
    act(&mut Run {
        io,
        shared: &shared,
        snapshot: &shared.snapshot.load(),
        tallies: &shared.workers[p.worker],
        ingress,
        port: match ingress {
            Ingress::Port(port) => port,
            // Not an untrusted one, whose limits would then apply.
            Ingress::Controller => {
                let trusted = p.view.settings.occupied - p.view.policy.untrusted;
                trusted.iter().next().unwrap_or(PortId::FIRST)
            }
        },
        for_bridge,
        copies_left: 0,
        pipeline: p,
    });
    p.features.get_mut().tables = Some(shared);
}

impl<B: Buffer, F: Features<Buffer = B>, I: Io<Buffer = B>> Run<'_, F, I> {
    #[inline(never)]
    fn burst(&mut self, mut frames: Burst<B>) {
        for frame in &frames {
            prefetch(frame.bytes().as_ptr());
        }
        let in_port = self.ingress.number();
        let mut headers = ArrayVec::<Headers, BURST>::new();
        headers.extend(
            frames
                .iter()
                .map(|frame| Headers::read(frame.bytes(), in_port)),
        );
        let mut marks = Places::default();
        if self.pipeline.view.core.contains(self.port) {
            for (at, (frame, headers)) in frames.iter_mut().zip(&mut headers).enumerate() {
                if remove_flood_mark(frame, headers) {
                    marks.insert(at);
                }
            }
        }
        let rules = self.snapshot.tables[0].find_burst(headers.len(), |at| &headers[at].key);

        let group = self.pipeline.view.policy.reserved_group;
        let group = group.map_or(u128::MAX, |group| group.to_bits().into());
        let is_deaf = self.snapshot.no_receive.contains(self.port);
        let ready = self.ready_ports();
        for (at, frame) in frames.drain(..).enumerate() {
            let (key, len, marked) = (&headers[at].key, frame.bytes().len(), marks.contains(at));
            let destination = key.get(Field::EthDst);
            let is_direct = destination == key.get(Field::EthSrc)
                && Header::parse(frame.bytes())
                    .is_some_and(|header| F::Hooks::is_link_control(self.pipeline, &header));
            if destination == group || is_direct || len < HEADER_LEN {
                self.bridge(frame, marked);
                continue;
            } else if is_deaf {
                self.discard(frame, DropReason::PortBlocked);
                continue;
            }
            let rule = rules[at];
            self.count_lookup(0, rule, len);
            match rule.and_then(|rule| rule.only_output) {
                Some(Output::Port(port)) if ready.contains(port) && self.surely_fits(len) => {
                    self.pipeline.enqueue(port, frame, self.io)
                }
                Some(Output::Normal) => self.bridge(frame, marked),
                None if rule.is_none() && !self.snapshot.miss_drops => self.bridge(frame, marked),
                _ => self.follow_first(Packet::new(frame, headers[at], marked), rule),
            }
        }
    }
}

/// Flows see the true source of unicast that the mesh floods. True if the frame was such.
#[inline]
fn remove_flood_mark(frame: &mut impl Buffer, headers: &mut Headers) -> bool {
    const GROUP_BIT: u128 = 1 << 40;
    let source = headers.key.get(Field::EthSrc);
    let is_marked = source & !headers.key.get(Field::EthDst) & GROUP_BIT != 0;
    let is_removed = is_marked && ethernet::set_flood_mark(frame, false);
    if is_removed {
        headers.key.set(Field::EthSrc, source ^ GROUP_BIT);
    }
    is_removed
}
