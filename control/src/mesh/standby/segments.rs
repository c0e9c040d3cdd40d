//! Standby beside earlier releases, which send no beacons and pass on no notices.
//!
//! Two ports that hear each other compare notes through the mesh. If one of them is of such a
//! release, the higher stands by, wholly. If only a switch between them is, the mesh is taken to
//! join them in every VLAN.

use std::time::Duration;

use swerve_dataplane::{PortId, Time, VlanSet};

use super::Turn;
use super::peers::Peer;
use super::port::FIRST_ROUND;
use crate::mesh::clock::Stamp;
use crate::mesh::link::{LISTEN_HELLO, dead_time};
use crate::mesh::wire::{Claim, LinkEnd, Message, Segment, Shift, Subject};

/// How long a stranger has to become a neighbour before it is taken to share a segment with us.
const STRANGER_WAIT: Duration = Duration::from_millis(100);
const MAX_STRANGERS: usize = 4;

impl Turn<'_> {
    pub fn meet(&mut self, id: PortId, stranger: LinkEnd) {
        self.expect_peers(id);
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        // While we listen, the answer should come before we open. The question needs the mesh.
        let soonest = match port.is_listening {
            true => self.now.max(self.standby.closed_until.unwrap_or(self.now)) + LISTEN_HELLO,
            false => self.now + STRANGER_WAIT,
        };
        let strangers = &mut port.strangers;
        (strangers.compare_at).get_or_insert(soonest.max(strangers.last_compared + STRANGER_WAIT));
        if !strangers.heard.contains(&stranger) && strangers.heard.len() < MAX_STRANGERS {
            strangers.heard.push(stranger);
        }
        self.settle(id);
    }

    /// Another port hears this one, or is heard by it, so it must send beacons in every VLAN.
    pub(super) fn expect_peers(&mut self, id: PortId) {
        let until = self.now + self.hold_time();
        if let Some(port) = self.standby.ports.get_mut(&id)
            && std::mem::replace(&mut port.shared_until, until) <= self.now
        {
            port.hasten(self.now + FIRST_ROUND, LISTEN_HELLO);
        }
    }

    fn hold_time(&self) -> Duration {
        dead_time(self.mesh.config.edge_hello) + STRANGER_WAIT
    }

    pub(super) fn segment_timeout(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        if port
            .held_until
            .take_if(|until| *until <= self.now)
            .is_some()
        {
            port.hasten(self.now, LISTEN_HELLO);
        }
        let (from, strangers) = (port.end, &mut port.strangers);
        if strangers.compare_at.take_if(|at| *at <= self.now).is_some() {
            strangers.last_compared = self.now;
            for to in std::mem::take(&mut strangers.heard) {
                self.send_segment(from, to);
            }
        }
    }

    /// The first copy counts, and the first that has lost its flag.
    pub fn handle_segment(&mut self, came_by: PortId, segment: Segment) {
        let stamp = match segment.follows_probes {
            true => twin(segment.stamp),
            false => segment.stamp,
        };
        if self.mesh.is_first_copy(stamp, self.now) {
            self.route_segment(Some(came_by), segment);
        }
    }

    fn send_segment(&mut self, from: LinkEnd, to: LinkEnd) {
        let stamp = self.mesh.start_flood(self.now);
        self.mesh.seen.visit(twin(stamp), self.now);
        let segment = Segment {
            stamp,
            from,
            to,
            follows_probes: true,
        };
        self.route_segment(None, segment);
    }

    fn route_segment(&mut self, came_by: Option<PortId>, segment: Segment) {
        let now = self.now;
        if let Some((id, port)) = self.port_with(segment.to) {
            // It is heard and does not hear, so only its beacons can show the loop.
            if port.blocked.is_empty() && !port.peers.remember(segment.from, now) {
                port.hasten(now + FIRST_ROUND, LISTEN_HELLO);
            }
            self.expect_peers(id);
            if !segment.follows_probes {
                self.compare(id, segment.from);
            }
            self.settle(id);
        } else if segment.to.switch != self.mesh.bridge.settings().address {
            let ports = self.mesh.sender.core_ports(None);
            let ports = came_by.map_or(ports, |port| ports.without(port));
            self.mesh.sender.send(ports, &Message::Segment(segment));
        }
    }

    /// The mesh joins the port to `other`, which hears it.
    fn compare(&mut self, id: PortId, other: LinkEnd) {
        let until = self.now + self.hold_time();
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let (own, is_quiet) = (port.end, port.is_quiet);
        // A quiet port sends no probes, and a peer that it hears knows it only by these messages.
        let peers = port.peers.with_end(other).filter(|_| !is_quiet);
        if peers.map(|peer| peer.joined_until = until).count() > 0 {
            self.consult_joined_peers(id);
        } else if other < own {
            port.held_until = Some(until);
        } else if other > own {
            // We may not hear the other port ourselves.
            self.send_segment(own, other);
        }
    }

    /// Does what the port's probes would, if they could pass the switches between it and its peers.
    pub(super) fn consult_joined_peers(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let is_joined = |peer: &&Peer| {
            peer.shift == Shift::NONE && self.now < peer.joined_until.min(peer.claims.1)
        };
        let mut looped = VlanSet::EMPTY;
        for peer in port.peers.iter().filter(is_joined) {
            let [forwarding, waiting] = &peer.claims.0;
            let ahead = match peer.end < port.end {
                true => forwarding | &(waiting & &port.waiting()),
                false => forwarding & &port.waiting(),
            };
            looped = &looped | &ahead;
        }
        if !looped.is_empty() {
            port.note_loop(&looped, false);
            self.settle(id);
        }
    }
}

impl Peer {
    /// The peer has sent a notice of its own, in these of our VLANs.
    pub(super) fn note_claim(&mut self, now: Time, subject: Subject, vlans: &VlanSet) {
        let ([forwarding, waiting], until) = &mut self.claims;
        match subject {
            Subject::Probe(Claim::Forwarding) => {
                (*forwarding, *waiting) = (vlans.clone(), &*waiting - vlans)
            }
            Subject::Probe(Claim::Waiting) => {
                (*forwarding, *waiting) = (&*forwarding - vlans, vlans.clone())
            }
            Subject::Resignation => {
                (*forwarding, *waiting) = (&*forwarding - vlans, &*waiting - vlans)
            }
            _ => return,
        }
        (*until, self.rounds_unprobed) = (now + self.interval * 5 / 4, 0);
    }
}

/// Under which the copies that still have their flag are remembered.
fn twin(stamp: Stamp) -> Stamp {
    Stamp {
        time: !stamp.time,
        ..stamp
    }
}
