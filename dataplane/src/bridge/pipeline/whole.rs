//! Forwards a super-frame without cutting it, if all its segments would simply leave by one port.
//!
//! It is sent at once or not at all, and each function here counts nothing unless it returns true.
//! The device cuts what is left, so learning, floods, queues and drops know only wire frames.

use super::Pipeline;
use super::hooks::{Features, Hooks};
use super::screen::Screen;
use crate::bridge::io::Io;
use crate::fdb::Summary;
use crate::wire::ethernet::{self, ETHER_TYPE_VLAN, Header};
use crate::{Host, PortId, SuperFrame, Time, Vlan};

impl<F: Features> Pipeline<F> {
    #[inline(never)]
    pub fn receive_whole(
        &mut self,
        now: Time,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        self.catch_up(now);
        let (source, destination) = (frame.header().source, frame.header().destination);
        let is_unicast = source.is_station() && destination.is_station() && source != destination;
        let is_sent = is_unicast
            && !self.view.shut.has(port)
            && self.view.port(port).mode.forwards()
            && !self.blocks_frame(port, frame.received())
            && F::Hooks::admits_whole(self, port, frame, io)
            && F::Hooks::forward_whole(self, port, frame, io)
                .unwrap_or_else(|| self.bridge_whole(port, frame, io));
        if is_sent {
            let counters = &self.counters[port.index()];
            counters.rx_frames.add(frame.wire_frames());
            counters.rx_bytes.add(frame.wire_bytes());
            self.stalls.received(port, 1);
        }
        is_sent
    }

    /// Sends the frame to its destination's port, tagged as that port wants it.
    pub fn bridge_whole(
        &mut self,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        let longest = frame.header().size() + frame.longest_payload();
        let Ok((header, vlan, _)) = self.admit(port, frame.header(), longest) else {
            return false;
        };
        // Tags within tags need care when the outer one comes off.
        let egress = self.settled_route(port, &header, vlan);
        let Some(egress) = egress.filter(|_| header.ether_type != ETHER_TYPE_VLAN) else {
            return false;
        };
        let is_tagged = self.view.port(egress).untagged != Some(vlan);
        let tag = is_tagged.then(|| ethernet::with_vlan(header.tag.unwrap_or(0), vlan));
        self.send_whole(egress, frame.with_tag(tag), io)
    }

    /// Sends the frame as it is. Nothing has been gathered for the port, so it overtakes no frame.
    pub fn send_whole(
        &mut self,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        let is_sent = frame.longest_payload() <= self.view.port(port).mtu.into()
            && !self.has_waiting_control(port)
            && F::Hooks::sends_whole(self, port)
            && io.transmit_whole(port, frame);
        if is_sent {
            let counters = &self.counters[port.index()];
            counters.tx_frames.add(frame.wire_frames());
            counters.tx_bytes.add(frame.wire_bytes());
        }
        is_sent
    }

    /// The port that the fast path would pick: both hosts are known, and neither entry needs a write.
    fn settled_route(&self, port: PortId, header: &Header, vlan: Vlan) -> Option<PortId> {
        let (view, at) = (&self.view, &self.at);
        let find = |address| {
            self.bridge
                .table
                .get(Host::new(vlan, address))
                .map(Summary::of)
        };
        let (source, destination) = (find(header.source)?, find(header.destination)?);
        let verdict = Screen::new(view, port, *at).judge(&source, &destination);
        let (egress, _) = verdict.follow(view.adjacencies_from(port))?;
        let is_flushing = view.flushing.as_ref().is_some_and(|all| all.contains(vlan));
        (!is_flushing).then_some(egress)
    }
}
