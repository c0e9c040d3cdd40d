//! The floods of the last guard time, by digest, and the port that each came by first.
//!
//! A source lock alone silences a broadcast stream for a guard time when its tree is cut. Knowing
//! single frames, a switch takes each one's first copy from whichever core port brings it. When
//! there are too many to remember, it falls back on the source lock.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::fdb::PortEpoch;
use crate::hash::spread;
use crate::{MAX_PORTS, Time};

const SLOTS: usize = 7;
/// A slot is 24 bits of digest, 12 of [`PortEpoch::brief`] and 28 of time.
const TIME_BITS: u32 = 28;
/// Time is in units of 2^20 ns, about 1 ms. It wraps after three days, and the sweep is sooner.
const TIME_UNIT: u32 = 20;
/// Times are compared in the upper bits of a `u32`, so that they wrap with it.
const TIME_SCALE: u32 = 32 - TIME_BITS;
/// In place of a port, for floods that start here.
const HERE: u16 = 0xff;
/// In place of a port, for floods of which an earlier copy may have found no room.
const UNDECIDED: u16 = 0xfe;
const _: () = assert!(MAX_PORTS <= UNDECIDED as usize);

#[derive(Default)]
#[repr(align(64))]
struct Line {
    slots: [AtomicU64; SLOTS],
    /// A slot without a digest: when a flood last found no room here.
    overflowed: AtomicU64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// The first copy, or the same bytes again by the same port, with no flush in between.
    First,
    /// A copy of a flood that another port brought.
    Copy,
    /// A copy might have passed unrecorded, so the source lock must decide.
    Unknown,
}

pub(crate) struct FloodCache {
    lines: Box<[Line]>,
    overflowed: AtomicU64,
}

#[derive(Clone, Copy)]
struct Window {
    now: u32,
    guard: u32,
}

impl Window {
    fn new(now: Time, guard: Duration) -> Self {
        Self {
            now: ((now.as_nanos() >> TIME_UNIT) as u32) << TIME_SCALE,
            guard: ((guard.as_nanos() >> TIME_UNIT) as u32) << TIME_SCALE,
        }
    }

    /// Another worker's clock may be ahead of ours, by as much as we were stalled.
    fn holds(self, slot: u64) -> bool {
        slot != 0 && self.age(slot).wrapping_add(self.guard) < 2 * self.guard
    }

    /// Never true of a time ahead of ours, however long we were stalled.
    fn has_outlived(self, slot: u64) -> bool {
        slot != 0 && (2 * self.guard..u32::MAX / 2).contains(&self.age(slot))
    }

    fn age(self, slot: u64) -> u32 {
        self.now.wrapping_sub((slot as u32) << TIME_SCALE)
    }

    fn stamp(self, name: u32, by: u16) -> u64 {
        u64::from(name) << 40 | u64::from(by) << TIME_BITS | u64::from(self.now >> TIME_SCALE)
    }
}

impl FloodCache {
    /// Remembers up to about 100,000 floods, fewer beside a small table.
    pub fn new(table_capacity: usize) -> Self {
        let lines = (table_capacity / 8).clamp(64, 1 << 15);
        Self {
            lines: (0..lines).map(|_| Line::default()).collect(),
            overflowed: AtomicU64::new(0),
        }
    }

    /// Whether some flood of the last guard time was left to its source lock.
    pub fn is_saturated(&self, now: Time, guard: Duration) -> bool {
        Window::new(now, guard).holds(self.overflowed.load(SeqCst))
    }

    /// False only if no such flood has passed within the guard time.
    pub fn may_hold(&self, digest: u64, now: Time, guard: Duration) -> bool {
        let (window, (line, name)) = (Window::new(now, guard), self.place_of(digest));
        let mut slots = line.slots.iter().map(|slot| slot.load(SeqCst));
        self.is_saturated(now, guard)
            || slots.any(|slot| (slot >> 40) as u32 == name && window.holds(slot))
    }

    #[inline]
    fn place_of(&self, digest: u64) -> (&Line, u32) {
        let line = &self.lines[spread(digest, self.lines.len() as u64)];
        (line, digest as u32 & 0xff_ffff | 1)
    }

    /// Notes a copy that came by the port with this epoch, or that starts here.
    ///
    /// A neighbour that restarts forgets its floods, and may send one again that has come back to
    /// it. Our port has been flushed by then, and so does not take that for a host's repeat.
    pub fn arrive(
        &self,
        digest: u64,
        port: Option<PortEpoch>,
        now: Time,
        guard: Duration,
    ) -> Arrival {
        let window = Window::new(now, guard);
        let (line, name) = self.place_of(digest);
        let by = port.map_or(HERE, PortEpoch::brief);
        let is_twin = |slot: u64| (slot >> 40) as u32 == name && window.holds(slot);
        let verdict = |by: u16| {
            if by == UNDECIDED {
                self.saturate(window)
            } else {
                Arrival::First
            }
        };

        // A failed claim means that a slot has been filled, so this many tries are enough.
        for _ in 0..SLOTS {
            let seen = line.slots.each_ref().map(|slot| slot.load(SeqCst));
            if let Some(twin) = seen.iter().position(|slot| is_twin(*slot)) {
                let first_by = (seen[twin] >> TIME_BITS) as u16 & 0xfff;
                if first_by != by && first_by != UNDECIDED && by != HERE {
                    return Arrival::Copy;
                }
                store_if_changed(&line.slots[twin], window.stamp(name, first_by));
                return verdict(first_by);
            }
            let Some(free) = seen.iter().position(|slot| !window.holds(*slot)) else {
                break;
            };
            let by = if window.holds(line.overflowed.load(SeqCst)) {
                UNDECIDED
            } else {
                by
            };
            let ours = window.stamp(name, by);
            if line.slots[free]
                .compare_exchange(seen[free], ours, SeqCst, SeqCst)
                .is_ok()
            {
                // A worker whose clock differs may have found another slot free.
                let twins = line
                    .slots
                    .iter()
                    .filter(|slot| is_twin(slot.load(SeqCst)))
                    .count();
                return if twins == 1 {
                    verdict(by)
                } else {
                    Arrival::Copy
                };
            }
        }
        store_if_changed(&line.overflowed, window.stamp(1, 0));
        self.saturate(window)
    }

    /// Empties the old slots in one of `parts` parts, before their times wrap and look recent.
    pub fn sweep(&self, part: usize, parts: usize, now: Time, guard: Duration) {
        let window = Window::new(now, guard);
        let [first, end] = [part, part + 1].map(|part| part * self.lines.len() / parts);
        let lines = self.lines[first..end].iter();
        let slots = lines.flat_map(|line| line.slots.iter().chain([&line.overflowed]));
        for slot in slots.chain([&self.overflowed]) {
            let _ = slot.fetch_update(SeqCst, SeqCst, |old| window.has_outlived(old).then_some(0));
        }
    }

    fn saturate(&self, window: Window) -> Arrival {
        store_if_changed(&self.overflowed, window.stamp(1, 0));
        Arrival::Unknown
    }
}

fn store_if_changed(word: &AtomicU64, value: u64) {
    if word.load(SeqCst) != value {
        word.store(value, SeqCst);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const GUARD: Duration = Duration::from_millis(500);

    fn arrive(floods: &FloodCache, digest: u64, port: u8, millis: u64) -> Arrival {
        floods.arrive(
            digest,
            Some(PortEpoch::learnt(crate::PortId(port), true, 1)),
            Time::from_nanos(millis * 1_000_000),
            GUARD,
        )
    }

    #[test]
    fn a_frame_belongs_to_its_first_port_for_the_guard_time() {
        let floods = FloodCache::new(1);
        assert_eq!(arrive(&floods, 2, 0, 10), Arrival::First);
        assert_eq!(arrive(&floods, 2, 1, 11), Arrival::Copy);
        assert_eq!(arrive(&floods, 4, 1, 12), Arrival::First);
        assert_eq!(arrive(&floods, 2, 0, 400), Arrival::First);
        assert_eq!(arrive(&floods, 2, 1, 890), Arrival::Copy);
        assert_eq!(arrive(&floods, 2, 1, 910), Arrival::First);
    }

    #[test]
    fn a_frame_that_may_have_passed_unrecorded_is_never_called_first() {
        let floods = FloodCache::new(1);
        for digest in 1..=SLOTS as u64 {
            assert_eq!(arrive(&floods, 2 * digest, 0, 10), Arrival::First);
        }
        assert_eq!(arrive(&floods, 100, 0, 400), Arrival::Unknown);
        // There is room again, but the line's overflow is still recent.
        assert_eq!(arrive(&floods, 100, 1, 600), Arrival::Unknown);
        assert_eq!(arrive(&floods, 102, 0, 890), Arrival::Unknown);
        assert_eq!(arrive(&floods, 102, 1, 910), Arrival::Unknown);
        assert_eq!(arrive(&floods, 104, 1, 910), Arrival::First);
    }

    #[test]
    fn a_swept_flood_does_not_come_back_when_the_clock_wraps() {
        let at = |millis: u64| Time::from_nanos(millis * 1_000_000);
        let wrap = (1 << (TIME_BITS + TIME_UNIT)) / 1_000_000;
        for (is_swept, after_wrap) in [(false, Arrival::Copy), (true, Arrival::First)] {
            let floods = FloodCache::new(1);
            for digest in 1..=SLOTS as u64 + 1 {
                arrive(&floods, 2 * digest, 0, 10_000);
            }
            // A sweeper whose clock is behind, and one that comes too soon, leave it all.
            for millis in [0, 10_400] {
                floods.sweep(0, 1, at(millis), GUARD);
            }
            assert_eq!(arrive(&floods, 2, 1, 10_400), Arrival::Copy);
            if is_swept {
                (0..3).for_each(|part| floods.sweep(part, 3, at(30_000), GUARD));
            }
            assert_eq!(floods.is_saturated(at(wrap + 10_000), GUARD), !is_swept);
            assert_eq!(arrive(&floods, 2, 1, wrap + 10_000), after_wrap);
        }
    }
}
