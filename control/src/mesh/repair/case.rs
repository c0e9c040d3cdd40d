//! The repair log: what is under way for each host, kept until its stamps are too old to matter.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Duration;

use ahash::RandomState;
use hashbrown::HashMap;
use swerve_dataplane::{Host, MacAddress, PortId, PortSet, Time};

use super::moves::Moves;
use crate::mesh::clock::{MEMORY, Stamp};
use crate::mesh::wire::Path;

/// The most hosts in the log. Past it repairs fail, and their frames are flooded.
const MAX_CASES: usize = 1 << 17;

#[derive(Default)]
pub struct Case {
    /// The latest offer that our route was taken from or confirmed by.
    pub stamp: Option<Stamp>,
    /// Neighbours that want a Path Reply.
    pub askers: PortSet,
    /// Askers that route through us, and so want to hear if we have no route.
    pub followers: PortSet,
    /// Where a Path Check went, and until when it serves later askers too.
    pub checking: Option<(PortId, Time)>,
    pub alternative: Option<Alternative>,
    /// The latest Path Request that has come, and whether it has been relayed.
    pub request: Option<(Stamp, bool)>,
    /// Whether that was a Path Recovery.
    pub is_recovery: bool,
    /// A search that we hold back as a proxy, and the port that it came by.
    pub proxied: Option<(PortId, Path)>,
    /// Until when a Path Fail that we sent stands for others about the same host.
    pub failing_until: Time,
    pub search: Option<Search>,
    /// The last search found nobody, so frames for the host may be being flooded.
    pub is_unfound: bool,
    /// For a host of our own: the earliest next Path Request, and whether one is owed.
    pub next_request: (Time, bool),
    /// Whether that is to be a Path Recovery.
    pub owes_recovery: bool,
    pub moves: Moves,
    expires: Time,
    scheduled: Time,
}

/// An offer that came while we had another route.
#[derive(Clone, Copy)]
pub struct Alternative {
    pub port: PortId,
    pub link_changes: u32,
    pub stamp: Stamp,
    /// When the old route is next checked, and the wait before that.
    pub check_at: Time,
    pub wait: Duration,
}

/// A search that started here.
#[derive(Clone, Copy)]
pub struct Search {
    /// `None` when following a notice or a move, for which no frames wait.
    pub source: Option<MacAddress>,
    pub ipv4: Option<Ipv4Addr>,
    pub started: Time,
    pub awaits_controller: bool,
    pub attempts: usize,
    pub next_attempt: Time,
}

impl Case {
    fn next_timer(&self) -> Option<Time> {
        let timers = [
            self.alternative.map(|alternative| alternative.check_at),
            self.search.map(|search| search.next_attempt),
            self.next_request.1.then_some(self.next_request.0),
            self.moves.next_timer(),
        ];
        timers.into_iter().flatten().min()
    }
}

pub struct Cases {
    by_host: HashMap<Host, Case, RandomState>,
    /// Each case once, no later than its next timer or its end.
    agenda: BTreeSet<(Time, Host)>,
}

impl Cases {
    pub fn new(hasher: RandomState) -> Self {
        Self {
            by_host: HashMap::with_hasher(hasher),
            agenda: BTreeSet::new(),
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.agenda.first().map(|(time, _)| *time)
    }

    /// Makes or prolongs the host's case. False if there is no room.
    pub fn open(&mut self, host: Host, now: Time) -> bool {
        if self.by_host.len() >= MAX_CASES && !self.by_host.contains_key(&host) {
            return false;
        }
        let case = self.by_host.entry(host).or_insert_with(|| {
            self.agenda.insert((now + MEMORY, host));
            Case {
                scheduled: now + MEMORY,
                ..Case::default()
            }
        });
        case.expires = now + MEMORY;
        true
    }

    pub fn is_unfound(&self, host: Host) -> bool {
        self.by_host.get(&host).is_some_and(|case| case.is_unfound)
    }

    pub fn with(&mut self, host: Host, act: impl FnOnce(&mut Case)) {
        let Some(case) = self.by_host.get_mut(&host) else {
            return;
        };
        act(case);
        let due = case.next_timer().unwrap_or(case.expires);
        if due != case.scheduled {
            self.agenda.remove(&(case.scheduled, host));
            self.agenda.insert((due, host));
            case.scheduled = due;
        }
    }

    /// A host whose timer is due. A case that has ended is closed, and `with` then does nothing.
    pub fn pop_due(&mut self, now: Time) -> Option<Host> {
        let (_, host) = *self.agenda.first().filter(|(time, _)| *time <= now)?;
        if self
            .by_host
            .get(&host)
            .is_none_or(|case| case.next_timer().is_none())
        {
            self.agenda.pop_first();
            self.by_host.remove(&host);
        }
        Some(host)
    }
}
