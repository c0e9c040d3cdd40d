//! The slow path's start: checks a frame and picks its way.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use crate::bridge::io::Io;
use crate::counters::{DropReason, Event};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, Vlan};

/// Control frames a second that a port may bring. Hosts get enough for the fastest hellos.
const EDGE_CONTROL_RATE: u32 = 2_000;
const CORE_CONTROL_RATE: u32 = 200_000;

impl<F: Features> Pipeline<F> {
    #[inline(never)]
    pub fn classify(
        &mut self,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let Some(header) = Header::parse(frame.bytes()) else {
            return self.discard(port, frame, DropReason::Runt);
        };
        let Some(frame) = F::Hooks::take_control(self, port, &header, frame, io) else {
            return;
        };
        let data = match self.admit(port, header, frame.bytes().len()) {
            Ok((header, vlan, marked)) => Accepted::new(frame, header, vlan, port).marked(marked),
            Err(reason) => return self.discard(port, frame, reason),
        };
        if data.marked || data.is_for_group() {
            self.flood_received(data, io);
        } else {
            self.forward_unicast::<false>(data, io);
        }
    }

    /// Takes out the frames of VLANs that `port` blocks, so that later features never see them.
    /// Control frames among them are still taken, and the rest are dropped.
    #[inline(never)]
    pub fn classify_blocked(
        &mut self,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        for frame in frames.take() {
            match self.blocks_frame(port, frame.bytes()) {
                true => self.classify(port, frame, io),
                false => frames.push(frame),
            }
        }
    }

    /// Hands a protocol frame to the control core, within the port's rate.
    pub fn consume(
        &mut self,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if self.view.policy.untrusted.has(port) {
            return self.discard(port, frame, DropReason::Untrusted);
        }
        let rate = if self.view.policy.inter_switch.has(port) {
            CORE_CONTROL_RATE
        } else {
            EDGE_CONTROL_RATE
        };
        let counters = &self.counters[port.index()];
        match self
            .bridge
            .port(port)
            .control_frames
            .allow(self.at.now, rate)
            && io.punt(port, frame)
        {
            true => counters.event(Event::Consumed).add(1),
            false => counters.dropped(DropReason::ControlOverload).add(1),
        }
    }

    /// The frame's header with its true source, its VLAN, and whether it is a marked flood.
    #[inline(always)]
    pub fn admit(
        &self,
        port: PortId,
        mut header: Header,
        len: usize,
    ) -> Result<(Header, Vlan, bool), DropReason> {
        let (view, settings) = (self.view.port(port), &self.view.settings);
        if !view.mode.forwards() {
            return Err(DropReason::PortBlocked);
        }
        let destination = header.destination;
        let marked = view.mode.is_core() && header.source.is_group() && !destination.is_group();
        header.source.0[0] ^= u8::from(marked);
        if !header.source.is_station() {
            return Err(DropReason::BadSource);
        }
        let vlans = &settings.ports[port.index()].vlans;
        let vlan = header
            .vlan(view.untagged)
            .filter(|vlan| vlans.contains(*vlan));
        let vlan = vlan.ok_or(DropReason::VlanFilter)?;
        if self.blocks(port, vlan) {
            return Err(DropReason::PortBlocked);
        }
        if len - header.size() > view.mtu.into() {
            return Err(DropReason::Oversize);
        }
        // A tagged frame to a protocol's group would become a control frame where its tag comes off.
        let carrying = self.view.link_local_ports(destination, header.ether_type);
        if carrying.is_some_and(|ports| !ports.has(port))
            || Some(destination) == self.view.policy.reserved_group
        {
            return Err(DropReason::LinkLocal);
        }
        Ok((header, vlan, marked))
    }
}
