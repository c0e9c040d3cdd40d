//! The flow stage: looks a burst up in OpenFlow's tables, and leaves in it what is for the bridge.
//!
//! `actions` takes a frame through instructions and groups, and `output` sends it.

mod actions;
mod output;

use std::sync::Arc;

use arrayvec::ArrayVec;

use super::{Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::fdb::prefetch;
use crate::feature::openflow::{Field, Headers, Ingress, Output, Shared, Snapshot, Tallies};
use crate::wire::ethernet::{self, HEADER_LEN, Header};
use crate::{BURST, Buffer, Burst, PortId};
use actions::Packet;

/// What stays the same for one burst or one Packet-Out.
struct Run<'a, B, I> {
    pipeline: &'a mut Pipeline<B>,
    io: &'a mut I,
    shared: &'a Shared,
    snapshot: &'a Snapshot,
    tallies: &'a Tallies,
    ingress: Ingress,
    /// Where counts go that belong to no output.
    port: PortId,
    for_bridge: &'a mut Burst<B>,
    /// How many more copies may be made of the present frame.
    copies_left: u32,
}

impl<B: Buffer> Pipeline<B> {
    #[inline]
    pub(super) fn match_flows(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        // The bridge drops what comes by a blocked port.
        if self.view.has_flows && self.view.port(port).mode.forwards() {
            let burst = frames.take();
            self.with_flows(Ingress::Port(port), frames, io, |run| run.burst(burst));
        }
    }

    /// Runs up to a burst of Packet-Outs, each in a buffer from `allocate`. False if there were none.
    /// To keep them in order, only one worker should call it.
    #[inline]
    pub fn run_packet_outs(
        &mut self,
        allocate: impl Fn(&[u8]) -> Option<B>,
        io: &mut impl Io<Buffer = B>,
    ) -> bool {
        let is_waiting = |shared: &&Arc<Shared>| !shared.packet_outs.is_empty();
        let Some(shared) = self.view.flows.as_ref().filter(is_waiting).cloned() else {
            return false;
        };
        for packet in std::iter::from_fn(|| shared.packet_outs.pop()).take(BURST) {
            self.catch_up(self.at.now);
            let mut for_bridge = Burst::new();
            self.with_flows(packet.ingress, &mut for_bridge, io, |run| {
                let port = run.port;
                run.pipeline.count(port, Event::Originated);
                match allocate(&packet.frame) {
                    Some(frame) => run.packet_out(frame, &packet.actions),
                    None => run.pipeline.counters[port.index()]
                        .dropped(DropReason::NoBuffer)
                        .add(1),
                }
                run.pipeline.forward_burst(port, run.for_bridge, run.io);
            });
            self.flush(io);
            // It has room for all that the owner lets wait.
            let _ = shared.spent.push(packet);
        }
        true
    }

    #[inline]
    fn with_flows<I: Io<Buffer = B>>(
        &mut self,
        ingress: Ingress,
        for_bridge: &mut Burst<B>,
        io: &mut I,
        act: impl FnOnce(&mut Run<B, I>),
    ) {
        // Taken out and put back, as a clone would write to a count that all workers share.
        let Some(shared) = self.view.flows.take() else {
            return;
        };
        act(&mut Run {
            io,
            shared: &shared,
            snapshot: &shared.snapshot.load(),
            tallies: &shared.workers[self.worker],
            ingress,
            port: match ingress {
                Ingress::Port(port) => port,
                // Not a subscriber's, whose limits would then apply.
                Ingress::Controller => PortId::all(self.view.ports.len())
                    .find(|port| !self.view.subscribers.contains(*port))
                    .unwrap_or(PortId::FIRST),
            },
            for_bridge,
            copies_left: 0,
            pipeline: self,
        });
        self.view.flows = Some(shared);
    }
}

impl<B: Buffer, I: Io<Buffer = B>> Run<'_, B, I> {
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
        let mut marks = 0u64;
        if self.pipeline.view.core.contains(self.port) {
            for (at, (frame, headers)) in frames.iter_mut().zip(&mut headers).enumerate() {
                marks |= u64::from(remove_flood_mark(frame, headers)) << at;
            }
        }
        let rules = self.snapshot.tables[0].find_burst(headers.len(), |at| &headers[at].key);

        let group = u128::from(self.pipeline.view.settings.mesh.group.to_bits());
        let is_deaf = self.snapshot.no_receive.contains(self.port);
        let ready = self.ready_ports();
        for (at, frame) in frames.drain(..).enumerate() {
            let (key, len, marked) = (&headers[at].key, frame.bytes().len(), marks >> at & 1 != 0);
            let destination = key.get(Field::EthDst);
            let is_direct = destination == key.get(Field::EthSrc)
                && Header::parse(frame.bytes())
                    .is_some_and(|header| self.pipeline.view.settings.mesh.is_control(&header));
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
