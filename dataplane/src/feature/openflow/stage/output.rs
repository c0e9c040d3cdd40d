//! Where flows send frames. No output uses a port that is blocked, for the frame's VLAN or wholly.

use super::Run;
use super::actions::{Packet, own};
use crate::bridge::Accepted;
use crate::bridge::Features;
use crate::counters::{DropReason, Event};
use crate::feature::openflow::{Ingress, Output, PacketIn};
use crate::wire::ethernet::{self, HEADER_LEN, Header};
use crate::{Buffer, Io, PortId, PortSet, Report, Vlan};

impl<B: Buffer, F: Features<Buffer = B>, I: Io<Buffer = B>> Run<'_, F, I> {
    pub(super) fn output(&mut self, mut packet: Packet<B>, output: Output) {
        let others = self.pipeline.view.flooding - self.ingress_port();
        match (output, self.ingress) {
            (Output::Port(port), _) if self.ingress == Ingress::Port(port) => {
                self.discard(packet.frame, DropReason::SamePort)
            }
            (Output::Port(port), _) | (Output::InPort, Ingress::Port(port)) => {
                self.send(port, packet.frame)
            }
            (Output::InPort, Ingress::Controller) | (Output::Controller { .. }, _) => {
                self.packet_in(packet)
            }
            (Output::Table, _) => self.start_over(packet),
            (Output::All, _) => self.send_by_all(others, packet.frame),
            (Output::Flood, _) => self.flood(others, packet.frame),
            (Output::Normal, ingress) => match (own(&mut packet.frame), ingress) {
                (Err(reason), _) => self.discard(packet.frame, reason),
                (Ok(_), Ingress::Port(_)) => self.bridge(packet.frame, packet.marked),
                (Ok(_), Ingress::Controller) => self.bridge_for_controller(packet.frame),
            },
        }
    }

    /// The ports that an output may use, for some VLAN at least.
    pub(super) fn open_ports(&self) -> PortSet {
        (self.pipeline.view.edge | self.pipeline.view.core) - self.snapshot.no_forward
    }

    /// The ports that an output may use for this frame.
    pub(super) fn live_ports(&self, frame: &B) -> PortSet {
        let view = &self.pipeline.view;
        let blocked = view
            .policy
            .gated
            .iter()
            .filter(|port| self.pipeline.blocks_frame(*port, frame.bytes()));
        self.open_ports() - blocked.collect()
    }

    /// The ports that take any frame of this burst that [`Run::surely_fits`].
    pub(super) fn ready_ports(&self) -> PortSet {
        self.open_ports() - self.ingress_port() - self.pipeline.view.policy.gated
    }

    #[inline(always)]
    pub(super) fn surely_fits(&self, len: usize) -> bool {
        len <= HEADER_LEN + usize::from(self.pipeline.view.least_mtu)
    }

    fn ingress_port(&self) -> PortSet {
        match self.ingress {
            Ingress::Port(port) => PortSet::from_iter([port]),
            Ingress::Controller => PortSet::EMPTY,
        }
    }

    pub(super) fn discard(&self, frame: B, reason: DropReason) {
        self.pipeline.discard(self.port, frame, reason);
    }

    /// Sends the frame as it is, whatever VLANs the port has.
    fn send(&mut self, port: PortId, frame: B) {
        // The flow may be newer than the view, and name a port that this has yet to hear of.
        let mtu = || usize::from(self.pipeline.view.port(port).mtu);
        let refusal = match Header::parse(frame.bytes()) {
            None => DropReason::Runt,
            Some(_) if !self.open_ports().contains(port) => DropReason::PortBlocked,
            Some(_) if self.pipeline.blocks_frame(port, frame.bytes()) => DropReason::PortBlocked,
            Some(header) if frame.bytes().len() - header.size() > mtu() => DropReason::Oversize,
            Some(_) => return self.pipeline.enqueue(port, frame, self.io),
        };
        self.pipeline.discard(port, frame, refusal);
    }

    fn send_by_all(&mut self, ports: PortSet, frame: B) {
        let mut ports = (ports & self.open_ports()).iter();
        let Some(first) = ports.next() else {
            return self.discard(frame, DropReason::NoEgress);
        };
        for port in ports {
            self.pipeline.count(self.port, Event::Copied);
            self.send(port, frame.share());
        }
        self.send(first, frame);
    }

    /// Keeps to the frame's VLAN and tags it as each port wants, if the switch has that VLAN.
    fn flood(&mut self, ports: PortSet, frame: B) {
        self.pipeline.count(self.port, Event::Flooded);
        let data = match self.accept(frame) {
            Ok(data) => data,
            Err(frame) => return self.send_by_all(ports, frame),
        };
        let ports = ports & self.pipeline.members(data.vlan).all;
        let untagged = ports & self.pipeline.untagged_ports(&data);
        let (tagged, had_tag) = (ports - untagged, data.tagged);
        if !tagged.is_empty() && !untagged.is_empty() {
            self.pipeline.count(self.port, Event::Copied);
            self.send_tagged(tagged, data.frame.share(), had_tag, Some(data.vlan));
        }
        match untagged.is_empty() {
            true => self.send_tagged(tagged, data.frame, had_tag, Some(data.vlan)),
            false => self.send_tagged(untagged, data.frame, had_tag, None),
        }
    }

    fn send_tagged(&mut self, ports: PortSet, mut frame: B, had_tag: bool, wanted: Option<Vlan>) {
        let is_ready = !had_tag && wanted.is_none();
        match is_ready || own(&mut frame).is_ok() && ethernet::retag(&mut frame, had_tag, wanted) {
            true => self.send_by_all(ports, frame),
            false => self.discard(frame, DropReason::NoBuffer),
        }
    }

    /// Gives the frame back if it is in no VLAN that a port has. A controller's own is VLAN 1.
    fn accept(&mut self, frame: B) -> Result<Accepted<B>, B> {
        let untagged = match self.ingress {
            Ingress::Port(port) => self.pipeline.view.port(port).untagged,
            Ingress::Controller => Some(Vlan::DEFAULT),
        };
        let header = Header::parse(frame.bytes());
        match header.and_then(|header| Some((header, header.vlan(untagged)?))) {
            Some((header, vlan)) if !self.pipeline.members(vlan).all.is_empty() => {
                Ok(Accepted::new(frame, header, vlan, self.port))
            }
            _ => Err(frame),
        }
    }

    /// Leaves a frame that is not shared to the bridge, as it came if it was `marked`.
    #[inline(always)]
    pub(super) fn bridge(&mut self, mut frame: B, marked: bool) {
        if marked && !ethernet::set_flood_mark(&mut frame, true) {
            return self.discard(frame, DropReason::NoBuffer);
        }
        if self.for_bridge.is_full() {
            self.pipeline
                .forward_burst(self.port, self.for_bridge, self.io);
        }
        self.for_bridge.push(frame);
    }

    /// With no port to learn its source on, the frame follows its route or is flooded at once.
    fn bridge_for_controller(&mut self, frame: B) {
        let mut data = match self.accept(frame) {
            Ok(data) if data.source().address().is_station() => data,
            Ok(data) => return self.discard(data.frame, DropReason::BadSource),
            Err(frame) => return self.discard(frame, DropReason::VlanFilter),
        };
        if let Some(port) = self.pipeline.route_port(data.destination()) {
            return self.pipeline.send(port, data, self.io);
        }
        data.marked = !data.is_for_group() && ethernet::set_flood_mark(&mut data.frame, true);
        // So that the guard knows its echoes.
        self.pipeline.note_flood(&data, None);
        let ports = self.pipeline.flood_ports(&data);
        self.pipeline.replicate(data, ports, self.io);
    }

    pub(super) fn packet_in(&mut self, packet: Packet<B>) {
        if !(self.snapshot.no_packet_in & self.ingress_port()).is_empty() {
            return self.discard(packet.frame, DropReason::Flow);
        }
        let note = PacketIn {
            ingress: self.ingress,
            reason: packet.origin.reason,
            table: packet.origin.table,
            cookie: packet.origin.cookie,
            metadata: packet.origin.metadata,
            frame: Vec::new(),
        };
        let (now, announce) = (self.pipeline.at.now, || self.io.report(Report::PacketIn));
        match self.shared.offer_packet_in(
            (self.pipeline.worker, now),
            note,
            packet.frame.bytes(),
            announce,
        ) {
            true => self.pipeline.count(self.port, Event::Consumed),
            false => self.discard(packet.frame, DropReason::PacketInOverload),
        }
    }
}
