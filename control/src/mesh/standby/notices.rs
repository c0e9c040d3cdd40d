//! Notices go wherever floods could: over core links, and from an edge port to its peers. On the
//! way they lose the VLANs that a link does not carry, or that a port does not let them pass in.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use swerve_dataplane::{Limiter, PortId, PortSet, Time, VlanSet};

use super::Turn;
use super::pacer::Pacer;
use super::peers::Peer;
use crate::mesh::wire::{Claim, LinkEnd, Message, Notice, Plain, Shift, Subject};

pub const MAX_HOPS: u8 = 64;
/// How many notices are remembered, and for how long. Past the limit, the oldest go early.
const MAX_PASSED: usize = 8192;
const MEMORY: Duration = Duration::from_secs(3);
/// New notices a second that one edge port may bring into the mesh.
const EDGE_RATE: u32 = 2_000;

type Key = (LinkEnd, u32, Subject, Shift);

/// The notices that have come by.
#[derive(Default)]
pub struct Passed {
    /// The VLANs in which each has been passed on, and the port of its first copy.
    notices: BTreeMap<Key, (VlanSet, Option<PortId>)>,
    oldest_first: VecDeque<(Time, Key)>,
    /// By edge port: for all notices, and for those that flush.
    rates: BTreeMap<PortId, Limiter>,
    flushes: BTreeMap<PortId, Pacer>,
}

impl Passed {
    /// The VLANs that are new. `None` if the notice is over its port's rate.
    fn note(
        &mut self,
        now: Time,
        (came_by, is_from_edge): (Option<PortId>, bool),
        notice: &Notice,
    ) -> Option<VlanSet> {
        while let Some((_, old)) = self.oldest_first.pop_front_if(|(at, _)| *at + MEMORY < now) {
            self.notices.remove(&old);
        }
        let key = (notice.origin, notice.nonce, notice.subject, notice.shift);
        let known = self.notices.get(&key).map(|(passed, _)| passed);
        let new = known.map_or_else(|| notice.vlans.clone(), |passed| &notice.vlans - passed);
        if new.is_empty() {
            return Some(new);
        }
        if let Some(id) = came_by.filter(|_| is_from_edge) {
            (self.rates.entry(id).or_default().allow(now, EDGE_RATE)).then_some(())?;
        }
        if known.is_none() {
            let is_full = self.notices.len() == MAX_PASSED;
            if let Some((_, oldest)) = self.oldest_first.pop_front_if(|_| is_full) {
                self.notices.remove(&oldest);
            }
            self.oldest_first.push_back((now, key));
        }
        let (passed, _) = self.notices.entry(key).or_insert((VlanSet::EMPTY, came_by));
        *passed = &*passed | &new;
        Some(new)
    }

    /// The port that a takeover came by first, or `Some(None)` if it began here.
    pub fn way_back(&self, origin: LinkEnd, nonce: u32) -> Option<Option<PortId>> {
        let key = |far| (origin, nonce, Subject::Takeover { far }, Shift::NONE);
        let mut found = [false, true]
            .into_iter()
            .filter_map(|far| self.notices.get(&key(far)));
        found.next().map(|(_, came_by)| *came_by)
    }
}

/// A notice as it leaves its origin.
pub fn begin(subject: Subject, origin: LinkEnd, nonce: u32, vlans: VlanSet) -> Notice {
    Notice {
        subject,
        origin,
        nonce,
        sender: origin,
        shift: Shift::NONE,
        hops: 0,
        crossings: 0,
        vlans,
    }
}

impl Turn<'_> {
    pub(super) fn tell_peers(&mut self, id: PortId, notice: Notice) {
        if let Some(sender) = self.standby.ports.get(&id).map(|port| port.end) {
            let (vlans, notice) = (notice.vlans.clone(), Notice { sender, ..notice });
            self.send_to_peers(id, &vlans, Plain::Notice(Box::new(notice)));
        }
    }

    /// A notice from one of the port's peers.
    pub(super) fn hear_notice(&mut self, id: PortId, notice: Notice) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let is_peers_own = notice.sender == notice.origin;
        let (passes, mut arrivals) = (port.passes(notice.subject, notice.origin), Vec::new());
        for peer in port.peers.with_end(notice.sender) {
            let vlans = &peer.shift.apply(&notice.vlans) & &peer.vlans();
            if is_peers_own {
                peer.note_claim(self.now, notice.subject, &vlans);
            }
            arrivals.push((peer.shift, vlans));
        }
        if arrivals.is_empty() {
            return;
        }
        let flushes = self.standby.passed.flushes.entry(id).or_default();
        if matches!(notice.subject, Subject::Takeover { .. }) && !flushes.spend(self.now) {
            return self.mesh.status.ignored.no_room += 1;
        }
        for (shift, vlans) in arrivals {
            match notice.subject {
                Subject::Resignation if is_peers_own => self.succeed_peer(id, &vlans),
                Subject::Takeover { far } if far || is_peers_own => self.flush(id, &vlans),
                _ => {}
            }
            let arrived = Notice {
                shift: notice.shift.then(shift),
                crossings: notice.crossings.saturating_add(1),
                vlans: &vlans & &passes,
                ..notice
            };
            self.take_notice(Some(id), arrived);
        }
        if is_peers_own {
            self.consult_joined_peers(id);
        }
    }

    /// Acts on a notice that has reached this switch, and passes it on.
    pub(super) fn take_notice(&mut self, came_by: Option<PortId>, mut notice: Notice) {
        if notice.vlans.is_empty() {
            return;
        }
        let is_home = notice.origin.switch == self.mesh.bridge.settings().address;
        if let Subject::Probe(claim) = notice.subject
            && is_home
            && notice.shift == Shift::NONE
        {
            return self.take_returned(claim, &notice);
        }
        let is_from_edge = came_by.is_some_and(|id| self.standby.ports.contains_key(&id));
        match self
            .standby
            .passed
            .note(self.now, (came_by, is_from_edge), &notice)
        {
            Some(new) if new.is_empty() => return,
            Some(new) => notice.vlans = new,
            None => return self.mesh.status.ignored.no_room += 1,
        }
        match notice.subject {
            Subject::Probe(_) => {}
            Subject::Resignation => self.follow_resignation(&notice),
            Subject::Takeover { far } => self.follow_takeover(came_by, &notice, far),
            Subject::TopologyChange => self.follow_topology_change(&notice.vlans),
        }
        if notice.hops < MAX_HOPS {
            notice.hops += 1;
            self.pass_on(came_by, &notice);
        }
    }

    fn pass_on(&mut self, came_by: Option<PortId>, notice: &Notice) {
        let only = |vlans: VlanSet| {
            let vlans = &vlans & &notice.vlans;
            (!vlans.is_empty()).then_some(Notice { vlans, ..*notice })
        };
        let is_onward = |id: &PortId| Some(*id) != came_by;
        for id in self.mesh.sender.core_ports(None).iter().filter(is_onward) {
            if let Some(notice) = only(self.mesh.bridge.carried_vlans(id)) {
                let message = Message::Plain(Plain::Notice(Box::new(notice)));
                self.mesh.sender.send(PortSet::from_iter([id]), &message);
            }
        }
        let shared =
            (self.standby.ports.iter()).filter(|(id, it)| is_onward(id) && !it.peers.is_empty());
        let onward = shared.filter_map(|(id, port)| {
            let passes = port.passes(notice.subject, notice.origin);
            // On the origin's own plain switch, every port has had its probe already.
            let at_origin = port.peers.iter().find(|peer| {
                matches!(notice.subject, Subject::Probe(_))
                    && (peer.end, peer.shift) == (notice.origin, notice.shift)
            });
            Some((
                *id,
                only(&passes - &at_origin.map(Peer::vlans).unwrap_or_default())?,
            ))
        });
        for (id, notice) in Vec::from_iter(onward) {
            self.tell_peers(id, notice);
        }
    }

    fn take_returned(&mut self, claim: Claim, probe: &Notice) {
        let Some((id, port)) = self.port_with(probe.origin) else {
            return;
        };
        if probe.nonce == 0 || port.nonces.iter().all(|it| it.of(claim) != probe.nonce) {
            return;
        }
        // A port that has opened since is ahead of some that the probe has passed.
        let vlans = match claim {
            Claim::Waiting => &probe.vlans & &port.waiting(),
            Claim::Forwarding | Claim::Unknown => probe.vlans.clone(),
        };
        port.note_loop(&vlans, probe.crossings > 1);
        self.settle(id);
    }
}
