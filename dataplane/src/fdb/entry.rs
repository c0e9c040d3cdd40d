//! All that the table knows of one host, in one word, so that it changes atomically.
//!
//! | Bits  | Field                                                                   |
//! |-------|-------------------------------------------------------------------------|
//! | 0-5   | port                                                                    |
//! | 6     | pinned: static, so neither aged, flushed nor moved                      |
//! | 7     | lost: no route any more, but neighbours may still route through us      |
//! | 8     | a note: on a route, that it was just repaired; if lost, by a return     |
//! | 9     | the port was a core port                                                |
//! | 10-19 | the port's generation, which a flush raises                             |
//! | 20-25 | the guard lock's port, plus one                                         |
//! | 26-41 | when the lock was last used, in units of 4 ms                           |
//! | 42-63 | when the host was last seen, in units of 34 ms                          |
//!
//! Both times wrap. The sweep visits every record long before they do.

use std::time::Duration;

use crate::{PortId, Settings, Time};

const PINNED: u64 = 1 << 6;
const LOST: u64 = 1 << 7;
const NOTE: u64 = 1 << 8;
const CORE: u64 = 1 << 9;
const GENERATION_SHIFT: u32 = 10;
const TAG_MASK: u64 = (1 << LOCK_PORT_SHIFT) - 1;
const LOCK_PORT_SHIFT: u32 = 20;
const LOCK_TIME_SHIFT: u32 = 26;
const SEEN_SHIFT: u32 = 42;
const LOCK_MASK: u64 = (1 << SEEN_SHIFT) - 1 - TAG_MASK;
const FUSED: u64 = 63;

/// Powers of two of a nanosecond.
const SEEN_UNIT: u32 = 25;
const LOCK_UNIT: u32 = 22;

/// Port, flags and generation. A record is a plain route exactly if it has its port's present tag.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortEpoch(pub(crate) u32);

impl PortEpoch {
    /// The tag of no record, for a port that does not forward.
    pub const NONE: Self = Self(u32::MAX);
    /// Generations run from 1, so that no record is zero.
    pub const LAST_GENERATION: u16 = 1023;

    pub fn learnt(port: PortId, core: bool, generation: u16) -> Self {
        let core = if core { CORE as u32 } else { 0 };
        Self(u32::from(port.0) | core | u32::from(generation) << GENERATION_SHIFT)
    }

    pub fn pinned(port: PortId) -> Self {
        Self(u32::from(port.0) | PINNED as u32)
    }

    /// The port, and the last two bits of its generation.
    #[inline]
    pub(crate) fn brief(self) -> u8 {
        (self.0 % 64) as u8 | ((self.0 >> GENERATION_SHIFT) as u8) << 6
    }

    /// One of 128 values, by port and by whether the record is pinned.
    #[inline(always)]
    pub fn class(self) -> usize {
        self.0 as usize % 128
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
    pub fn new(tag: PortEpoch, at: &Moment) -> Self {
        Self(u64::from(tag.0) | at.seen)
    }

    #[inline(always)]
    pub fn tag(self) -> PortEpoch {
        PortEpoch((self.0 & TAG_MASK) as u32)
    }

    /// The tag that the record would have without its note.
    #[inline]
    pub fn plain_tag(self) -> PortEpoch {
        Self(self.0 & !NOTE).tag()
    }

    #[inline(always)]
    pub fn port(self) -> PortId {
        PortId(self.0 as u8 % 64)
    }

    pub fn is_pinned(self) -> bool {
        self.0 & PINNED != 0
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

    /// The same host, seen now and reached as `tag` says. The lock stays.
    pub fn rerouted(self, tag: PortEpoch, at: &Moment) -> Self {
        Self(Self::new(tag, at).0 | self.0 & LOCK_MASK)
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

    /// The record after a sign of life. Most change nothing, so that a steady flow seldom writes.
    #[inline]
    pub fn refreshed(self, at: &Moment) -> Self {
        let age = self.age(at);
        let settled = self.is_just_repaired() && age >= Moment::SETTLED;
        if age > at.refresh || settled {
            self.rerouted(self.plain_tag(), at)
        } else {
            self
        }
    }

    /// An age to compare with the limits in [`Moment`]. Huge if another thread's clock is ahead.
    #[inline(always)]
    pub fn rough_age(self, at: &Moment) -> u64 {
        at.seen_end.wrapping_sub(self.0)
    }

    /// If they all have one tag, a record with that tag and their greatest rough age.
    #[inline(always)]
    pub fn oldest_of_one_tag(records: &[Self], at: &Moment) -> Option<Self> {
        // Vector units compare only the upper halves quickly, and those hold the whole time.
        let (first, now) = (records.first()?.0, (at.seen_end >> 32) as u32);
        let (mut differences, mut age) = (0, 0);
        for record in records {
            differences |= record.0 ^ first;
            age = now.wrapping_sub((record.0 >> 32) as u32).max(age);
        }
        (differences & TAG_MASK == 0)
            .then(|| Self(u64::from(now.wrapping_sub(age)) << 32 | first & TAG_MASK))
    }

    /// As [`Self::rough_age`], but zero for a record from the near future.
    #[inline]
    pub fn age(self, at: &Moment) -> u64 {
        let age = self.rough_age(at);
        if age > u64::MAX / 32 * 31 { 0 } else { age }
    }

    pub fn time_since_seen(self, at: &Moment) -> Duration {
        Duration::from_nanos(self.age(at) >> SEEN_SHIFT << SEEN_UNIT)
    }

    /// The lock, if the guard time has not passed.
    #[inline]
    pub fn lock(self, at: &Moment) -> Option<Lock> {
        // Times up to a quarter of the range ahead are another thread's, or we were stalled.
        const AHEAD: u16 = 1 << 14;
        let age = at.lock.wrapping_sub((self.0 >> LOCK_TIME_SHIFT) as u16);
        match self.0 >> LOCK_PORT_SHIFT & 63 {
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
        Self(self.unlocked().0 | holder << LOCK_PORT_SHIFT | u64::from(at.lock) << LOCK_TIME_SHIFT)
    }

    pub fn unlocked(self) -> Self {
        Self(self.0 & !LOCK_MASK)
    }
}

/// A time, and the configured spans, in the units of a record.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    pub now: Time,
    seen: u64,
    /// `seen` with all lower bits set, so that subtracting a whole record never borrows from it.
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

    pub fn new(now: Time, settings: &Settings) -> Self {
        let age = |span: Duration| {
            ((span.as_nanos() >> SEEN_UNIT) as u64) << SEEN_SHIFT | ((1 << SEEN_SHIFT) - 1)
        };
        let refresh = (settings.ageing / 32).min(Duration::from_secs(8));
        let ageing = settings.ageing + refresh + Duration::from_nanos(1 << SEEN_UNIT);
        let mut moment = Self {
            now,
            seen: 0,
            seen_end: 0,
            lock: 0,
            guard: (settings.guard.as_nanos() >> LOCK_UNIT) as u16,
            refresh: age(refresh),
            ageing: age(ageing),
            retention: age(Self::retention_time(settings)),
        };
        moment.advance(now);
        moment
    }

    /// Twice the life of a route: a neighbour may learn from us until ours ends, and keep it as long.
    pub fn retention_time(settings: &Settings) -> Duration {
        2 * (settings.ageing + settings.ageing / 32) + settings.guard + Duration::from_secs(1)
    }

    #[inline]
    pub fn advance(&mut self, now: Time) {
        self.now = now;
        self.seen = now.as_nanos() >> SEEN_UNIT << SEEN_SHIFT;
        self.seen_end = self.seen | ((1 << SEEN_SHIFT) - 1);
        self.lock = (now.as_nanos() >> LOCK_UNIT) as u16;
    }
}
