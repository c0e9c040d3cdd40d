//! The destinations that a worker has no route to, and the frames that wait for them.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::RandomState;
use hashbrown::HashMap;

use super::settings::MeshSettings;
use crate::bridge::Accepted;
use crate::port_id::PerPort;
use crate::{Host, PortId, Time};

/// Destinations without a route that a worker keeps track of. Frames for more are flooded at once.
const MAX_DESTINATIONS: usize = 1024;
/// Of those, the most that one port's frames may bring, so that a scan leaves room for repairs.
const DESTINATIONS_FOR_PORT: usize = 512;
/// Routes that data frames teach other workers are noticed within this time.
pub(super) const WAITING_REVIEW: Duration = Duration::from_millis(2);

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Phase {
    /// Frames wait for a route.
    Waiting,
    /// Frames wait although there is a route, because one has come back by it.
    InDoubt,
    Flooding,
}

pub(super) struct Destination {
    pub phase: Phase,
    /// When the phase ends, or for `Flooding` when the next frame starts a search.
    pub until: Time,
    pub frames: usize,
    /// The port whose share it counts against.
    pub port: PortId,
}

pub(super) struct Waiting<B> {
    pub destinations: HashMap<Host, Destination, RandomState>,
    /// Frames that have come back, which are older than any in the second queue.
    pub queues: [VecDeque<Accepted<B>>; 2],
    pub from_port: PerPort<usize>,
    pub destinations_of: PerPort<usize>,
    pub next_review: Option<Time>,
    pub installs_seen: u64,
}

impl<B> Waiting<B> {
    pub fn new(settings: &MeshSettings, seed: u64) -> Self {
        let hasher = RandomState::with_seeds(seed, !seed, 0, 1);
        Self {
            // At under half full, the map never has to grow.
            destinations: HashMap::with_capacity_and_hasher(2 * MAX_DESTINATIONS + 2, hasher),
            queues: std::array::from_fn(|_| VecDeque::with_capacity(max_held(settings))),
            from_port: PerPort::default(),
            destinations_of: PerPort::default(),
            next_review: None,
            installs_seen: 0,
        }
    }

    #[inline]
    pub fn is_due(&self, now: Time, installs: impl FnOnce() -> u64) -> bool {
        self.next_review
            .is_some_and(|review| review <= now || installs() != self.installs_seen)
    }

    pub fn is_in_doubt(&self, host: Host) -> bool {
        self.phase(host) == Some(Phase::InDoubt)
    }

    #[inline]
    pub fn phase(&self, host: Host) -> Option<Phase> {
        self.next_review?;
        self.destinations
            .get(&host)
            .map(|destination| destination.phase)
    }

    pub fn track(
        &mut self,
        (host, port): (Host, PortId),
        phase: Phase,
        until: Time,
        now: Time,
    ) -> bool {
        let has_room = self.destinations.len() < MAX_DESTINATIONS
            && self.destinations_of[port] < DESTINATIONS_FOR_PORT;
        match self.destinations.get_mut(&host) {
            Some(known) => (known.phase, known.until) = (phase, until),
            None if has_room => {
                self.destinations_of[port] += 1;
                let new = Destination {
                    phase,
                    until,
                    frames: 0,
                    port,
                };
                self.destinations.insert(host, new);
            }
            None => return false,
        }
        let soon = now + WAITING_REVIEW;
        self.next_review = Some(self.next_review.map_or(soon, |review| review.min(soon)));
        true
    }
}

/// The most frames that wait in one worker. One port or one destination can take only half of this.
pub(crate) fn max_held(settings: &MeshSettings) -> usize {
    2 * settings.repair_queue
}
