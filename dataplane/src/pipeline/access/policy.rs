//! The access node's say in learning, flooding and sending. The bridge asks only if it is one.

use crate::bridge::{Arrival, Cast};
use crate::counters::{DropReason, Event};
use crate::feature::access::content::Content;
use crate::pipeline::classify::Accepted;
use crate::pipeline::{Io, Pipeline};
use crate::wire::ethernet::Header;
use crate::{Buffer, MacAddress, PortId, PortSet};

impl<B: Buffer> Pipeline<B> {
    /// The verdict on a frame whose source must not be learnt, or `None` if it may be.
    pub(in crate::pipeline) fn instead_of_learning(
        &self,
        data: &Accepted<B>,
        cast: Cast,
    ) -> Option<Result<(), DropReason>> {
        let (port, host) = (data.ingress, data.source());
        if self.is_relay(host.address()) {
            // The mesh sends the relay agent's own frames back, and floods them from elsewhere.
            return Some(match cast {
                _ if !self.view.core.contains(port) => Err(DropReason::Spoofed),
                Cast::Unicast => Ok(()),
                Cast::MarkedFlood if self.note_flood(data, Some(port)) == Arrival::First => Ok(()),
                _ => Err(DropReason::Guard),
            });
        }
        if !self.view.subscribers.contains(port) {
            return None;
        }
        let pinned = self.bridge.table.get(host).filter(|it| it.is_pinned());
        match pinned.map(|record| record.port()) {
            Some(home) if home == port => None,
            // A static subscriber may have a lease too, whose permit names no port.
            home if !self.view.settings.access.lease_only => home
                .is_some_and(|home| self.view.subscribers.contains(home))
                .then_some(Err(DropReason::Spoofed)),
            _ if data.content() == Content::ToServer => {
                Some(self.bridge.see_unbound(host, port, cast, &self.at))
            }
            _ => Some(Err(DropReason::Unbound)),
        }
    }

    /// Takes from `ports` the subscribers that must not get this flood, and gives the control core
    /// its copy. `None` if that leaves nothing to flood.
    pub(in crate::pipeline) fn police_flood(
        &mut self,
        data: Accepted<B>,
        ports: PortSet,
        io: &mut impl Io<Buffer = B>,
    ) -> Option<(Accepted<B>, PortSet)> {
        let (ingress, content) = (data.ingress, data.content());
        let is_group = data.header.destination.is_group();
        let downstream = ports & self.view.subscribers;
        let (allowed, reason) = match content {
            _ if content.is_dhcp() || self.is_relay(data.header.source) => {
                (PortSet::EMPTY, DropReason::NoEgress)
            }
            _ if self.is_from_isolated(&data) => (PortSet::EMPTY, DropReason::Isolated),
            _ if is_group => (downstream, DropReason::NoEgress),
            _ => {
                let known = self.route_port(data.destination()).into_iter().collect();
                (downstream & known, DropReason::UnknownDownstream)
            }
        };
        let left = (ports - downstream) | allowed;

        // Other unicast has been through the stage, and may be back from the control core.
        let is_wanted = (is_group || data.marked) && self.is_for_control(&data, content);
        if left.is_empty() {
            match is_wanted {
                true => self.divert(ingress, content, data.frame, io),
                false if downstream.is_empty() => {
                    self.discard(ingress, data.frame, DropReason::NoEgress)
                }
                false => self.discard(ingress, data.frame, reason),
            }
            return None;
        }
        if is_wanted {
            self.count(ingress, Event::Copied);
            match data.frame.copy() {
                Some(copy) => self.divert(ingress, content, copy, io),
                None => self.counters[ingress.index()]
                    .dropped(DropReason::NoBuffer)
                    .add(1),
            }
        }
        Some((data, left))
    }

    /// Whether isolation bars the frame from `port`.
    #[inline]
    pub(in crate::pipeline) fn is_isolated_from(&self, data: &Accepted<B>, port: PortId) -> bool {
        self.view.isolated.contains(port) && self.is_from_isolated(data)
    }

    /// Ends unicast for the switch's own address.
    pub(in crate::pipeline) fn take_for_switch(
        &mut self,
        data: Accepted<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        let content = data.content();
        match self.is_for_control(&data, content) {
            true => self.divert(data.ingress, content, data.frame, io),
            false => self.discard(data.ingress, data.frame, DropReason::ForSwitch),
        }
    }

    /// Sends an injected frame of the relay agent's, or gives back any other. Its tag names its
    /// VLAN, of which `port`, a subscriber port that only stands in for the agent, need not be.
    pub(in crate::pipeline) fn send_if_own(
        &mut self,
        port: PortId,
        frame: B,
        io: &mut impl Io<Buffer = B>,
    ) -> Option<B> {
        let header = Header::parse(frame.bytes())
            .filter(|header| self.is_relay(header.source) && self.view.subscribers.contains(port));
        let Some((header, vlan)) = header.and_then(|header| Some((header, header.vlan(None)?)))
        else {
            return Some(frame);
        };
        let data = Accepted::new(frame, header, vlan, port);
        let members = self.view.members(vlan).all & self.view.flooding;
        match self.route_port(data.destination()) {
            Some(egress) => self.send(egress, data, io),
            None if header.destination.is_group() || (members & self.view.core).is_empty() => {
                self.replicate(data, members, io);
            }
            None => self.hold(data, io),
        }
        None
    }

    fn is_relay(&self, address: MacAddress) -> bool {
        let settings = &self.view.settings;
        address == settings.address && !settings.access.own_addresses.is_empty()
    }

    fn is_for_control(&self, data: &Accepted<B>, content: Content) -> bool {
        match content {
            _ if self.is_relay(data.header.source) => false,
            Content::ToClient => !self.view.subscribers.is_empty(),
            Content::Arp(Some(arp)) => self.view.settings.access.is_own(data.vlan, arp.target_ip),
            Content::ToServer | Content::Ipv4(_) => self.is_relay(data.header.destination),
            _ => false,
        }
    }

    /// The mesh may have brought a subscriber's frame back by a core port.
    fn is_from_isolated(&self, data: &Accepted<B>) -> bool {
        let isolated = self.view.isolated;
        let came_back = || {
            self.route_port(data.source())
                .is_some_and(|port| isolated.contains(port))
        };
        isolated.contains(data.ingress) || !isolated.is_empty() && came_back()
    }
}
