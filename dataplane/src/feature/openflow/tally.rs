//! The counts of flows, groups and buckets.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use super::Counts;
use crate::Time;
use crate::counters::Counter;

/// One worker's count of frames for a flow, a group or a bucket.
#[derive(Default)]
pub(crate) struct Tally {
    packets: Counter,
    bytes: Counter,
    last_nanos: AtomicU64,
}

impl Tally {
    #[inline(always)]
    pub fn add(&self, len: usize, now: Time) {
        self.add_many(1, len as u64, now);
    }

    #[inline(always)]
    pub fn add_many(&self, packets: u64, bytes: u64, now: Time) {
        self.packets.add(packets);
        self.bytes.add(bytes);
        self.last_nanos.store(now.as_nanos(), Relaxed);
    }

    pub fn sum<'a>(tallies: impl Iterator<Item = &'a Self>) -> Counts {
        tallies.fold(Counts::default(), |sum, tally| Counts {
            packets: sum.packets + tally.packets.get(),
            bytes: sum.bytes + tally.bytes.get(),
        })
    }

    pub fn last_used(&self) -> Time {
        Time::from_nanos(self.last_nanos.load(Relaxed))
    }
}
