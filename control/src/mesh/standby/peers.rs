//! The Swerve ports whose beacons one port hears, and in which VLANs.

use std::time::Duration;

use swerve_dataplane::{Time, Vlan, VlanSet};

use crate::mesh::Config;
use crate::mesh::admission::Sealing;
use crate::mesh::link::dead_time;
use crate::mesh::wire::{Beacon, LinkEnd, Shift};

/// For each port. A peer counts once for each shift.
const MAX_PEERS: usize = 32;
/// A VLAN is shared until it has been missing from two whole sweeps.
const SWEEPS: usize = 3;
/// A peer that sends no probe for so many rounds does not hear us.
const DEAF_ROUNDS: u8 = 2;
/// A peer that has gone may yet take over, if it is the way between us that has failed.
const MEMORY: Duration = Duration::from_secs(60);

/// However short `edge_hello` is, rounds that are in no haste take this long.
pub const SHORTEST_ROUND: Duration = Duration::from_millis(100);

pub struct Peer {
    pub end: LinkEnd,
    /// From its VLAN ids to ours.
    pub shift: Shift,
    /// Our VLAN in which it was heard last, and so the one to reach it in.
    pub vlan: Vlan,
    pub nonce: u32,
    /// How many of its rounds have begun since its last probe came.
    pub rounds_unprobed: u8,
    /// Until then the mesh is known to join us, by way of a switch of an earlier release.
    pub joined_until: Time,
    /// The VLANs in which its own probes say that it forwards and waits, and until when that holds.
    pub claims: ([VlanSet; 2], Time),
    pub interval: Duration,
    heard_at: Time,
    sweep: u8,
    /// The latest first.
    sweeps: [VlanSet; SWEEPS],
}

impl Peer {
    pub fn is_deaf(&self) -> bool {
        self.rounds_unprobed >= DEAF_ROUNDS
    }

    /// By our ids.
    pub fn vlans(&self) -> VlanSet {
        (self.sweeps.iter()).fold(VlanSet::EMPTY, |all, one| &all | one)
    }
}

#[derive(PartialEq, Eq)]
pub enum News {
    Nothing,
    Round,
    Vlan,
    Peer,
    NoRoom,
}

#[derive(Default)]
pub struct Peers {
    present: Vec<Peer>,
    former: Vec<(LinkEnd, Time)>,
    has_had_any: bool,
}

impl Peers {
    pub fn hear(&mut self, now: Time, vlan: Vlan, beacon: Beacon, sealing: Sealing) -> News {
        let (end, shift) = (beacon.sender, Shift::between(beacon.vlan, vlan));
        let interval = (beacon.interval).clamp(SHORTEST_ROUND, *Config::HELLO_RANGE.end());
        let Some(peer) = (self.present.iter_mut()).find(|it| (it.end, it.shift) == (end, shift))
        else {
            let room = if sealing == Sealing::Unproven {
                // It may be a recording, which must neither displace a peer nor keep one out.
                MAX_PEERS / 2
            } else {
                // Its earlier session is over.
                self.present
                    .retain(|it| it.end == end || !is_same_port(it.end, end));
                MAX_PEERS
            };
            if self.present.len() >= room {
                return News::NoRoom;
            }
            self.has_had_any = true;
            self.present.push(Peer {
                end,
                shift,
                vlan,
                nonce: beacon.nonce,
                rounds_unprobed: 0,
                joined_until: Time::ZERO,
                claims: Default::default(),
                interval,
                heard_at: now,
                sweep: beacon.sweep,
                sweeps: [[vlan].into_iter().collect(), VlanSet::EMPTY, VlanSet::EMPTY],
            });
            return News::Peer;
        };
        (peer.vlan, peer.interval, peer.heard_at) = (vlan, interval, now);
        let is_known = peer.sweeps.iter().any(|sweep| sweep.contains(vlan));
        if std::mem::replace(&mut peer.sweep, beacon.sweep) != beacon.sweep {
            peer.sweeps.rotate_right(1);
            peer.sweeps[0] = VlanSet::EMPTY;
        }
        peer.sweeps[0].insert(vlan);
        let is_new_round = std::mem::replace(&mut peer.nonce, beacon.nonce) != beacon.nonce;
        peer.rounds_unprobed = peer.rounds_unprobed.saturating_add(is_new_round.into());
        match (is_known, is_new_round) {
            (false, _) => News::Vlan,
            (true, true) => News::Round,
            (true, false) => News::Nothing,
        }
    }

    pub fn expire(&mut self, now: Time) {
        let is_gone = |peer: &mut Peer| now - peer.heard_at > dead_time(peer.interval);
        let gone = self.present.extract_if(.., is_gone);
        self.former
            .extend(gone.map(|peer| (peer.end, now + MEMORY)));
        self.former
            .drain(..self.former.len().saturating_sub(MAX_PEERS));
    }

    pub fn is_empty(&self) -> bool {
        self.present.is_empty()
    }

    pub fn has_had_any(&self) -> bool {
        self.has_had_any
    }

    pub fn iter(&self) -> impl Iterator<Item = &Peer> {
        self.present.iter()
    }

    /// One for each shift.
    pub fn with_end(&mut self, end: LinkEnd) -> impl Iterator<Item = &mut Peer> {
        self.present.iter_mut().filter(move |peer| peer.end == end)
    }

    /// Whether that port is a peer, or was one lately.
    pub fn remember(&self, end: LinkEnd, now: Time) -> bool {
        let former = (self.former.iter()).filter_map(|(end, until)| (now < *until).then_some(*end));
        (self.present.iter().map(|peer| peer.end).chain(former)).any(|it| is_same_port(it, end))
    }

    /// Few VLANs, such that every peer that shares any of `vlans` is in one.
    pub fn reached_in(&self, vlans: &VlanSet) -> VlanSet {
        let peers = self
            .iter()
            .filter(|peer| !(&peer.vlans() & vlans).is_empty());
        peers.map(|peer| peer.vlan).collect()
    }
}

fn is_same_port(a: LinkEnd, b: LinkEnd) -> bool {
    (a.switch, a.port) == (b.switch, b.port)
}
