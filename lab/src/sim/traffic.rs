//! Hosts sending their flows, and taking what switches hand them.

use std::net::Ipv4Addr;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, MacAddress};

use super::Promise;
use super::agenda::Event;
use super::fates::Mishap;
use super::frame::{Frame, FrameId};
use super::hosts;
use super::ledger::Excuse;
use super::network::Network;
use super::site::Part;
use crate::topology::{Destination, host_ip, host_mac};

impl Network<'_> {
    pub fn schedule_frame(&mut self, FrameId { flow, number }: FrameId) {
        let plan = &self.topology.flows[flow];
        let end = match self.conditions.roll_call {
            Some(_) => self.topology.duration,
            None => self.spell.planned,
        };
        if (number as u64) < plan.frames(end) {
            let at = plan.time_of(number as u64);
            let at = match self.spell.began.filter(|_| self.is_in_quiet_spell(flow)) {
                Some(began) => began + (at - self.spell.planned),
                None => self.zero + at,
            };
            self.schedule(at, Event::Emit { flow, number });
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
            Destination::Host(host) => {
                (host_mac(self.identity(host)), host_ip(self.identity(host)))
            }
            Destination::Broadcast => (MacAddress::BROADCAST, Ipv4Addr::BROADCAST),
        };
        let (from, padding) = (self.identity(flow.from), self.conditions.padding);
        let bytes = hosts::numbered(id, from, destination, padding);
        let frame = (self.fates).send(id, &bytes, self.places[flow.from], self.now);
        self.send_from_host(flow.from, frame);
        self.schedule_frame(FrameId {
            number: id.number + 1,
            ..id
        });
    }

    pub fn send_from_host(&mut self, host: usize, frame: Frame) {
        let switch = self.places[host];
        self.history.spoke[host].push((self.now, frame.bytes()[0] & 1 != 0));
        if let Some(port) = self.sites[switch].port_of(host) {
            self.receive(switch, port, frame);
        }
    }

    pub fn hand_to_host(&mut self, host: usize, frame: &Frame) {
        let (bytes, hosts) = (frame.bytes(), &self.topology.hosts);
        let Some(header) = Header::parse(bytes) else {
            return;
        };
        let Some(id) = frame.id() else {
            if let Some(answer) = hosts::answer(self.identity(host), &header, bytes) {
                self.send_from_host(host, answer);
            }
            return self.hear_dhcp(host, &header, bytes);
        };
        let from = self.topology.flows[id.flow].from;
        let is_ours =
            header.destination.is_group() || header.destination == host_mac(self.identity(host));
        let is_intact = header.source == host_mac(self.identity(from))
            && header.tag.is_none()
            && hosts::identify(&header, bytes) == Some(id);
        let fault = if !is_intact {
            Some("altered")
        } else if self.topology.vlan_of(from) != self.topology.vlan_of(host) {
            Some("from another VLAN")
        } else if !self.fates.handed(id, host, is_ours, self.now - self.zero) {
            // A host that moves can overtake a flood.
            let sent = self.fates.of(id).sent;
            self.history.moves[host]
                .iter()
                .all(|moved| moved.at < sent)
                .then_some("twice")
        } else {
            // A frame on its way while its sender moves can meet it at the new place.
            (from == host && self.fates.of(id).origin == self.places[host]).then_some("back")
        };
        let is_contained = self.is_behind_fault([host; 2], id.flow) || self.may_be_looping(id);
        let Some(fault) = fault.filter(|_| !is_contained) else {
            return;
        };
        let is_copy = matches!(fault, "twice" | "back") && !self.is_in_quiet_spell(id.flow);
        let journey = self.fates.of(id).sent..self.now;
        let excuse =
            || (self.history.mistakes.during(&journey)).or(self.excuse_late_copy(&journey));
        if let Some(excuse) = is_copy.then(excuse).flatten() {
            return *self.ledger.duplicates.entry(excuse).or_default() += 1;
        }
        let promise = match header.destination.is_group() {
            true => Promise::M2,
            false => Promise::M3,
        };
        let detail = format!("{} got {} {fault}", hosts[host].name, self.name_frame(id));
        self.breach(self.blame(promise), self.now, detail);
    }

    /// The switch sends a frame by a port that the host is not on.
    pub fn miss_host(&mut self, host: usize, switch: usize, frame: &Frame) {
        let to = frame.id().map(|id| self.topology.flows[id.flow].to);
        if to == Some(Destination::Host(host)) {
            self.fates.note(frame, Mishap::OldPort(switch), false);
        }
    }

    /// Notes that a data frame leaves `switch` by a link, and that none crosses links without end.
    pub fn note_crossing(&mut self, link: usize, switch: usize, header: &Header, frame: &Frame) {
        let part = self.cables[link].part;
        let is_flood = header.destination.is_group() || header.source.is_group();
        // A flood crosses each link once each way. Before that it may go out and back a few times.
        let most = 2 * self.cables.len() + 8 * self.sites.len();
        let Some(id) = frame.id() else {
            if is_flood && part != Part::Plain {
                self.meter_flood(header, frame.bytes(), most);
            }
            return;
        };
        let is_flood = match part {
            Part::Rpr => self.note_span(link, id, frame.bytes()),
            _ => is_flood,
        };
        let is_counted = part != Part::Plain && !self.may_be_looping(id);
        let fate = self.fates.of(id);
        fate.was_flooded |= is_flood && part != Part::Rpr;
        if is_flood || part.is_ring() {
            fate.branched.get_or_insert((switch, self.now));
        }
        // What goes round among plain switches is no fault of a Swerve's.
        if is_counted && fate.cross(link, is_flood).is_multiple_of(most + 1) {
            let detail = format!("{} has crossed more than {most} links", self.name_frame(id));
            let promise = if part == Part::Rpr {
                Promise::Loop
            } else {
                Promise::M1
            };
            self.circulates(promise, detail);
        }
    }

    /// A link that is taken for a host's is a cable between two edge ports, which only hellos find.
    pub fn circulates(&mut self, promise: Promise, detail: String) {
        // A frame that has gone round may then wait for a repair.
        match self.now <= self.history.last_mistake + self.history.journey {
            true => {
                let excuse = self.history.mistakes.during(&(self.now..self.now));
                *self
                    .ledger
                    .duplicates
                    .entry(excuse.unwrap_or(Excuse::TakenForHost))
                    .or_default() += 1
            }
            false => self.breach(promise, self.now, detail),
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
