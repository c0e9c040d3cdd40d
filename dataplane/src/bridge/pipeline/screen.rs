//! What two table entries say of a frame, with no branch, so that a burst is screened in vectors.
//!
//! A hit implies most checks, as only valid addresses in a port's own VLANs are ever learnt.

use std::hint::select_unpredictable;

use crate::PortId;
use crate::bridge::view::{Adjacencies, Adjacency, View};
use crate::fdb::{Moment, PortEpoch, Summary};

/// The epoch of a destination that the fast path may follow, or one of two that no port has.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) struct Verdict(PortEpoch);

impl Verdict {
    /// The source is not known on this port, or its entry is due for a refresh.
    pub const UNKNOWN_SOURCE: Self = Self(PortEpoch(1 << 31));
    /// The source needs no learning, but the destination needs the slow path.
    const NO_ROUTE: Self = Self(PortEpoch(1 << 30));

    /// Zero if they are equal.
    #[inline(always)]
    pub fn differences(self, other: Self) -> u32 {
        self.0.0 ^ other.0.0
    }

    /// The way out, if the destination's port still has that epoch and may get this port's frames.
    #[inline(always)]
    pub fn follow(self, adjacencies: &Adjacencies) -> Option<(PortId, &Adjacency)> {
        let adjacency = &adjacencies[self.0.class()];
        (adjacency.epoch == self.0).then_some((self.0.port(), adjacency))
    }
}

/// What is the same for a whole burst.
#[derive(Clone, Copy)]
pub(super) struct Screen {
    /// What the entries of hosts on this port carry.
    learnt: PortEpoch,
    pinned: PortEpoch,
    at: Moment,
}

impl Screen {
    #[inline(always)]
    pub fn new(view: &View, port: PortId, at: Moment) -> Self {
        let epoch_of = |class: usize| view.adjacencies[0][class].epoch;
        Self {
            learnt: epoch_of(port.index()),
            pinned: epoch_of(PortEpoch::pinned(port).class()),
            at,
        }
    }

    #[inline(always)]
    pub fn judge(&self, source: &Summary, destination: &Summary) -> Verdict {
        let (at, epoch) = (&self.at, destination.epoch());
        let is_known = (source.epoch() == self.learnt) & source.is_younger(at.refresh, at)
            | (source.epoch() == self.pinned);
        // Forwarding keeps a core route alive, so the slow path must see it once in a while.
        let is_alive = destination.is_younger(at.refresh, at)
            | destination.is_younger(at.ageing, at) & !epoch.is_core()
            | epoch.is_pinned();
        let leads_on = is_alive & (epoch != self.learnt) & (epoch != self.pinned);
        let verdict = select_unpredictable(leads_on, Verdict(epoch), Verdict::NO_ROUTE);
        select_unpredictable(is_known, verdict, Verdict::UNKNOWN_SOURCE)
    }
}
