//! A port that stops forwarding says so, and one that takes its place has the old way forgotten
//! and the new one taught.

use std::time::Duration;

use swerve_dataplane::{Host, PortId, VlanSet};

use super::{Turn, notices};
use crate::mesh::link::LISTEN_HELLO;
use crate::mesh::wire::{Notice, Subject};

/// Between the rounds of a port whose loop has been reported open, and of one that only doubts it.
const RESIGNED_PACE: Duration = Duration::from_millis(25);
pub const DOUBT_PACE: Duration = Duration::from_millis(150);
/// The most hosts that wait to be taught, on one port and on all.
pub const MAX_UNTAUGHT: usize = 1 << 16;
const MAX_ALL_UNTAUGHT: usize = 1 << 20;

impl Turn<'_> {
    /// Tells others of the VLANs that the port has begun or ceased to forward in.
    pub(super) fn follow_forwarding(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let stood_by = &port.takeover.stood_by | &port.logged;
        let forwarding = port.forwarding();
        port.takeover.stood_by = &stood_by - &forwarding;
        let before = std::mem::replace(&mut port.forwarded, forwarding.clone());
        let (ceased, taken) = (&before - &forwarding, &stood_by & &forwarding);
        if !ceased.is_empty() {
            // A spanning tree may have found the same loop, and the two blocks would split the network.
            port.hasten(self.now + DOUBT_PACE, DOUBT_PACE);
            self.send_resignation(id, ceased, true);
        } else if before != forwarding && !port.peers.is_empty() {
            port.hasten(self.now, LISTEN_HELLO);
        }
        self.take_over(id, &taken);
        if !taken.is_empty() {
            self.teach_inherited(id);
        }
    }

    /// The port no longer serves hosts. `has_carrier`: its peers can still be told directly.
    pub(super) fn resign(&mut self, id: PortId, has_carrier: bool) {
        // Others may rely on a port that only waits, too.
        if let Some(vlans) = self.standby.ports.get(&id).map(|port| port.vlans.clone()) {
            self.send_resignation(id, vlans, has_carrier);
        }
    }

    fn send_resignation(&mut self, id: PortId, vlans: VlanSet, has_carrier: bool) {
        let Some(port) = self
            .standby
            .ports
            .get(&id)
            .filter(|it| !it.peers.is_empty() || self.now < it.shared_until)
        else {
            return;
        };
        let nonce = self.standby.random.u32(..);
        let notice = notices::begin(Subject::Resignation, port.end, nonce, vlans);
        if has_carrier {
            self.tell_peers(id, notice.clone());
        }
        self.take_notice(None, notice);
    }

    pub(super) fn follow_resignation(&mut self, notice: &Notice) {
        let relying = self.standby.ports.iter().filter(|(_, port)| {
            port.end != notice.origin
                && (port.is_far || port.peers.remember(notice.origin, self.now))
        });
        for id in Vec::from_iter(relying.map(|(id, _)| *id)) {
            self.recheck(id, &notice.vlans);
        }
        // A peer that does not hear us cannot say so directly, and has been bringing hosts' frames.
        let hearing = self.standby.ports.iter().filter(|(_, port)| {
            (port.peers.iter()).any(|peer| peer.end == notice.origin && peer.is_deaf())
        });
        for id in Vec::from_iter(hearing.map(|(id, _)| *id)) {
            self.flush(id, &notice.vlans);
            self.succeed_peer(id, &notice.vlans);
        }
    }

    /// A link of the mesh has failed, perhaps with the switch of a serving port, which then cannot resign.
    pub(super) fn doubt_all(&mut self) {
        for (id, port) in &mut self.standby.ports {
            if !port.blocked.is_empty() {
                port.hasten(self.now, DOUBT_PACE);
                self.standby.deadlines.set(*id, port.next_deadline());
            }
        }
    }

    fn recheck(&mut self, id: PortId, vlans: &VlanSet) {
        if let Some(port) = self.standby.ports.get_mut(&id)
            && !(&port.blocked & vlans).is_empty()
        {
            port.hasten(self.now, RESIGNED_PACE);
            self.standby.deadlines.set(id, port.next_deadline());
        }
    }

    /// A peer has resigned. Where both forwarded, the plain switch may have learnt hosts by it.
    pub(super) fn succeed_peer(&mut self, id: PortId, vlans: &VlanSet) {
        self.recheck(id, vlans);
        if let Some(port) = self.standby.ports.get(&id) {
            self.take_over(id, &(vlans & &port.forwarded));
            self.settle(id);
        }
    }

    fn take_over(&mut self, id: PortId, vlans: &VlanSet) {
        if let Some(port) = self
            .standby
            .ports
            .get_mut(&id)
            .filter(|_| !vlans.is_empty())
        {
            let takeover = &mut port.takeover;
            let book = || (VlanSet::EMPTY, takeover.pacer.book(self.now));
            let (unannounced, _) = takeover.unannounced.get_or_insert_with(book);
            *unannounced = &*unannounced | vlans;
        }
    }

    pub(super) fn takeover_timeout(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let takeover = &mut port.takeover;
        let Some((vlans, _)) = takeover.unannounced.take_if(|(_, at)| *at <= self.now) else {
            return;
        };
        let subject = Subject::Takeover { far: port.is_far };
        let nonce = self.standby.random.u32(..);
        let notice = notices::begin(subject, port.end, nonce, &vlans & &port.forwarded);
        self.tell_peers(id, notice.clone());
        self.take_notice(None, notice);
    }

    /// Hosts that were behind the old port are now behind the new one. All others are named to it.
    pub(super) fn follow_takeover(&mut self, came_by: Option<PortId>, notice: &Notice, far: bool) {
        let outdated = self.standby.ports.iter().filter(|(_, port)| {
            port.end != notice.origin
                && (far && port.peers.has_had_any() || port.peers.remember(notice.origin, self.now))
        });
        for id in Vec::from_iter(outdated.map(|(id, _)| *id)) {
            self.flush(id, &notice.vlans);
            if far && Some(id) != came_by {
                self.teach_inherited(id);
            }
        }
        self.begin_roll_call(notice);
    }

    /// The plain switch on the port must send their frames this way.
    pub(super) fn teach(&mut self, id: PortId, hosts: Vec<Host>) {
        let all = self
            .standby
            .ports
            .values()
            .map(|it| it.takeover.untaught.len());
        let room = MAX_ALL_UNTAUGHT - all.sum::<usize>();
        if let Some(port) = self.standby.ports.get_mut(&id).filter(|it| !it.is_quiet) {
            let untaught = &mut port.takeover.untaught;
            let room = room.min(MAX_UNTAUGHT - untaught.len());
            self.mesh.status.ignored.no_room += u64::from(hosts.len() > room);
            untaught.extend(hosts.into_iter().take(room));
            self.standby.outbox.note_waiting(id);
        }
    }
}
