//! A port's rounds: beacons in some of its VLANs, and then one probe for all of them.

use std::time::Duration;

use swerve_dataplane::{PortId, Time, Vlan, VlanSet};

use super::peers::{News, Peer};
use super::port::{Nonces, Port, Sweep};
use super::{Turn, notices};
use crate::mesh::admission::Sealing;
use crate::mesh::link::LISTEN_HELLO;
use crate::mesh::wire::{Beacon, Claim, Plain, Subject};

/// The VLANs that a round's sweep visits, on a port that has no peer and on one that has.
const SWEEP_ALONE: usize = 32;
const SWEEP_AMONG_PEERS: usize = 256;
const BETWEEN_FULL_SWEEPS: Duration = Duration::from_secs(1);
/// On a trunk with a native VLAN and no peer. Most peers would show by their hellos.
const BETWEEN_IDLE_SWEEPS: Duration = Duration::from_secs(30);
const BETWEEN_SUSPICIONS: Duration = Duration::from_secs(1);

impl Turn<'_> {
    pub(super) fn round_timeout(&mut self, id: PortId) {
        let (now, standby, features) = (self.now, &mut *self.standby, &self.mesh.bridge.features);
        let Some(port) = standby.ports.get_mut(&id).filter(|it| it.is_round_due(now)) else {
            return;
        };
        port.peers.expire(now);
        port.is_faulty = features.loops.is_blocked(id);
        // Probes prove nothing before peers have heard every VLAN, or while the mesh is closed.
        // Ordinary sweeps do not count: on a switch with many trunks, they are always behind.
        let is_early = port.sweep.is_full && !port.sweep.due.is_empty()
            || standby.closed_until.is_some_and(|at| now < at);
        if port.is_barred() && !port.peers.is_empty() {
            port.block_until_probed(&port.vlans.clone());
        } else if is_early && port.is_unprobed() {
            port.block_until_probed(&port.blocked.clone());
        }
        let [usual, waiting] = [(); 2].map(|()| standby.random.u32(1..));
        port.begin_round(now, self.mesh.config.edge_hello, Nonces { usual, waiting });
        if !port.is_quiet {
            let urgent = choose_beacons(port, now, features.standby.take_active_vlan(id));
            standby.outbox.note_waiting(id);
            urgent.iter().for_each(|vlan| self.send_beacon(id, vlan));
        }
        self.settle(id);
        self.send_waiting();
        self.probe(id);
    }

    pub(super) fn hear_beacon(&mut self, id: PortId, vlan: Vlan, beacon: Beacon, sealing: Sealing) {
        let Some(port) = (self.standby.ports.get_mut(&id)).filter(|it| it.end != beacon.sender)
        else {
            return;
        };
        let is_first = !port.peers.has_had_any();
        match port.peers.hear(self.now, vlan, beacon, sealing) {
            News::Nothing => return,
            News::NoRoom => return self.mesh.status.ignored.no_room += 1,
            News::Round => self.probe_for_deaf_peer(id, beacon),
            News::Vlan => port.hasten(self.now, LISTEN_HELLO),
            News::Peer => {
                self.mesh.bridge.features.standby.keep_lost_hosts();
                if is_first && port.is_listening {
                    port.block_until_probed(&port.vlans.clone());
                }
                port.sweep.is_full_wanted = true;
                port.hasten(self.now, LISTEN_HELLO);
                // It may be answering a beacon of ours, and a loop may be carrying frames.
                self.probe(id);
            }
        }
        self.meet(id, beacon.sender);
    }

    /// Floods come back by the port, or repeat themselves, so a loop may just have closed.
    pub fn suspect_loop(&mut self, id: PortId, vlan: Option<Vlan>) {
        let port = self.standby.ports.get_mut(&id);
        if let Some(port) = port.filter(|port| port.sweep.next_suspicion <= self.now) {
            port.sweep.next_suspicion = self.now + BETWEEN_SUSPICIONS;
            port.sweep.suspect = vlan;
            port.hasten(self.now, LISTEN_HELLO);
            self.expect_peers(id);
            self.settle(id);
        }
    }

    pub(super) fn send_beacon(&mut self, id: PortId, vlan: Vlan) {
        let Some(port) = self.standby.ports.get(&id) else {
            return;
        };
        let beacon = Beacon {
            sender: port.end,
            nonce: port.nonces[0].usual,
            interval: self.mesh.config.edge_hello,
            sweep: port.sweep.number,
            vlan,
        };
        self.send_in(id, vlan, Plain::Beacon(beacon));
    }

    fn probe(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get(&id) else {
            return;
        };
        if port.peers.is_empty() {
            return;
        }
        let claims = [
            (Claim::Forwarding, port.forwarding()),
            (Claim::Waiting, port.waiting()),
        ];
        let (end, nonces) = (port.end, port.nonces[0]);
        for (claim, vlans) in claims {
            let nonce = nonces.of(claim);
            self.tell_peers(id, notices::begin(Subject::Probe(claim), end, nonce, vlans));
        }
        self.consult_joined_peers(id);
    }

    /// A peer that does not hear us knows of no loop, and our own probes cannot pass it.
    fn probe_for_deaf_peer(&mut self, id: PortId, beacon: Beacon) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let is_quiet = port.is_quiet;
        let is_deaf = |peer: &mut Peer| is_quiet || peer.is_deaf();
        if port.peers.with_end(beacon.sender).any(is_deaf) {
            let subject = Subject::Probe(Claim::Unknown);
            let probe = notices::begin(subject, beacon.sender, beacon.nonce, VlanSet::ALL);
            self.hear_notice(id, probe);
        }
    }
}

/// Advances the sweep. Returns the few VLANs that do not wait for it: where peers hear us, where the
/// port stands by, and where there is traffic.
fn choose_beacons(port: &mut Port, now: Time, active: Option<Vlan>) -> VlanSet {
    let is_idle = port.untagged.is_some() && !port.is_shared(now) && !port.sweep.is_full_wanted;
    if is_idle && now < port.sweep.last + BETWEEN_IDLE_SWEEPS {
        return VlanSet::EMPTY;
    }
    port.sweep.last = now;
    let mut vlans = port.vlans.clone();
    if let Some(untagged) = port.untagged.filter(|_| !port.is_shared(now)) {
        vlans.remove(untagged);
    }
    let count = match port.peers.is_empty() {
        true => SWEEP_ALONE,
        false => SWEEP_AMONG_PEERS,
    };
    port.sweep.advance(&vlans, count, now);
    let peers = port.peers.iter().map(|peer| peer.vlan);
    let others = [
        port.untagged,
        port.blocked.iter().next(),
        active,
        port.sweep.suspect,
    ];
    let urgent = &VlanSet::from_iter(peers.chain(others.into_iter().flatten())) & &vlans;
    port.sweep.due = &(&port.sweep.due & &vlans) - &urgent;
    urgent
}

impl Sweep {
    fn advance(&mut self, vlans: &VlanSet, count: usize, now: Time) {
        if self.is_full_wanted && now >= self.next_full {
            (self.is_full_wanted, self.next_full) = (false, now + BETWEEN_FULL_SWEEPS);
            (self.due, self.is_full) = (vlans.clone(), true);
        } else if self.due.is_empty() {
            if (&self.left & vlans).is_empty() {
                (self.number, self.left) = (self.number.wrapping_add(1), vlans.clone());
            }
            self.due = (&self.left & vlans).iter().take(count).collect();
            (self.left, self.is_full) = (&self.left - &self.due, false);
        }
    }
}
