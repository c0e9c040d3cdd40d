//! What a data frame does to its source's record, and whether the guard lets it pass.
//!
//! These are pure decisions, which [`Bridge::update`] applies atomically.

use std::sync::atomic::Ordering::Acquire;

use super::{Arrival, Bridge, PortMode, is_bound};
use crate::PortId;
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock, Moment, PortEpoch};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Cast {
    Unicast,
    /// To a group, or from an edge port to an unknown address with no mesh to ask.
    Flood,
    /// Unicast that another switch floods. It may have started anywhere, so it proves no move.
    MarkedFlood,
}

/// One frame's arrival.
#[derive(Clone, Copy)]
pub(crate) struct LearnInput {
    pub port: PortId,
    pub tag: PortEpoch,
    pub cast: Cast,
    /// For floods on a core port: what is known of this very frame.
    pub arrival: Arrival,
    /// Whether some floods depend on source locks at present, which must then stay where they are.
    pub saturated: bool,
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

type Decision = (Option<FdbEntry>, Result<LearnResult, DropReason>);

impl Bridge {
    #[inline]
    pub(crate) fn see_on_edge(
        &self,
        old: Option<FdbEntry>,
        seen: LearnInput,
        at: &Moment,
    ) -> Decision {
        let here = Lock::Port(seen.port);
        if old.is_some_and(|old| is_bound(old) && old.port() != seen.port) {
            return (None, Err(DropReason::Spoofed));
        }
        // Even unicast can be a flood of ours, coming back through a plain switch.
        if let Some(old) = old {
            let is_at_home = old.is_pinned() && old.port() == seen.port;
            // No other port may keep a static host from its own by flooding in its name.
            if self.is_locked_against(old, seen.port, at)
                && !(is_at_home
                    && self.mode(seen.port) == PortMode::Edge
                    && old.lock(at) != Some(Lock::Fused))
            {
                return (None, Err(DropReason::Guard));
            }
            if old.is_pinned() && seen.cast != Cast::Unicast && self.would_shut_out(old, seen.port)
            {
                return (None, Err(DropReason::Spoofed));
            }
        }
        let (record, lesson) = match old {
            Some(old) if old.is_pinned() => (old, LearnResult::Nothing),
            Some(old) if old.plain_tag() == seen.tag && old.age(at) <= at.ageing => {
                (old.refreshed(at), LearnResult::Nothing)
            }
            // A route that has aged out and is not swept yet still has its place in the count.
            Some(old) if old.plain_tag() == seen.tag => {
                (old.rerouted(seen.tag, at), LearnResult::Learnt)
            }
            _ if seen.at_limit => return (None, Err(DropReason::AddressLimit)),
            Some(old) if old.port() == seen.port => {
                (old.rerouted(seen.tag, at), LearnResult::Learnt)
            }
            Some(old) => (old.rerouted(seen.tag, at), LearnResult::Moved),
            None => (FdbEntry::new(seen.tag, at), LearnResult::Learnt),
        };
        (
            Some(if seen.cast == Cast::Unicast {
                record
            } else {
                record.locked(here, at)
            }),
            Ok(lesson),
        )
    }

    #[inline]
    pub(crate) fn see_on_core(
        &self,
        old: Option<FdbEntry>,
        seen: LearnInput,
        at: &Moment,
    ) -> Decision {
        let lock = old.and_then(|old| old.lock(at));
        let locked_here = lock.is_none_or(|lock| lock == Lock::Port(seen.port));
        let locked_on_edge = old.is_some_and(|old| self.is_locked_on_edge(old, lock));
        let passes = match (seen.cast, seen.arrival) {
            (Cast::Unicast, _) => true,
            (_, Arrival::Copy) => false,
            (_, Arrival::Unknown) => locked_here,
            _ if lock == Some(Lock::Fused) => false,
            (Cast::Flood, _) => !locked_on_edge,
            (Cast::MarkedFlood, _) => true,
        };
        let on_route = old.filter(|old| old.plain_tag() == seen.tag && old.age(at) <= at.ageing);
        if !passes {
            // Even a late copy shows that the neighbour on our route still knows the host.
            return (
                on_route.map(|old| old.refreshed(at)),
                Err(DropReason::Guard),
            );
        }

        // The mesh returns a subscriber's own unicast, and may flood it from elsewhere.
        match old.is_some_and(is_bound) {
            true if seen.cast == Cast::Flood => return (None, Err(DropReason::Spoofed)),
            true if seen.cast == Cast::Unicast || seen.arrival == Arrival::First => {
                return (None, Ok(LearnResult::Nothing));
            }
            // It would take the lock, and so shut the subscriber out.
            true => return (None, Err(DropReason::Guard)),
            false => {}
        }

        let (record, lesson) = match (on_route, old) {
            (Some(old), _) => (old.refreshed(at), LearnResult::Nothing),
            (_, None) if at.now.as_nanos() < self.forgetful_until.load(Acquire) => {
                (FdbEntry::new(seen.tag, at).lost(), LearnResult::Alternative)
            }
            (_, None) => (FdbEntry::new(seen.tag, at), LearnResult::Learnt),
            (_, Some(old)) if old.is_pinned() => (old, LearnResult::Nothing),
            (_, Some(old)) if !old.is_core() && seen.cast == Cast::Flood => {
                (FdbEntry::new(seen.tag, at).lost(), LearnResult::Departed)
            }
            (_, Some(old)) if self.is_route(old, at) => (old, LearnResult::Nothing),
            // Neighbours may learn from this frame, so the record must outlive what they learn.
            (_, Some(old)) => (old.lost().refreshed(at), LearnResult::Alternative),
        };
        let is_local = !record.is_core() && !record.is_pinned() && self.is_route(record, at);
        // A flush does not mean that a ring's host has gone, and the lock would shut it out.
        let is_flushed = seen.arrival == Arrival::First && self.is_from_ring(record);
        let lock_follows = seen.cast != Cast::Unicast
            && !is_local
            && !is_flushed
            && (locked_here || !seen.saturated && !locked_on_edge);
        let record = if lock_follows {
            record.locked(Lock::Port(seen.port), at)
        } else {
            record
        };
        (Some(record), Ok(lesson))
    }

    /// Whether the guard bars the host from an edge or ring port.
    #[inline]
    pub(crate) fn is_locked_against(&self, record: FdbEntry, port: PortId, at: &Moment) -> bool {
        match record.lock(at) {
            None => false,
            Some(Lock::Fused) => true,
            Some(Lock::Port(holder)) => {
                holder != port && !(self.port(holder).faces_ring() && self.port(port).faces_ring())
            }
        }
    }

    /// Whether a host's lock on `port` would stop the floods of a static host beyond this switch.
    /// They could not take the lock back, since it is all that stops the echoes of the host's own.
    pub(crate) fn would_shut_out(&self, pinned: FdbEntry, port: PortId) -> bool {
        let home = self.mode(pinned.port());
        self.mode(port) == PortMode::Edge && (home.is_core() || home == PortMode::Ring)
    }

    fn is_locked_on_edge(&self, record: FdbEntry, lock: Option<Lock>) -> bool {
        let Some(Lock::Port(port)) = lock else {
            return false;
        };
        match record.is_pinned() {
            true => !self.mode(port).is_core(),
            // The port may have gone down since, with the flood still on its way round.
            false if record.port() == port => !record.is_core(),
            // Or the ring's block has moved, and the host's unicast has come the other way.
            false => self.is_from_ring(record) && self.port(port).faces_ring(),
        }
    }

    /// Whether the host was last learnt on a ring's port, even if that has been flushed since.
    #[inline]
    pub(crate) fn is_from_ring(&self, record: FdbEntry) -> bool {
        !record.is_core() && !record.is_pinned() && self.port(record.port()).faces_ring()
    }
}
