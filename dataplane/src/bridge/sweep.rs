//! Reclaims the slots of aged and flushed routes, a slice at a time.
//!
//! Lookups do not depend on it: they judge a record's age and generation themselves.

use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;

use super::Bridge;
use crate::Time;
use crate::fdb::FdbEntry;

/// Buckets looked at in one step: 256 kB, a few tens of microseconds.
const SLICE: usize = 4096;
/// Between steps when slots are wanted back soon.
const HURRIED_STEP: Duration = Duration::from_micros(500);
const LONGEST_PASS: Duration = Duration::from_secs(20);

#[derive(Default)]
pub struct Sweeper {
    next_bucket: usize,
    next_step: Time,
    flushes_seen: u64,
    /// Buckets still to be visited before the latest flush has been swept up.
    owed: usize,
}

impl Sweeper {
    pub fn next_deadline(&self) -> Time {
        self.next_step
    }

    /// Does one step, if one is due.
    pub fn run(&mut self, bridge: &Bridge, now: Time) {
        let (table, flushes) = (&bridge.table, bridge.flushes.load(Acquire));
        if std::mem::replace(&mut self.flushes_seen, flushes) != flushes {
            self.owed = table.bucket_count();
            self.next_step = self.next_step.min(now + HURRIED_STEP);
        }
        if now < self.next_step {
            return;
        }

        let (settings, at) = (bridge.settings(), bridge.moment(now));
        let crowded = table.len() > table.capacity() - table.capacity().div_ceil(8);
        let remember_lost = bridge.was_meshed.load(Acquire);
        let revise = |record: FdbEntry| {
            let is_locked = record.lock(&at).is_some();
            let record = if is_locked { record } else { record.unlocked() };
            if record.is_pinned() || bridge.is_route(record, &at) {
                return Some(record);
            }
            let needed = remember_lost && record.age(&at) <= at.retention;
            if is_locked || needed && !crowded {
                return Some(if record.is_lost() {
                    record
                } else {
                    record.lost()
                });
            }
            if needed {
                bridge.forget_something(now, &settings);
            }
            None
        };
        let slice = self.next_bucket..table.bucket_count().min(self.next_bucket + SLICE);
        self.owed = self.owed.saturating_sub(slice.len());
        self.next_bucket = slice.end % table.bucket_count();
        table.revise(slice, revise, |old, new| bridge.recount(Some(old), new));

        let pass = match crowded {
            true => settings.guard,
            false => (settings.ageing / 4).min(LONGEST_PASS),
        };
        let steps = table.bucket_count().div_ceil(SLICE) as u32;
        self.next_step = now
            + if self.owed > 0 {
                HURRIED_STEP
            } else {
                pass / steps
            }
            .max(HURRIED_STEP);
    }
}
