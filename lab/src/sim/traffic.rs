//! Hosts sending their flows, and taking what switches hand them.

use std::net::Ipv4Addr;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, HeapBuffer, MacAddress};

use super::Promise;
use super::agenda::Event;
use super::hosts::{self, FrameId};
use super::network::Network;
use crate::topology::{Destination, host_ip, host_mac};

impl Network<'_> {
    pub fn schedule_frame(&mut self, FrameId { flow, number }: FrameId) {
        let plan = &self.topology.flows[flow];
        if (number as u64) < plan.frames(self.topology.duration) {
            self.schedule(
                self.zero + self.postponed + plan.time_of(number as u64),
                Event::Emit { flow, number },
            );
        }
    }

    pub fn emit(&mut self, id: FrameId) {
        let flow = &self.topology.flows[id.flow];
        let destination = match flow.to {
            _ if self.conditions.scans.contains(&id.flow) => {
                let [_, a, b, c] = (id.number as u32).to_be_bytes();
                (
                    MacAddress([6, 0, id.flow as u8, a, b, c]),
                    Ipv4Addr::new(11, a, b, c),
                )
            }
            Destination::Host(host) => (host_mac(host), host_ip(host)),
            Destination::Broadcast => (MacAddress::BROADCAST, Ipv4Addr::BROADCAST),
        };
        self.ledger.sent(id, self.places[flow.from], self.now);
        self.send_from_host(flow.from, hosts::numbered(id, flow.from, destination));
        self.schedule_frame(FrameId {
            number: id.number + 1,
            ..id
        });
    }

    pub fn send_from_host(&mut self, host: usize, frame: HeapBuffer) {
        let switch = self.places[host];
        self.history.spoke[host].push((self.now, frame.bytes()[0] & 1 != 0));
        if let Some(port) = self.sites[switch].port_of(host) {
            self.receive(switch, port, frame);
        }
    }

    pub fn hand_to_host(&mut self, host: usize, frame: &HeapBuffer) {
        let (bytes, hosts) = (frame.bytes(), &self.topology.hosts);
        let Some(header) = Header::parse(bytes) else {
            return;
        };
        let Some(id) = hosts::identify(&header, bytes) else {
            if let Some(answer) = hosts::answer(host, &header, bytes) {
                self.send_from_host(host, answer);
            }
            return self.hear_dhcp(host, &header, bytes);
        };
        let from = self.topology.flows[id.flow].from;
        let is_ours = header.destination.is_group() || header.destination == host_mac(host);
        let fault = if header.source != host_mac(from) || header.tag.is_some() {
            Some("altered")
        } else if hosts[from].vlan != hosts[host].vlan {
            Some("from another VLAN")
        } else if !self.ledger.handed(id, host, is_ours, self.now, self.zero) {
            // A host that moves can overtake a flood.
            let sent = self.ledger.fate(id).sent;
            self.history.moves[host]
                .iter()
                .all(|moved| moved.at < sent)
                .then_some("twice")
        } else {
            // A frame on its way while its sender moves can meet it at the new place.
            (from == host && self.ledger.fate(id).origin == self.places[host]).then_some("back")
        };
        let is_excused =
            |fault: &&str| matches!(*fault, "twice" | "back") && self.excuses_duplicate(id);
        if let Some(fault) = fault.filter(|fault| !is_excused(fault)) {
            let promise = if header.destination.is_group() {
                Promise::M2
            } else {
                Promise::M3
            };
            let detail = format!("{} got {} {fault}", hosts[host].name, self.name_frame(id));
            self.breach(promise, self.now, detail);
        }
    }

    /// Notes that a data frame crosses a link, and that none does so without end.
    pub fn trace_crossing(&mut self, link: usize, header: &Header, frame: &[u8]) {
        let is_flood = header.destination.is_group() || header.source.is_group();
        // A flood crosses each link once each way. Before that it may go out and back a few times.
        let most = 2 * self.cables.len() + 8 * self.sites.len();
        let Some(id) = hosts::identify(header, frame) else {
            if is_flood {
                self.meter_flood(header, frame, most);
            }
            return;
        };
        if self.ledger.crossed(id, link, is_flood, self.now) == most + 1 {
            let detail = format!("{} has crossed more than {most} links", self.name_frame(id));
            self.breach(Promise::M1, self.now, detail);
        }
    }

    pub fn name_frame(&self, FrameId { flow, number }: FrameId) -> String {
        let (plan, hosts) = (&self.topology.flows[flow], &self.topology.hosts);
        let to = match plan.to {
            Destination::Host(host) => &hosts[host].name,
            Destination::Broadcast => "all",
        };
        format!("frame {number} from {} to {to}", hosts[plan.from].name)
    }
}
