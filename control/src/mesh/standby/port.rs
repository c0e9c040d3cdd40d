//! One edge port: its rounds of probes, and the VLANs in which they have come back.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_dataplane::{Host, PortSettings, Time, Vlan, VlanSet};

use super::pacer::Pacer;
use super::peers::{Peers, SHORTEST_ROUND};
use crate::mesh::link::LISTEN_HELLO;
use crate::mesh::wire::{Claim, LinkEnd, Subject};

/// A VLAN opens when the probes of so many rounds have not come back. Rounds are counted, and not
/// time, so a switch that is held up opens nothing.
const MISSES: u8 = 3;
/// The probes of so many rounds are believed.
const NONCES: usize = 8;
/// A link between two Swerves has paired by then, and is spared the beacons.
pub const FIRST_ROUND: Duration = Duration::from_millis(10);
/// Long enough for a takeover to finish, and short enough to be seen while the port still listens.
const NEWCOMER: Duration = Duration::from_millis(100);

pub struct Port {
    pub end: LinkEnd,
    pub vlans: VlanSet,
    pub untagged: Option<Vlan>,
    /// It sends nothing, and so cannot know of a loop.
    pub is_quiet: bool,
    pub is_listening: bool,
    /// Until its first round after then, it holds up no port that is about to take its place.
    new_until: Option<Time>,
    /// It is blocked for a fault behind it.
    pub is_faulty: bool,
    /// Until then a port of an earlier release makes it stand by.
    pub held_until: Option<Time>,
    /// Another port has been heard here, or has heard this one, and expects beacons until then.
    pub shared_until: Time,
    pub peers: Peers,
    /// As the workers have them, as other ports were last told, and as the log has them.
    pub blocked: VlanSet,
    pub forwarded: VlanSet,
    pub logged: VlanSet,
    /// Whether the loop leads through more than one group of plain switches.
    pub is_far: bool,
    /// The latest first.
    pub nonces: [Nonces; NONCES],
    /// Where probes have come back: in this round, and in those before it.
    returned: [VlanSet; MISSES as usize + 1],
    /// VLANs that stay blocked until they have been probed, and for how many more rounds.
    unprobed: (VlanSet, u8),
    /// `None` while there is nobody to send to.
    next_round: Option<Time>,
    /// The time between the next few rounds, and their number.
    haste: (Duration, u8),
    pub sweep: Sweep,
    pub strangers: Strangers,
    pub takeover: Takeover,
}

/// A round's random numbers. A waiting port's probe goes all over the mesh, so its number must be
/// of no use against the VLANs in which the port forwards.
#[derive(Clone, Copy, Default)]
pub struct Nonces {
    pub usual: u32,
    pub waiting: u32,
}

impl Nonces {
    pub fn of(self, claim: Claim) -> u32 {
        match claim {
            Claim::Waiting => self.waiting,
            Claim::Forwarding | Claim::Unknown => self.usual,
        }
    }
}

/// The port's passes over its VLANs.
#[derive(Default)]
pub struct Sweep {
    pub number: u8,
    /// When it last advanced.
    pub last: Time,
    /// What this pass has yet to visit.
    pub left: VlanSet,
    /// Beacons that wait to be sent.
    pub due: VlanSet,
    /// Whether those are of a visit to all VLANs at once.
    pub is_full: bool,
    /// Whether all VLANs are to be visited at once, and from when that is allowed again.
    pub is_full_wanted: bool,
    pub next_full: Time,
    /// The VLAN of the last sign of a loop, and from when another sign counts.
    pub suspect: Option<Vlan>,
    pub next_suspicion: Time,
}

/// The ports to compare notes with.
#[derive(Default)]
pub struct Strangers {
    pub heard: Vec<LinkEnd>,
    pub compare_at: Option<Time>,
    pub last_compared: Time,
}

#[derive(Default)]
pub struct Takeover {
    /// The VLANs in which the port has stood by, and does not forward yet.
    pub stood_by: VlanSet,
    /// Those in which it has yet to announce that it has taken over, and when it may.
    pub unannounced: Option<(VlanSet, Time)>,
    pub pacer: Pacer,
    /// From a peer that is stopping, and until when they are of use.
    pub inherited: (Vec<Host>, Time),
    /// The hosts that the plain switch has yet to be taught.
    pub untaught: VecDeque<Host>,
}

impl Port {
    pub fn new(end: LinkEnd, settings: &PortSettings, now: Time) -> Self {
        let mut port = Self {
            end,
            vlans: VlanSet::EMPTY,
            untagged: None,
            is_quiet: false,
            is_listening: true,
            new_until: Some(now + NEWCOMER),
            is_faulty: false,
            held_until: None,
            shared_until: Time::ZERO,
            peers: Peers::default(),
            blocked: VlanSet::EMPTY,
            forwarded: VlanSet::EMPTY,
            logged: VlanSet::EMPTY,
            is_far: false,
            nonces: Default::default(),
            returned: Default::default(),
            unprobed: Default::default(),
            next_round: None,
            haste: Default::default(),
            sweep: Sweep::default(),
            strangers: Strangers::default(),
            takeover: Takeover::default(),
        };
        port.follow(settings, now + FIRST_ROUND);
        port
    }

    pub fn follow(&mut self, settings: &PortSettings, now: Time) {
        let new = (&settings.vlans, settings.untagged, !settings.hellos);
        if new == (&self.vlans, self.untagged, self.is_quiet) {
            return;
        }
        let added = &settings.vlans - &self.vlans;
        if !self.peers.is_empty() {
            self.block_until_probed(&added);
        }
        self.sweep.is_full_wanted |= !added.is_empty() || self.is_quiet || new.1 != self.untagged;
        (self.vlans, self.untagged, self.is_quiet) = (new.0.clone(), new.1, new.2);
        self.hasten(now, LISTEN_HELLO);
    }

    pub fn is_trunk(&self) -> bool {
        self.vlans.len() > usize::from(self.untagged.is_some())
    }

    /// Whether another port may be there in the untagged VLAN. Later on, hellos show that.
    pub fn is_shared(&self, now: Time) -> bool {
        self.is_listening || now < self.shared_until || !self.peers.is_empty()
    }

    /// Whether it is blocked for a reason that probes know nothing of. Others must not rely on it.
    pub fn is_barred(&self) -> bool {
        self.is_faulty || self.held_until.is_some()
    }

    /// The VLANs in which the port is known to close a loop.
    pub fn looped(&self) -> VlanSet {
        let returned = (self.returned.iter()).fold(VlanSet::EMPTY, |all, one| &all | one);
        match self.held_until {
            Some(_) => self.vlans.clone(),
            None => &returned & &self.vlans,
        }
    }

    pub fn to_block(&self) -> VlanSet {
        &self.looped() | &(&self.unprobed.0 & &self.vlans)
    }

    pub fn forwarding(&self) -> VlanSet {
        match self.is_listening || self.is_barred() {
            true => VlanSet::EMPTY,
            false => &self.vlans - &self.blocked,
        }
    }

    pub fn waiting(&self) -> VlanSet {
        match self.is_barred() {
            true => VlanSet::EMPTY,
            false => &self.vlans - &self.forwarding(),
        }
    }

    /// The VLANs in which another port's notice may pass this one. A probe passes only ports that
    /// are ahead of its origin, as a quiet one always is.
    pub fn passes(&self, subject: Subject, origin: LinkEnd) -> VlanSet {
        let is_lower = self.end < origin;
        match subject {
            _ if origin == self.end => VlanSet::EMPTY,
            Subject::Probe(_) if self.is_quiet => &self.forwarding() | &self.waiting(),
            Subject::Probe(Claim::Forwarding) if !is_lower => VlanSet::EMPTY,
            Subject::Probe(Claim::Waiting) if is_lower && self.new_until.is_none() => {
                &self.forwarding() | &self.waiting()
            }
            Subject::Probe(_) | Subject::Takeover { far: true } => self.forwarding(),
            Subject::Resignation => self.vlans.clone(),
            Subject::Takeover { far: false } | Subject::TopologyChange => VlanSet::EMPTY,
        }
    }

    /// There is another way in these VLANs. `is_far`: through other plain switches too.
    pub fn note_loop(&mut self, vlans: &VlanSet, is_far: bool) {
        if !vlans.is_empty() {
            self.is_far = is_far || self.is_far && !self.looped().is_empty();
            self.returned[0] = &self.returned[0] | vlans;
        }
    }

    pub fn block_until_probed(&mut self, vlans: &VlanSet) {
        if !vlans.is_empty() && !self.is_quiet {
            self.unprobed = (&self.unprobed.0 | vlans, MISSES + 1);
        }
    }

    pub fn is_unprobed(&self) -> bool {
        self.unprobed.1 > 0
    }

    /// Has the next round begin by `at`, and enough follow at this pace to settle every VLAN.
    pub fn hasten(&mut self, at: Time, pace: Duration) {
        let (old_pace, rounds) = self.haste;
        // Rounds that follow at once would open a VLAN before its probes could come back. One
        // may be cut short for a faster pace, unless it is a VLAN's last.
        let must_wait = rounds > 0 && (pace >= old_pace || self.is_about_to_open());
        let pace = if rounds > 0 { pace.min(old_pace) } else { pace };
        let at = if must_wait { at + pace } else { at };
        self.haste = (pace, 2 * MISSES);
        self.next_round = Some(self.next_round.map_or(at, |next| next.min(at)));
    }

    fn is_about_to_open(&self) -> bool {
        let [recent @ .., oldest] = &self.returned;
        let expiring = recent.iter().fold(oldest.clone(), |left, one| &left - one);
        !expiring.is_empty() || self.is_unprobed()
    }

    pub fn is_round_due(&self, now: Time) -> bool {
        self.next_round.is_some_and(|at| at <= now)
    }

    pub fn begin_round(&mut self, now: Time, interval: Duration, nonces: Nonces) {
        let interval = interval.max(SHORTEST_ROUND);
        let is_in_doubt = self.looped() != &self.returned[0] & &self.vlans;
        self.new_until.take_if(|until| *until <= now);
        self.returned.rotate_right(1);
        self.returned[0] = VlanSet::EMPTY;
        self.nonces.rotate_right(1);
        self.nonces[0] = nonces;
        self.unprobed.1 = self.unprobed.1.saturating_sub(1);
        if !self.is_unprobed() {
            self.unprobed.0 = VlanSet::EMPTY;
        }
        self.haste.1 = self.haste.1.saturating_sub(1);
        let pace = match self.haste {
            (pace, 1..) => pace,
            _ if self.is_listening || self.is_unprobed() && !self.is_barred() => LISTEN_HELLO,
            _ if is_in_doubt => interval / 2,
            _ => interval,
        };
        let has_work =
            self.is_trunk() && !self.is_quiet || self.is_shared(now) || !self.to_block().is_empty();
        self.next_round = has_work.then(|| now + pace.min(interval));
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let announce_at = self.takeover.unannounced.as_ref().map(|(_, at)| *at);
        let deadlines = [
            self.next_round,
            self.held_until,
            self.strangers.compare_at,
            announce_at,
        ];
        deadlines.into_iter().flatten().min()
    }
}
