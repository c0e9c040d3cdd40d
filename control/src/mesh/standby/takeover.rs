//! A port that stops forwarding says so, and one that takes its place has the old way forgotten
//! and the new one taught.

use std::time::Duration;

use swerve_dataplane::{Host, PortId, VlanSet};

use super::{Turn, notices};
use crate::mesh::link::LISTEN_HELLO;
use crate::mesh::wire::{HostList, HostReport, Notice, Plain, Shift, Subject};

/// Between the rounds of a port whose loop has been reported open, and of one that only doubts it.
const RESIGNED_PACE: Duration = Duration::from_millis(25);
pub const DOUBT_PACE: Duration = Duration::from_millis(150);
/// The most hosts that wait to be taught, on one port and on all.
const MAX_UNTAUGHT: usize = 1 << 16;
const MAX_ALL_UNTAUGHT: usize = 1 << 20;
/// The most lists that a switch leaves to its peers when it stops, and for how long they keep them.
const MAX_BEQUEATHED: usize = 512;
const INHERITANCE_TIME: Duration = Duration::from_secs(2);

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
    }

    /// The port no longer serves hosts. `has_carrier`: its peers can still be told directly.
    pub(super) fn resign(&mut self, id: PortId, has_carrier: bool) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        if !std::mem::take(&mut port.blocked).is_empty() {
            (self.mesh.bridge.features.standby).set_blocked(id, &VlanSet::EMPTY);
        }
        // Others may rely on a port that only waits, too.
        let vlans = port.vlans.clone();
        self.send_resignation(id, vlans, has_carrier);
    }

    fn send_resignation(&mut self, id: PortId, vlans: VlanSet, has_carrier: bool) {
        let Some(port) = self
            .standby
            .ports
            .get(&id)
            .filter(|it| !it.peers.is_empty())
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
        let (inherited, until) = std::mem::take(&mut takeover.inherited);
        let subject = Subject::Takeover { far: port.is_far };
        let nonce = self.standby.random.u32(..);
        let notice = notices::begin(subject, port.end, nonce, &vlans & &port.forwarded);
        if self.now < until {
            self.teach(id, inherited);
        }
        self.tell_peers(id, notice.clone());
        self.take_notice(None, notice);
    }

    /// Hosts that were behind the old port are now behind the new one. All others are named to it.
    pub(super) fn follow_takeover(&mut self, notice: &Notice, far: bool) {
        let outdated = self.standby.ports.iter().filter(|(_, port)| {
            port.end != notice.origin
                && (far && port.peers.has_had_any() || port.peers.remember(notice.origin, self.now))
        });
        for id in Vec::from_iter(outdated.map(|(id, _)| *id)) {
            self.flush(id, &notice.vlans);
        }
        if notice.crossings == 0 {
            self.begin_roll_call(notice);
        }
    }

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

    /// Only this switch knows some of the hosts that plain switches reach through it, such as those
    /// behind its other shared ports. So it names them to its peers before it resigns.
    pub fn stop(&mut self) {
        let shared =
            (self.standby.ports.iter()).filter(|(_, it)| !it.peers.is_empty() && !it.is_quiet);
        let shared =
            Vec::from_iter(shared.map(|(id, port)| (*id, port.end, port.forwarded.clone())));
        let most = MAX_BEQUEATHED / shared.len().max(1) * HostReport::MAX_HOSTS;
        let limit = if shared.is_empty() { 0 } else { MAX_UNTAUGHT };
        let entries = Vec::from_iter(self.mesh.bridge.entries(self.now).take(limit));
        for (id, origin, vlans) in &shared {
            let beyond =
                (entries.iter()).filter(|it| it.port != *id && vlans.contains(it.host.vlan()));
            let carriers = self.standby.ports[id].peers.reached_in(vlans);
            let hosts = Vec::from_iter(beyond.map(|it| it.host).take(most / carriers.len().max(1)));
            for (vlan, hosts) in carriers.iter().flat_map(|vlan| {
                (hosts.chunks(HostReport::MAX_HOSTS)).map(move |hosts| (vlan, hosts.to_vec()))
            }) {
                let (origin, nonce, hops) = (*origin, 0, 0);
                self.send_in(
                    *id,
                    vlan,
                    Plain::Hosts(HostList {
                        origin,
                        nonce,
                        hops,
                        hosts,
                    }),
                );
            }
        }
        for (id, ..) in &shared {
            self.resign(*id, true);
        }
        self.standby.ports.clear();
    }

    pub(super) fn inherit(&mut self, id: PortId, list: HostList) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let peer = port
            .peers
            .with_end(list.origin)
            .find(|it| it.shift == Shift::NONE);
        let Some(vlans) = peer.map(|peer| peer.vlans()) else {
            return;
        };
        let (hosts, until) = &mut port.takeover.inherited;
        if std::mem::replace(until, self.now + INHERITANCE_TIME) <= self.now {
            hosts.clear();
        }
        let shared = list
            .hosts
            .into_iter()
            .filter(|host| vlans.contains(host.vlan()));
        hosts.extend(shared.take(MAX_UNTAUGHT - hosts.len()));
    }
}
