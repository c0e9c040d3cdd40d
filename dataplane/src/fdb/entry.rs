//! All that the table knows of one host, in one word, so that it changes atomically.
//!
//! | Bits  | Field                                                                   |
//! |-------|-------------------------------------------------------------------------|
//! | 0-7   | port                                                                    |
//! | 8     | pinned: static, so neither aged, flushed nor moved                      |
//! | 9     | lost: no route any more, but neighbours may still route through us      |
//! | 10    | a note: just repaired; if lost, by a return; if pinned, bound           |
//! | 11    | the port was a core port                                                |
//! | 12-19 | the port's generation, which a flush raises                             |
//! | 20-27 | the source lock's port, plus one                                        |
//! | 28-41 | when the lock was last used, in units of 4 ms                           |
//! | 42-63 | when the host was last seen, in units of 34 ms                          |
//!
//! Bits 0 to 19 are the [`PortEpoch`], which names the entry's adjacency. No entry is both pinned
//! and core: that kind, with its 16 bits of port and generation, is free for remote switches.
//!
//! Both times wrap, the lock's after 68 s. The sweep visits every entry before they do.

use std::time::Duration;

use super::slots::FINGERPRINTED;
use crate::{PortId, Time};

const PINNED: u64 = 1 << 8;
const LOST: u64 = 1 << 9;
const NOTE: u64 = 1 << 10;
const CORE: u64 = 1 << 11;
const GENERATION_SHIFT: u32 = 12;
const EPOCH_MASK: u64 = (1 << LOCK_PORT_SHIFT) - 1;
const LOCK_PORT_SHIFT: u32 = 20;
const LOCK_TIME_SHIFT: u32 = 28;
/// Lock times are compared in the upper bits of a `u16`, so that they wrap with it.
const LOCK_TIME_SCALE: u32 = 16 - (SEEN_SHIFT - LOCK_TIME_SHIFT);
const SEEN_SHIFT: u32 = 42;
const LOCK_MASK: u64 = (1 << SEEN_SHIFT) - 1 - EPOCH_MASK;
const FUSED: u64 = 255;

const _: () = assert!(
    LOCK_MASK == FINGERPRINTED,
    "the fast path reads all but the lock"
);

/// Powers of two of a nanosecond.
const SEEN_UNIT: u32 = 25;
const LOCK_UNIT: u32 = 22;

/// Port, flags and generation. An entry is a plain route exactly if it has its port's present epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortEpoch(pub(crate) u32);

impl PortEpoch {
    /// The epoch of no entry, for a port that does not forward.
    pub const NONE: Self = Self(u32::MAX);
    /// Generations run from 1, so that no entry is zero.
    pub const LAST_GENERATION: u16 = 255;
    /// How many values [`Self::class`] has.
    pub const CLASSES: usize = 512;

    pub fn learnt(port: PortId, core: bool, generation: u16) -> Self {
        let core = if core { CORE as u32 } else { 0 };
        Self(u32::from(port.0) | core | u32::from(generation) << GENERATION_SHIFT)
    }

    pub fn pinned(port: PortId) -> Self {
        Self(u32::from(port.0) | PINNED as u32)
    }

    pub fn bound(port: PortId) -> Self {
        Self(Self::pinned(port).0 | NOTE as u32)
    }

    #[inline(always)]
    pub fn port(self) -> PortId {
        PortId(self.0 as u8)
    }

    #[inline(always)]
    pub fn is_pinned(self) -> bool {
        self.0 & PINNED as u32 != 0
    }

    #[inline(always)]
    pub fn is_core(self) -> bool {
        self.0 & CORE as u32 != 0
    }

    #[inline]
    pub(crate) fn generation(self) -> u8 {
        (self.0 >> GENERATION_SHIFT) as u8
    }

    /// A number for the adjacency: by port and by whether the entry is pinned.
    #[inline(always)]
    pub fn class(self) -> usize {
        self.0 as usize % Self::CLASSES
    }
}

/// Who may flood in a host's name during the guard time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lock {
    Port(PortId),
    /// Nobody: the host's floods were found circulating.
    Fused,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FdbEntry(pub(crate) u64);

impl FdbEntry {
    pub fn new(epoch: PortEpoch, at: &Moment) -> Self {
        Self(u64::from(epoch.0) | at.seen)
    }

    #[inline(always)]
    pub fn epoch(self) -> PortEpoch {
        PortEpoch((self.0 & EPOCH_MASK) as u32)
    }

    /// The epoch that the entry would have without its note.
    #[inline]
    pub fn plain_epoch(self) -> PortEpoch {
        Self(self.0 & !NOTE).epoch()
    }

    #[inline(always)]
    pub fn port(self) -> PortId {
        PortId(self.0 as u8)
    }

    pub fn is_pinned(self) -> bool {
        self.0 & PINNED != 0
    }

    /// Pinned, and no other port may send in the host's name.
    pub fn is_bound(self) -> bool {
        self.0 & (PINNED | NOTE) == PINNED | NOTE
    }

    pub fn is_lost(self) -> bool {
        self.0 & LOST != 0
    }

    pub fn is_core(self) -> bool {
        self.0 & CORE != 0
    }

    pub fn is_just_repaired(self) -> bool {
        self.0 & (LOST | NOTE) == NOTE
    }

    /// Whether the route was lost by a frame coming back by `port`, with no word of the host since.
    pub fn was_returned_by(self, port: PortId) -> bool {
        self.0 & (LOST | NOTE) == LOST | NOTE && self.port() == port
    }

    /// The same host, seen now and reached as `epoch` says. The lock stays.
    pub fn rerouted(self, epoch: PortEpoch, at: &Moment) -> Self {
        Self(Self::new(epoch, at).0 | self.0 & LOCK_MASK)
    }

    pub fn lost(self) -> Self {
        Self(self.0 & !NOTE | LOST)
    }

    pub fn noted(self) -> Self {
        Self(self.0 | NOTE)
    }

    pub fn without_note(self) -> Self {
        Self(self.0 & !NOTE)
    }

    /// The entry after a sign of life. Most change nothing, so that a steady flow seldom writes.
    #[inline]
    pub fn refreshed(self, at: &Moment) -> Self {
        let age = self.age(at);
        let settled = self.is_just_repaired() && age >= Moment::SETTLED;
        if age > at.refresh || settled {
            self.rerouted(self.plain_epoch(), at)
        } else {
            self
        }
    }

    /// An age to compare with the limits in [`Moment`]. Zero if another thread's clock is ahead.
    #[inline]
    pub fn age(self, at: &Moment) -> u64 {
        let age = at.seen_end.wrapping_sub(self.0);
        if age > u64::MAX / 32 * 31 { 0 } else { age }
    }

    pub fn time_since_seen(self, at: &Moment) -> Duration {
        Duration::from_nanos(self.age(at) >> SEEN_SHIFT << SEEN_UNIT)
    }

    /// The lock, if the guard time has not passed.
    #[inline]
    pub fn lock(self, at: &Moment) -> Option<Lock> {
        // Times up to an eighth of the range ahead are another thread's, or we were stalled.
        const AHEAD: u16 = 1 << 13;
        let age = at
            .lock
            .wrapping_sub(((self.0 >> LOCK_TIME_SHIFT) as u16) << LOCK_TIME_SCALE);
        match self.0 >> LOCK_PORT_SHIFT & 0xff {
            0 => None,
            _ if age.wrapping_add(AHEAD) >= at.guard + AHEAD => None,
            FUSED => Some(Lock::Fused),
            port => Some(Lock::Port(PortId(port as u8 - 1))),
        }
    }

    pub fn locked(self, lock: Lock, at: &Moment) -> Self {
        let holder = match lock {
            Lock::Port(port) => u64::from(port.0) + 1,
            Lock::Fused => FUSED,
        };
        let time = u64::from(at.lock >> LOCK_TIME_SCALE);
        Self(self.unlocked().0 | holder << LOCK_PORT_SHIFT | time << LOCK_TIME_SHIFT)
    }

    pub fn unlocked(self) -> Self {
        Self(self.0 & !LOCK_MASK)
    }
}

/// An entry as the fast path sees it, without its source lock. It is kept in halves, of which vector
/// units compare twice as many at once: one has the epoch, and the other the time.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Summary([u32; 2]);

impl Summary {
    /// It has no port's epoch.
    pub const NONE: Self = Self([0; 2]);

    #[inline(always)]
    pub fn of(entry: FdbEntry) -> Self {
        Self([entry.0 as u32, (entry.0 >> 32) as u32])
    }

    #[inline(always)]
    pub fn epoch(&self) -> PortEpoch {
        PortEpoch(self.0[0] & EPOCH_MASK as u32)
    }

    /// Whether its age is at most `limit`. Not if another thread's clock is ahead.
    #[inline(always)]
    pub fn is_younger(&self, limit: u64, at: &Moment) -> bool {
        let upper = |word: u64| (word >> 32) as u32;
        upper(at.seen_end).wrapping_sub(self.0[1]) <= upper(limit)
    }
}

/// A time, and the configured spans, in the units of an entry.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Time,
    seen: u64,
    /// `seen` with all lower bits set, so that subtracting a whole entry never borrows from it.
    seen_end: u64,
    lock: u16,
    guard: u16,
    /// Above this age a sign of life is written down.
    pub refresh: u64,
    /// Above this age a route has aged out.
    pub ageing: u64,
    /// Above this age no neighbour can still have a route that it learnt through us.
    pub retention: u64,
}

impl Moment {
    /// The age, 34 to 67 ms, at which a route is no longer "just repaired".
    const SETTLED: u64 = 2 << SEEN_SHIFT;

    pub fn new(now: Time, ageing: Duration, guard: Duration) -> Self {
        let age = |span: Duration| {
            ((span.as_nanos() >> SEEN_UNIT) as u64) << SEEN_SHIFT | ((1 << SEEN_SHIFT) - 1)
        };
        let retention = Self::retention_time(ageing, guard);
        let refresh = (ageing / 32).min(Duration::from_secs(8));
        let ageing = ageing + refresh + Duration::from_nanos(1 << SEEN_UNIT);
        let mut moment = Self {
            now,
            seen: 0,
            seen_end: 0,
            lock: 0,
            guard: ((guard.as_nanos() >> LOCK_UNIT) as u16) << LOCK_TIME_SCALE,
            refresh: age(refresh),
            ageing: age(ageing),
            retention: age(retention),
        };
        moment.advance(now);
        moment
    }

    /// Twice the life of a route: a neighbour may learn from us until ours ends, and keep it as long.
    pub fn retention_time(ageing: Duration, guard: Duration) -> Duration {
        2 * (ageing + ageing / 32) + guard + Duration::from_secs(1)
    }

    #[inline]
    pub fn advance(&mut self, now: Time) {
        self.now = now;
        self.seen = now.as_nanos() >> SEEN_UNIT << SEEN_SHIFT;
        self.seen_end = self.seen | ((1 << SEEN_SHIFT) - 1);
        self.lock = ((now.as_nanos() >> LOCK_UNIT) as u16) << LOCK_TIME_SCALE;
    }
}
