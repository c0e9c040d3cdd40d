//! What a data frame does to its source's entry, and whether the guard lets it pass.
//!
//! These are pure decisions, which [`BridgeState::try_update`] applies atomically.

use super::flood_cache::{Arrival, Window};
use super::ports::PortMode;
use super::state::BridgeState;
use crate::PortId;
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock, Moment, PortEpoch};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cast {
    Unicast,
    /// To a group, or from an edge port to an unknown address that no feature looks for.
    Flood,
    /// Unicast that another switch floods. It may have started anywhere, so it proves no move.
    MarkedFlood,
}

/// One frame's arrival.
#[derive(Clone, Copy)]
pub(crate) struct LearnInput {
    pub port: PortId,
    pub epoch: PortEpoch,
    pub cast: Cast,
    /// What the flood cache knows of this very frame.
    pub arrival: Arrival,
    /// Whether the port has as many addresses as it may.
    pub at_limit: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LearnResult {
    Nothing,
    Learnt,
    /// The host was on another port.
    Moved,
    /// The host's route is lost, and this port may be the way to it.
    Alternative,
    /// The host was on an edge port here, and floods from elsewhere now.
    Departed,
}

pub(crate) type Decision = (Option<FdbEntry>, Result<LearnResult, DropReason>);

impl BridgeState {
    #[inline(always)]
    pub(crate) fn see_on_edge(
        &self,
        old: Option<FdbEntry>,
        input: LearnInput,
        at: &Moment,
        window: Window,
    ) -> Decision {
        if old.is_some_and(|old| old.is_bound() && old.port() != input.port) {
            return (None, Err(DropReason::Spoofed));
        }
        let is_locked_out = old.is_some_and(|old| self.is_locked_against(old, input.port, at));
        if (is_locked_out || input.arrival == Arrival::Copy) && self.is_stopped(old, input, at) {
            return (None, Err(DropReason::Guard));
        }
        if input.cast != Cast::Unicast
            && old.is_some_and(|old| old.is_pinned() && self.would_shut_out(old, input.port))
        {
            return (None, Err(DropReason::Spoofed));
        }
        let (entry, result) = match old {
            Some(old) if old.is_pinned() => (old, LearnResult::Nothing),
            Some(old) if old.plain_epoch() == input.epoch && old.age(at) <= at.ageing => {
                (old.refreshed(at), LearnResult::Nothing)
            }
            // A route that has aged out and is not swept yet still has its place in the count.
            Some(old) if old.plain_epoch() == input.epoch => {
                (old.rerouted(input.epoch, at), LearnResult::Learnt)
            }
            _ if input.at_limit => return (None, Err(DropReason::AddressLimit)),
            Some(old) if old.port() == input.port => {
                (old.rerouted(input.epoch, at), LearnResult::Learnt)
            }
            Some(old) => (old.rerouted(input.epoch, at), LearnResult::Moved),
            None => (FdbEntry::new(input.epoch, at), LearnResult::Learnt),
        };
        // Floods that are not recorded depend on their locks, which must then stay where they are.
        let lock_stays = is_locked_out && self.floods.is_saturated(window);
        match input.cast == Cast::Unicast || lock_stays && !self.is_at_home(entry, input.port) {
            true => (Some(entry), Ok(result)),
            false => (Some(entry.locked(Lock::Port(input.port), at)), Ok(result)),
        }
    }

    /// For a frame that is a copy, or whose source is locked to another port.
    #[cold]
    fn is_stopped(&self, old: Option<FdbEntry>, input: LearnInput, at: &Moment) -> bool {
        let is_fused = old.is_some_and(|old| old.lock(at) == Some(Lock::Fused));
        let is_at_home = old.is_some_and(|old| self.is_at_home(old, input.port));
        is_fused || input.arrival != Arrival::First && !is_at_home
    }

    /// No other port may keep a static host from its own by flooding in its name.
    fn is_at_home(&self, entry: FdbEntry, port: PortId) -> bool {
        entry.is_pinned() && entry.port() == port && self.mode(port) == PortMode::Edge
    }

    /// Whether the guard applies between two ports.
    #[inline]
    pub(crate) fn are_apart(&self, a: PortId, b: PortId) -> bool {
        a != b && !(self.port(a).faces_ring() && self.port(b).faces_ring())
    }

    /// Whether its source lock bars the host from an edge or ring port.
    #[inline]
    pub(crate) fn is_locked_against(&self, entry: FdbEntry, port: PortId, at: &Moment) -> bool {
        match entry.lock(at) {
            None => false,
            Some(Lock::Fused) => true,
            Some(Lock::Port(holder)) => self.are_apart(holder, port),
        }
    }

    /// Whether a host's lock on `port` would stop the floods of a static host beyond this switch.
    /// They could not take the lock back, since it is all that stops the echoes of the host's own.
    pub(crate) fn would_shut_out(&self, pinned: FdbEntry, port: PortId) -> bool {
        let home = self.mode(pinned.port());
        self.mode(port) == PortMode::Edge && (home.is_core() || home == PortMode::Ring)
    }

    /// Whether the host was last learnt on a ring's port, even if that has been flushed since.
    #[inline]
    pub(crate) fn is_from_ring(&self, entry: FdbEntry) -> bool {
        !entry.is_core() && !entry.is_pinned() && self.port(entry.port()).faces_ring()
    }
}
