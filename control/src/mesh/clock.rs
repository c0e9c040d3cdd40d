//! The mesh's shared clock, whose stamps number floods and order the offers of a route.
//!
//! Each switch sets its clock forward to the latest that it hears. Freedom from loops needs only
//! that all agree on the order of two stamps; closeness to real time lets old messages be told.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::RandomState;
use hashbrown::HashMap;
use swerve_dataplane::{MacAddress, Time};

/// Older messages are dropped, so nothing has to be remembered for much longer.
const MAX_AGE: Duration = Duration::from_secs(2);
/// How long a stamp is remembered after it was last met.
pub const MEMORY: Duration = Duration::from_secs(3);
/// The most floods that are remembered. Past it, new ones are dropped.
const MAX_SEEN: usize = 1 << 18;
/// Over 2,000 years, which no two wall clocks are apart. A jump of near half the clock's range would
/// leave switches unable to tell earlier from later.
const LONGEST_JUMP_MICROS: i64 = 1 << 56;
/// Two hellos in a row, of one clock, are no further apart.
const HELLO_GAP: Duration = Duration::from_secs(60);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Stamp {
    /// Microseconds. It wraps, so that no forged value can use it up.
    pub time: u64,
    pub origin: MacAddress,
}

impl Stamp {
    pub fn is_after(self, other: Option<Self>) -> bool {
        other.is_none_or(|other| (lead(self.time, other.time), self.origin) > (0, other.origin))
    }
}

fn lead(time: u64, other: u64) -> i64 {
    time.wrapping_sub(other).cast_signed()
}

pub struct MeshClock {
    origin: MacAddress,
    offset: u64,
}

impl MeshClock {
    pub fn new(origin: MacAddress, micros: u64, now: Time) -> Self {
        Self {
            origin,
            offset: micros.wrapping_sub(now.as_nanos() / 1000),
        }
    }

    pub fn read(&self, now: Time) -> u64 {
        self.offset.wrapping_add(now.as_nanos() / 1000)
    }

    /// Returns by how much the clock was set forward.
    pub fn observe(&mut self, time: u64, now: Time) -> Duration {
        let jump = lead(time, self.read(now)).max(0).cast_unsigned();
        self.offset = self.offset.wrapping_add(jump);
        Duration::from_micros(jump)
    }

    /// A stamp after all that were issued or observed here.
    pub fn issue(&mut self, now: Time) -> Stamp {
        self.offset = self.offset.wrapping_add(1);
        Stamp {
            time: self.read(now),
            origin: self.origin,
        }
    }

    /// Whether a neighbour's `time` may be followed. A clock that is absurdly far ahead must have
    /// shown that in its hello `before`, too.
    pub fn believes(&self, time: u64, before: Option<u64>, now: Time) -> bool {
        let agrees = |before| u128::from(lead(time, before).unsigned_abs()) < HELLO_GAP.as_micros();
        (-LONGEST_JUMP_MICROS..=LONGEST_JUMP_MICROS).contains(&lead(time, self.read(now)))
            || before.is_some_and(agrees)
    }

    pub fn is_too_old(&self, stamp: Stamp, now: Time) -> bool {
        lead(self.read(now), stamp.time) > MAX_AGE.as_micros() as i64
    }
}

/// How often each recent stamp has come by.
pub struct Seen {
    visits: HashMap<Stamp, u8, RandomState>,
    oldest_first: VecDeque<(Time, Stamp)>,
}

impl Seen {
    pub fn new(hasher: RandomState) -> Self {
        Self {
            visits: HashMap::with_hasher(hasher),
            oldest_first: VecDeque::new(),
        }
    }

    /// 1 the first time. `None` if there is no room to remember it.
    pub fn visit(&mut self, stamp: Stamp, now: Time) -> Option<u8> {
        while let Some((_, old)) = self.oldest_first.pop_front_if(|(at, _)| *at + MEMORY < now) {
            self.visits.remove(&old);
        }
        if let Some(visits) = self.visits.get_mut(&stamp) {
            *visits = visits.saturating_add(1);
            return Some(*visits);
        }
        (self.visits.len() < MAX_SEEN).then(|| {
            self.oldest_first.push_back((now, stamp));
            self.visits.insert(stamp, 1);
            1
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stamps_stay_in_order_across_the_wrap() {
        let origin = MacAddress([2, 0, 0, 0, 0, 1]);
        let mut clock = MeshClock::new(origin, u64::MAX - 1, Time::ZERO);
        let (first, second) = (clock.issue(Time::ZERO), clock.issue(Time::ZERO));
        assert_eq!((first.time, second.time), (u64::MAX, 0));
        assert!(second.is_after(Some(first)) && !first.is_after(Some(second)));
        assert!(!first.is_after(Some(first)));
        assert_eq!(clock.observe(first.time, Time::ZERO), Duration::ZERO);
        assert_eq!(clock.observe(3_000_000, Time::ZERO), Duration::from_secs(3));
        assert!(clock.is_too_old(second, Time::ZERO));
    }
}
