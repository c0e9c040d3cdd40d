//! Reclaims the slots of aged and flushed routes, a slice at a time.
//!
//! Lookups do not depend on it: they judge an entry's age and generation themselves.

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;
use std::time::Duration;

use super::barrier::WorkerBarrier;
use super::state::BridgeState;
use super::vlan_flush;
use crate::fdb::{FdbEntry, Moment};
use crate::{Host, Time};

/// Buckets looked at in one step: 256 kB, a few tens of microseconds.
const SLICE: usize = 4096;
/// Between steps when slots are wanted back soon.
const HURRIED_STEP: Duration = Duration::from_micros(500);
/// Short enough to clear every source lock before its time wraps.
const LONGEST_PASS: Duration = Duration::from_secs(20);
/// A sweeper that is this late makes up for it.
const LATE: Duration = Duration::from_secs(5);
/// Between looks at workers that have yet to hear of a VLAN's flush.
const BARRIER_STEP: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct Sweeper {
    next_bucket: usize,
    next_step: Time,
    flushes_seen: u64,
    /// Buckets still to be visited before the latest flush has been swept up.
    owed: usize,
    /// The VLAN flushes in hand. Their pass starts once no worker can learn by the old settings.
    vlan_flushes: Option<(vlan_flush::List, Option<WorkerBarrier>)>,
    /// The same as `owed`, for that pass. Other flushes do not put its end off.
    owed_to_vlans: usize,
    must_wake_workers: bool,
}

impl Sweeper {
    pub fn next_deadline(&self) -> Time {
        self.next_step
    }

    /// Whether the sweep has begun to wait for the workers. Unless woken, they take up to a second.
    pub fn poll_wake_workers(&mut self) -> bool {
        std::mem::take(&mut self.must_wake_workers)
    }

    pub(crate) fn step(&mut self, bridge: &BridgeState, now: Time) {
        let flushes = bridge.flushes.load(Acquire);
        if std::mem::replace(&mut self.flushes_seen, flushes) != flushes
            || now - self.next_step > LATE
        {
            self.hurry(bridge, now);
        }
        let awaits_workers = self.follow_vlan_flushes(bridge, now);
        if now >= self.next_step {
            let pause = self.sweep_slice(bridge, now);
            self.next_step = now + if self.owed > 0 { HURRIED_STEP } else { pause };
        }
        if awaits_workers {
            self.next_step = self.next_step.min(now + BARRIER_STEP);
        } else if self.owed_to_vlans == 0 && self.vlan_flushes.take().is_some() {
            bridge.vlan_flushes.finish();
            bridge.versions.raise();
        }
    }

    fn hurry(&mut self, bridge: &BridgeState, now: Time) {
        self.owed = bridge.table.bucket_count();
        self.next_step = self.next_step.min(now + HURRIED_STEP);
    }

    /// True while some worker has yet to hear of them.
    fn follow_vlan_flushes(&mut self, bridge: &BridgeState, now: Time) -> bool {
        let Some(list) = bridge.vlan_flushes.list() else {
            return false;
        };
        let barrier = match self.vlan_flushes.take() {
            Some((known, barrier)) if Arc::ptr_eq(&known, &list) => barrier,
            _ => {
                self.must_wake_workers = true;
                Some(bridge.versions.raise())
            }
        };
        let pending = barrier.filter(|barrier| !bridge.versions.have_passed(*barrier));
        if barrier.is_some() && pending.is_none() {
            self.hurry(bridge, now);
            self.owed_to_vlans = self.owed;
        }
        self.vlan_flushes = Some((list, pending));
        pending.is_some()
    }

    /// Returns the pause after it that makes a pass of the usual length.
    fn sweep_slice(&mut self, bridge: &BridgeState, now: Time) -> Duration {
        let (table, settings) = (&bridge.table, bridge.settings());
        let at = settings.moment(now);
        let retention =
            Moment::new(now, bridge.longest_ageing(&settings), settings.guard).retention;
        let crowded = table.len() > table.capacity() - table.capacity().div_ceil(8);
        let remember_lost = bridge.had_core_port.load(Acquire) || bridge.keeps_lost.load(Acquire);
        let revise = |host: Host, entry: FdbEntry| {
            let is_locked = entry.lock(&at).is_some();
            let entry = if is_locked { entry } else { entry.unlocked() };
            if entry.is_pinned() || bridge.is_route(host.vlan(), entry, &at) {
                return Some(entry);
            }
            let needed = remember_lost && entry.age(&at) <= retention;
            if is_locked || needed && !crowded {
                return Some(if entry.is_lost() { entry } else { entry.lost() });
            }
            if needed {
                bridge.forget_something(now, &settings);
            }
            None
        };
        let steps = table.bucket_count().div_ceil(SLICE);
        let slice = self.next_bucket..table.bucket_count().min(self.next_bucket + SLICE);
        (bridge.floods).sweep(slice.start / SLICE, steps, now, settings.guard);
        self.owed = self.owed.saturating_sub(slice.len());
        self.owed_to_vlans = self.owed_to_vlans.saturating_sub(slice.len());
        self.next_bucket = slice.end % table.bucket_count();
        table.revise(slice, revise, |old, new| bridge.recount(Some(old), new));

        let pass = match crowded {
            true => settings.guard,
            false => settings.ageing / 4,
        };
        (pass.min(LONGEST_PASS) / steps as u32).max(HURRIED_STEP)
    }
}
