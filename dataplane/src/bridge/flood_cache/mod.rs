//! The floods of the last guard time, by digest, and the port that each came by first.
//!
//! A source lock alone drops every frame of a host that moves or shares its address, and silences a
//! broadcast stream whose tree is cut. Knowing single frames, a switch takes each one's first copy
//! from whichever port brings it. For floods that it has not recorded, it falls back on the lock.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use crate::fdb::PortEpoch;
use crate::hash::{GOLDEN, spread};
use crate::{Host, MAX_PORTS, PortId, Time};

const SLOTS: usize = 7;
/// A slot is 24 bits of digest, 12 of [`Ingress`] and 28 of time.
const TIME_BITS: u32 = 28;
/// Time is in units of 2^20 ns, about 1 ms. It wraps after three days, and the sweep is sooner.
const TIME_UNIT: u32 = 20;
/// Times are compared in the upper bits of a `u32`, so that they wrap with it.
const TIME_SCALE: u32 = 32 - TIME_BITS;
/// Sources are told apart by so many hashes.
pub(super) const SOURCE_CLASSES: usize = 1024;

/// Where a flood came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Ingress(u16);

const _: () = assert!(MAX_PORTS <= Ingress::UNDECIDED.0 as usize);

impl Ingress {
    /// The flood starts here.
    pub const HERE: Self = Self(0xff);
    /// Any ring's port, since a host changes sides when the block moves.
    pub const RING: Self = Self(0x1ff);
    /// An earlier copy may have gone unrecorded.
    const UNDECIDED: Self = Self(0xfe);

    pub fn edge(port: PortId) -> Self {
        Self(port.0.into())
    }

    /// A neighbour that restarts forgets its floods, and may send one again that has come back to
    /// it. Our port has been flushed by then, and so does not take that for a host's repeat.
    pub fn core(epoch: PortEpoch) -> Self {
        Self(u16::from(epoch.port().0) | u16::from(epoch.generation() % 15 + 1) << 8)
    }

    fn of(slot: u64) -> Self {
        Self((slot >> TIME_BITS) as u16 & 0xfff)
    }
}

/// One copy of a flood.
#[derive(Clone, Copy)]
pub(crate) struct Flood {
    pub digest: u64,
    pub by: Ingress,
    /// The sender of a frame to a group. Only such frames are ever left out on purpose.
    pub source: Option<Host>,
}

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
    sources: Box<[SourceMarks]>,
}

/// For a class of sources, as slots without a digest.
#[derive(Default)]
struct SourceMarks {
    left_out: AtomicU64,
    moved: AtomicU64,
}

#[derive(Clone, Copy)]
pub(crate) struct Window {
    pub now: u32,
    guard: u32,
}

impl Window {
    /// No time has its lowest bit set.
    pub const NEVER: u32 = 1;

    #[inline]
    pub fn new(now: Time, guard: Duration) -> Self {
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

    fn stamp(self, name: u32, by: Ingress) -> u64 {
        u64::from(name) << 40 | u64::from(by.0) << TIME_BITS | u64::from(self.now >> TIME_SCALE)
    }

    /// Makes `word` a slot without a digest, of the present time.
    #[inline]
    fn touch(self, word: &AtomicU64) {
        store_if_changed(word, self.stamp(1, Ingress::HERE));
    }

    fn is_twin(self, slot: u64, name: u32) -> bool {
        (slot >> 40) as u32 == name && self.holds(slot)
    }
}

impl FloodCache {
    /// Remembers up to about 100,000 floods, fewer beside a small table.
    pub fn new(table_capacity: usize) -> Self {
        let lines = (table_capacity / 8).clamp(64, 1 << 15);
        Self {
            lines: (0..lines).map(|_| Line::default()).collect(),
            overflowed: AtomicU64::new(0),
            sources: (0..SOURCE_CLASSES)
                .map(|_| SourceMarks::default())
                .collect(),
        }
    }

    /// So many floods in a guard time seldom fill a line.
    pub fn safe_load(&self) -> usize {
        self.lines.len()
    }

    /// Whether some flood of the last guard time was left to its source lock.
    pub fn is_saturated(&self, window: Window) -> bool {
        window.holds(self.overflowed.load(SeqCst))
    }

    /// Leaves the groups' frames from this class of sources to their locks, for a guard time. Not
    /// if one has just moved, as its lock then says nothing of the floods that other ports brought.
    #[inline]
    pub fn leave_out(&self, class: usize, window: Window) -> bool {
        let marks = &self.sources[class];
        let is_settled = !window.holds(marks.moved.load(SeqCst));
        if is_settled {
            window.touch(&marks.left_out);
            window.touch(&self.overflowed);
        }
        is_settled
    }

    pub fn note_move(&self, source: Host, window: Window) {
        window.touch(&self.sources[source_class(source)].moved);
    }

    fn may_have_missed(&self, line: &Line, flood: Flood, window: Window) -> bool {
        let left_out = flood
            .source
            .map(|host| &self.sources[source_class(host)].left_out);
        let mut marks = left_out.into_iter().chain([&line.overflowed]);
        marks.any(|mark| window.holds(mark.load(SeqCst)))
    }

    /// What [`Self::arrive`] would say, and how long ago the same bytes passed, if they did.
    pub fn foresee(&self, flood: Flood, window: Window) -> (Arrival, Option<Duration>) {
        let (line, name) = self.place_of(flood.digest);
        let seen = line.slots.each_ref().map(|slot| slot.load(SeqCst));
        let Some(twin) = seen.into_iter().find(|slot| window.is_twin(*slot, name)) else {
            let has_room = seen.iter().any(|slot| !window.holds(*slot));
            return match has_room && !self.may_have_missed(line, flood, window) {
                true => (Arrival::First, None),
                false => (Arrival::Unknown, None),
            };
        };
        let age = (window.age(twin) as i32).max(0) as u64 >> TIME_SCALE << TIME_UNIT;
        (
            verdict(Ingress::of(twin), flood.by),
            Some(Duration::from_nanos(age)),
        )
    }

    #[inline]
    fn place_of(&self, digest: u64) -> (&Line, u32) {
        let line = &self.lines[spread(digest, self.lines.len() as u64)];
        (line, digest as u32 & 0xff_ffff | 1)
    }

    /// Records a flood, unless it is a copy.
    pub fn arrive(&self, flood: Flood, window: Window) -> Arrival {
        let arrival = self.claim(flood, window);
        if arrival == Arrival::Unknown {
            window.touch(&self.overflowed);
        }
        arrival
    }

    fn claim(&self, flood: Flood, window: Window) -> Arrival {
        let (line, name) = self.place_of(flood.digest);
        let is_twin = |slot: u64| window.is_twin(slot, name);

        // A failed claim means that a slot has been filled, so this many tries are enough.
        for _ in 0..SLOTS {
            let seen = line.slots.each_ref().map(|slot| slot.load(SeqCst));
            if let Some(twin) = seen.iter().position(|slot| is_twin(*slot)) {
                let first_by = Ingress::of(seen[twin]);
                let arrival = verdict(first_by, flood.by);
                if arrival != Arrival::Copy {
                    store_if_changed(&line.slots[twin], window.stamp(name, first_by));
                }
                return arrival;
            }
            let Some(free) = seen.iter().position(|slot| !window.holds(*slot)) else {
                break;
            };
            let by = if self.may_have_missed(line, flood, window) {
                Ingress::UNDECIDED
            } else {
                flood.by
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
                    verdict(by, flood.by)
                } else {
                    Arrival::Copy
                };
            }
        }
        window.touch(&line.overflowed);
        Arrival::Unknown
    }

    /// Empties the old slots in one of `parts` parts, before their times wrap and look recent.
    pub fn sweep(&self, part: usize, parts: usize, now: Time, guard: Duration) {
        let window = Window::new(now, guard);
        let share_of = |count: usize| part * count / parts..(part + 1) * count / parts;
        let sweep = |slot: &AtomicU64| {
            let old = slot.load(SeqCst);
            if window.has_outlived(old) {
                let _ = slot.compare_exchange(old, 0, SeqCst, SeqCst);
            }
        };
        for line in &self.lines[share_of(self.lines.len())] {
            line.slots.iter().for_each(sweep);
            sweep(&line.overflowed);
        }
        for marks in &self.sources[share_of(SOURCE_CLASSES)] {
            sweep(&marks.left_out);
            sweep(&marks.moved);
        }
        sweep(&self.overflowed);
    }
}

#[inline]
pub(super) fn source_class(host: Host) -> usize {
    (host.0.wrapping_mul(GOLDEN) >> (u64::BITS - SOURCE_CLASSES.ilog2())) as usize
}

/// On bytes that came `first_by` one way, and now come `by` this.
fn verdict(first_by: Ingress, by: Ingress) -> Arrival {
    match first_by {
        Ingress::UNDECIDED => Arrival::Unknown,
        _ if first_by == by || by == Ingress::HERE => Arrival::First,
        _ => Arrival::Copy,
    }
}

#[inline]
fn store_if_changed(word: &AtomicU64, value: u64) {
    if word.load(SeqCst) != value {
        word.store(value, SeqCst);
    }
}

#[cfg(test)]
mod tests;
