//! The MAC table: one [`FdbEntry`] per host, shared by all threads without a lock.
//!
//! The first addresses go to a small *near* region, and only later ones to the large *far* one. So
//! a switch with few hosts touches few pages, which keeps its lookups within the caches and the TLB.
//!
//! This module stores entries. What they mean is decided in [`crate::bridge`].

mod entry;
mod hasher;
mod memory;
mod probe;
mod slots;
#[cfg(test)]
mod tests;
mod vector;

mod sync {
    pub use std::sync::atomic::{AtomicU8, AtomicU64, fence};
    /// Spins for which a writer waits for another that is inserting the same key.
    pub const PATIENCE: usize = 16;
}

use std::ops::Range;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed, Ordering::SeqCst};

use crossbeam::utils::CachePadded;

use crate::Host;
pub(crate) use entry::{FdbEntry, Lock, Moment, PortEpoch, Summary};
use hasher::Hasher;
use memory::Buckets;
pub(crate) use memory::prefetch;
pub(crate) use probe::Probe;
use probe::{Region, Regions};
use slots::{MAX_REACH, NotInserted, Slot, Slots};
pub(crate) use vector::{Avx2, Baseline, Instructions};

/// Table sizes that can be asked for.
pub const CAPACITY_RANGE: std::ops::RangeInclusive<usize> = 1..=1 << 28;
/// A megabyte of buckets. Scans pass over an empty shard without touching its memory.
const SHARD: usize = 1 << 14;
/// How many addresses go to the near region, which is the first shard.
const NEAR_CAPACITY: usize = 20_000;
/// Attempts at one update. Each failure means that another thread's update succeeded.
const ATTEMPTS: usize = 16;

#[derive(Debug, thiserror::Error)]
pub enum TableError {
    #[error("a MAC table cannot hold {0} addresses; set mac.capacity from 1 to 268435456")]
    Capacity(usize),
    #[error("no memory for a table of {capacity} addresses ({source}); lower mac.capacity")]
    Memory {
        capacity: usize,
        source: std::io::Error,
    },
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("the MAC table is full; raise mac.capacity")]
pub struct TableFull;

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum NotUpdated {
    Full,
    /// Other threads kept changing the same host's entry. It says nothing of the table's room.
    Contended,
}

pub(crate) struct Table {
    slots: Slots<Buckets>,
    /// How many homes each region has. A small table has no far ones.
    homes: [usize; 2],
    /// Set before the first key goes to the far region.
    is_far_used: AtomicBool,
    hasher: Hasher,
    capacity: usize,
    len: CachePadded<AtomicUsize>,
    shard_lens: Box<[CachePadded<AtomicUsize>]>,
}

impl Table {
    pub fn new(capacity: usize, seed: u64, hugepages: bool) -> Result<Self, TableError> {
        if !CAPACITY_RANGE.contains(&capacity) {
            return Err(TableError::Capacity(capacity));
        }
        // At one and a half keys a bucket, under 2 in 100 keys of a full table are away from home.
        let homes_for = |keys: usize| (keys * 2).div_ceil(3);
        let (homes, count) = match capacity.saturating_sub(NEAR_CAPACITY) {
            0 => ([homes_for(capacity), 0], homes_for(capacity)),
            // Room for all, as the near region empties when its hosts go.
            _ => (
                [SHARD - MAX_REACH, homes_for(capacity)],
                SHARD + homes_for(capacity),
            ),
        };
        let buckets = Buckets::new(count + MAX_REACH, hugepages)
            .map_err(|source| TableError::Memory { capacity, source })?;

        Ok(Self {
            shard_lens: (0..buckets.len().div_ceil(SHARD))
                .map(|_| Default::default())
                .collect(),
            slots: Slots::new(buckets),
            homes,
            is_far_used: AtomicBool::new(false),
            hasher: Hasher::new(seed),
            capacity,
            len: Default::default(),
        })
    }

    pub fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    pub fn capacity(&self) -> usize {
        self.capacity
    }

    pub fn bucket_count(&self) -> usize {
        self.slots.buckets().len()
    }

    /// The key's near home and its far one.
    #[inline]
    fn homes_of(&self, key: u64) -> [usize; 2] {
        let [near, far] = self
            .homes
            .map(|homes| self.hasher.home(key, homes as u32) as usize);
        [
            near,
            if self.homes[1] == 0 {
                near
            } else {
                SHARD + far
            },
        ]
    }

    #[inline]
    fn regions(&self) -> Regions<'_> {
        let region = |first: usize, homes: usize| Region {
            buckets: &self.slots.buckets()[first..][..homes],
            hasher: self.hasher,
            is_far: first != 0,
        };
        let (near, far) = (region(0, self.homes[0]), || region(SHARD, self.homes[1]));
        let in_near = self.shard_lens[0].load(Relaxed);
        match self.len().saturating_sub(in_near) {
            in_far if in_far <= in_near / 16 || self.homes[1] == 0 => Regions::Near(near),
            in_far if in_near <= in_far / 16 => Regions::Far(far()),
            _ => Regions::Both([near, far()]),
        }
    }

    /// For a host that a probe has not found at home. `None` if it cannot be anywhere else.
    #[inline(always)]
    fn homes_if_elsewhere(&self, host: Host) -> Option<[usize; 2]> {
        if self.is_far_used.load(Relaxed) {
            return Some(self.homes_of(host.0));
        }
        let near = self.hasher.home(host.0, self.homes[0] as u32) as usize;
        self.slots.has_overflowed(near).then_some([near; 2])
    }

    #[inline(always)]
    fn find(&self, [near, far]: [usize; 2], host: Host) -> Option<(Slot<'_>, u64)> {
        if self.is_far_used.load(SeqCst)
            && let Some(found) = self.slots.find(far, host.0)
        {
            return Some(found);
        }
        self.slots.find(near, host.0)
    }

    #[inline(always)]
    pub fn get(&self, host: Host) -> Option<FdbEntry> {
        self.find(self.homes_of(host.0), host)
            .map(|(_, word)| FdbEntry(word))
    }

    /// Replaces the host's entry, or gives it one, atomically. `change` returns the new entry, if
    /// any, and a result. It is called again if another thread gets in between.
    #[inline(always)]
    pub fn update<T>(
        &self,
        host: Host,
        mut change: impl FnMut(Option<FdbEntry>) -> (Option<FdbEntry>, T),
    ) -> Result<T, NotUpdated> {
        let homes = self.homes_of(host.0);
        for _ in 0..ATTEMPTS {
            let found = self.find(homes, host);
            let (new, result) = change(found.map(|(_, word)| FdbEntry(word)));
            let done = match (found, new) {
                (_, None) => true,
                (Some((slot, old)), Some(new)) => old == new.0 || slot.replace(old, new.0),
                (None, Some(new)) => self.insert(homes, host, new)?,
            };
            if done {
                return Ok(result);
            }
        }
        Err(NotUpdated::Contended)
    }

    fn insert(
        &self,
        [near, far]: [usize; 2],
        host: Host,
        entry: FdbEntry,
    ) -> Result<bool, NotUpdated> {
        let with_one_more = |len| (len < self.capacity).then_some(len + 1);
        self.len
            .fetch_update(Relaxed, Relaxed, with_one_more)
            .map_err(|_| NotUpdated::Full)?;
        let goes_far = far != near && self.shard_lens[0].load(Relaxed) >= NEAR_CAPACITY;
        if goes_far && !self.is_far_used.load(SeqCst) {
            self.is_far_used.store(true, SeqCst);
        }
        let homes = if goes_far { [far, near] } else { [near, far] };
        match self.slots.insert(homes, host.0, entry.0) {
            Ok(bucket) => {
                self.shard_lens[bucket / SHARD].fetch_add(1, Relaxed);
                Ok(true)
            }
            Err(reason) => {
                self.len.fetch_sub(1, Relaxed);
                if reason == NotInserted::Raced {
                    Ok(false)
                } else {
                    Err(NotUpdated::Full)
                }
            }
        }
    }

    /// The buckets of `range` that lie in shards with anything in them.
    fn occupied(&self, range: Range<usize>) -> impl Iterator<Item = usize> {
        (range.start / SHARD..range.end.div_ceil(SHARD))
            .filter(|shard| self.shard_lens[*shard].load(Relaxed) != 0)
            .flat_map(move |shard| {
                range.start.max(shard * SHARD)..range.end.min((shard + 1) * SHARD)
            })
    }

    /// Every entry that stays in the table meanwhile, once each.
    pub fn iter(&self) -> impl Iterator<Item = (Host, FdbEntry)> {
        self.iter_in(0..self.bucket_count())
    }

    /// The same, of some buckets only.
    pub fn iter_in(&self, buckets: Range<usize>) -> impl Iterator<Item = (Host, FdbEntry)> {
        self.occupied(buckets)
            .flat_map(|bucket| self.slots.contents(bucket))
            .map(|(_, key, word)| (Host(key), FdbEntry(word)))
    }

    /// Replaces each entry in `buckets` by what `revise` returns, or removes it, and then calls
    /// `revised` with the old and the new. An entry that changes meanwhile is looked at again.
    pub fn revise(
        &self,
        buckets: Range<usize>,
        mut revise: impl FnMut(Host, FdbEntry) -> Option<FdbEntry>,
        mut revised: impl FnMut(FdbEntry, Option<FdbEntry>),
    ) {
        for bucket in self.occupied(buckets) {
            for (slot, key, _) in self.slots.contents(bucket) {
                while let Some(old) = slot.word() {
                    let new = revise(Host(key), FdbEntry(old));
                    match new {
                        Some(new) if new.0 == old => break,
                        Some(new) if slot.replace(old, new.0) => {}
                        None if slot.remove(old) => {
                            self.len.fetch_sub(1, Relaxed);
                            self.shard_lens[bucket / SHARD].fetch_sub(1, Relaxed);
                        }
                        _ => continue,
                    }
                    revised(FdbEntry(old), new);
                    break;
                }
            }
        }
    }
}
