//! G.8032 in a worker: ring control frames, blocked VLANs, and frames stranded by a dead ring link.
//!
//! The fast path needs none of it. A blocked port has no live entries in the blocked VLANs, and
//! control frames go to a group, so both come to the slow path.

use super::classify::Accepted;
use super::view::View;
use super::{Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::feature::erps::{self, ETHER_TYPE_CFM, Gate, Raps};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortSet, Vlan};

impl View {
    fn gate(&self, port: PortId, vlan: Vlan) -> Gate {
        match self.erps.contains(port) {
            true => erps::gate_at(&self.settings.erps, |index| self.gates[index], port, vlan),
            false => Gate::Open,
        }
    }

    /// Whether a ring keeps data of `vlan` from entering or leaving by `port`.
    #[inline]
    pub fn ring_blocks(&self, port: PortId, vlan: Vlan) -> bool {
        self.erps.contains(port) && self.gate(port, vlan) == Gate::Blocked
    }

    /// The same, for a frame as it is on that port's wire.
    #[inline]
    pub fn ring_blocks_frame(&self, port: PortId, frame: &[u8]) -> bool {
        let vlan = || Header::parse(frame)?.vlan(self.port(port).untagged);
        self.erps.contains(port) && vlan().is_none_or(|vlan| self.ring_blocks(port, vlan))
    }

    /// The instance, and its side, whose control frame this is.
    #[inline]
    pub fn ring_of_control(&self, port: PortId, header: &Header) -> Option<(usize, usize)> {
        if !self.erps.contains(port) || header.ether_type != ETHER_TYPE_CFM {
            return None;
        }
        let vlan = header
            .vlan(None)
            .filter(|_| !self.settings.ports[port.index()].shutdown)?;
        let instances = self.settings.erps.iter().enumerate();
        instances
            .filter(|(_, instance)| instance.control_vlan == vlan)
            .find_map(|(index, instance)| Some((index, instance.side_of(port)?)))
    }

    /// Of `ports`, those that a flood from `ingress` may take while a port has only just opened.
    #[inline]
    pub fn ring_lets_flood(&self, ingress: PortId, vlan: Vlan, ports: PortSet) -> PortSet {
        match self.gate(ingress, vlan) {
            Gate::Open | Gate::Blocked => ports,
            Gate::NoFloodsIn => PortSet::EMPTY,
            Gate::NoFloodsThrough => {
                let instances = self.settings.erps.iter();
                let own =
                    instances.filter(|it| it.vlans.contains(vlan) && it.ports.contains(&ingress));
                ports - own.flat_map(|it| it.ports.iter().copied()).collect()
            }
        }
    }
}

impl<B: Buffer> Pipeline<B> {
    /// Relays R-APS, and hands every control frame to the control core, which counts the bad ones.
    #[cold]
    pub(super) fn take_ring_control(
        &mut self,
        (index, side): (usize, usize),
        header: &Header,
        frame: B,
        io: &mut impl Io<Buffer = B>,
    ) {
        let (bridge, settings) = (&self.bridge, &self.view.settings);
        let instance = &settings.erps[index];
        let (port, onward) = (instance.ports[side], instance.ports.get(1 - side).copied());
        let message = Raps::parse(header, frame.bytes(), instance).ok();
        let Some(message) = message.filter(|message| message.node != settings.address) else {
            return self.consume(port, frame, io);
        };
        if self.watch.is_stale(port) {
            // It may have outlived the guard timers, and would then open the ring's last block.
            bridge.erps.forget_pairs(index);
            bridge.flush_ports(index, instance);
            return self.discard(port, frame, DropReason::Stale);
        }
        bridge.erps.note_arrival(index, side, &message, self.at.now);
        if bridge.erps.admits_copy(index, side, &message, self.at.now) {
            bridge.flush_for((index, instance), side, &message);
            let is_open =
                |port: &PortId| self.view.gates[index].relays && self.view.edge.contains(*port);
            if let Some(onward) = onward.filter(is_open) {
                self.count(port, Event::Copied);
                self.send_alone(onward, frame.share(), io);
            }
        }
        self.consume(port, frame, io);
    }

    /// Keeps a ring's control frames, and the data that it blocks, from the stages.
    pub(super) fn screen_ring_port(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        for frame in frames.take() {
            // A control VLAN counts as blocked.
            match self.view.ring_blocks_frame(port, frame.bytes()) {
                true => self.classify(port, frame, io),
                false => frames.push(frame),
            }
        }
    }

    /// Whether unicast may have queued at a blocked port, which opened while the worker stalled.
    /// It would be the second copy of a flood. A port that stayed open still knows the source.
    #[inline]
    pub(super) fn may_have_waited_behind_block(&self, data: &Accepted<B>) -> bool {
        self.view.erps.contains(data.ingress)
            && self.watch.is_stale(data.ingress)
            && self.route_port(data.source()) != Some(data.ingress)
    }

    /// Whether a frame of the control core's is data that may not leave by this ring port.
    pub(super) fn is_blocked_output(&mut self, port: PortId, frame: &[u8]) -> bool {
        self.catch_up(self.at.now);
        let control =
            Header::parse(frame).and_then(|header| self.view.ring_of_control(port, &header));
        control.is_none() && self.view.ring_blocks_frame(port, frame)
    }

    /// Floods unicast that the dead ring port `data.ingress` has refused, if this is its only copy.
    pub(super) fn flood_stranded(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let dead = data.ingress;
        let record = self.bridge.table.get(data.destination());
        let had_route = record.is_some_and(|record| record.plain_tag() == self.view.port(dead).tag);
        match self.route_port(data.source()).filter(|_| had_route) {
            Some(came_by) => {
                let ports = self.view.members(data.vlan).all & self.view.edge;
                self.replicate(data, ports.without(dead).without(came_by), io);
            }
            None => self.discard(dead, data.frame, DropReason::LinkDown),
        }
    }
}
