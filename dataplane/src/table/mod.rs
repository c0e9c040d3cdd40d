//! The MAC table: one [`Record`] per host, shared by all threads without a lock.
//!
//! This module stores records. What they mean is decided in [`crate::bridge`].

mod memory;
mod record;
mod slots;
#[cfg(test)]
mod tests;

mod sync {
    pub use std::sync::atomic::{AtomicU8, AtomicU64, fence};
    /// Spins for which a writer waits for another that is inserting the same key.
    pub const PATIENCE: usize = 16;
}

use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use crossbeam::utils::CachePadded;

use crate::Host;
use memory::Buckets;
pub(crate) use memory::prefetch;
pub(crate) use record::{Lock, Moment, Record, Tag};
pub(crate) use slots::Bucket;
use slots::{MAX_REACH, NotInserted, Slots};

/// Table sizes that can be asked for.
pub const CAPACITY_RANGE: std::ops::RangeInclusive<usize> = 1..=1 << 28;
/// One hugepage of buckets. Scans pass over an empty shard without touching its memory.
const SHARD: usize = 1 << 15;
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

pub(crate) struct Table {
    slots: Slots<Buckets>,
    homes: u64,
    seeds: [u64; 2],
    capacity: usize,
    len: CachePadded<AtomicUsize>,
    shard_lens: Box<[CachePadded<AtomicUsize>]>,
}

/// Multiplies and folds the product's halves, so that every bit of `a` reaches every bit.
#[inline(always)]
pub(crate) fn mix(a: u64, b: u64) -> u64 {
    let product = u128::from(a) * u128::from(b);
    (product >> 64) as u64 ^ product as u64
}

/// Maps a hash evenly onto `0..count` by its high bits.
#[inline(always)]
pub(crate) fn spread(hash: u64, count: u64) -> usize {
    ((u128::from(hash) * u128::from(count)) >> 64) as usize
}

/// 2^64 divided by the golden ratio: an odd number with no pattern in its bits.
pub(crate) const GOLDEN: u64 = 0x9e37_79b9_7f4a_7c15;

impl Table {
    pub fn new(capacity: usize, seed: u64, hugepages: bool) -> Result<Self, TableError> {
        if !CAPACITY_RANGE.contains(&capacity) {
            return Err(TableError::Capacity(capacity));
        }
        // At one and a half keys a bucket, under 2 in 100 keys of a full table are away from home.
        let homes = (capacity * 2).div_ceil(3);
        let buckets = Buckets::new(homes + MAX_REACH, hugepages)
            .map_err(|source| TableError::Memory { capacity, source })?;
        let first_seed = mix(seed ^ GOLDEN.rotate_left(17), GOLDEN);
        Ok(Self {
            shard_lens: (0..buckets.len().div_ceil(SHARD))
                .map(|_| Default::default())
                .collect(),
            slots: Slots::new(buckets),
            homes: homes as u64,
            seeds: [first_seed, mix(first_seed ^ GOLDEN, GOLDEN) | 1],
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

    #[inline(always)]
    fn home(&self, key: u64) -> usize {
        spread(
            mix(key ^ self.seeds[0], GOLDEN).wrapping_mul(self.seeds[1]),
            self.homes,
        )
    }

    /// Where `key` nearly always is, if it is in the table at all.
    #[inline(always)]
    pub fn home_bucket(&self, key: u64) -> &Bucket {
        &self.slots.buckets()[self.home(key)]
    }

    #[inline]
    pub fn get(&self, host: Host) -> Option<Record> {
        self.slots
            .find(self.home(host.0), host.0)
            .map(|(_, word)| Record(word))
    }

    /// Replaces the host's record, or gives it one, atomically. `change` returns the new record, if
    /// any, and a result. It is called again if another thread gets in between.
    #[inline]
    pub fn update<T>(
        &self,
        host: Host,
        mut change: impl FnMut(Option<Record>) -> (Option<Record>, T),
    ) -> Result<T, TableFull> {
        let home = self.home(host.0);
        for _ in 0..ATTEMPTS {
            let found = self.slots.find(home, host.0);
            let (new, result) = change(found.map(|(_, word)| Record(word)));
            let done = match (found, new) {
                (_, None) => true,
                (Some((slot, old)), Some(new)) => old == new.0 || slot.replace(old, new.0),
                (None, Some(new)) => self.insert(home, host, new)?,
            };
            if done {
                return Ok(result);
            }
        }
        Err(TableFull)
    }

    fn insert(&self, home: usize, host: Host, record: Record) -> Result<bool, TableFull> {
        let with_one_more = |len| (len < self.capacity).then_some(len + 1);
        self.len
            .fetch_update(Relaxed, Relaxed, with_one_more)
            .map_err(|_| TableFull)?;
        match self.slots.insert(home, host.0, record.0) {
            Ok(bucket) => {
                self.shard_lens[bucket / SHARD].fetch_add(1, Relaxed);
                Ok(true)
            }
            Err(reason) => {
                self.len.fetch_sub(1, Relaxed);
                if reason == NotInserted::Raced {
                    Ok(false)
                } else {
                    Err(TableFull)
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

    /// Every record that stays in the table meanwhile, once each.
    pub fn iter(&self) -> impl Iterator<Item = (Host, Record)> {
        self.occupied(0..self.bucket_count())
            .flat_map(|bucket| self.slots.contents(bucket))
            .map(|(_, key, word)| (Host(key), Record(word)))
    }

    /// Replaces each record in `buckets` by what `revise` returns, or removes it, and then calls
    /// `revised` with the old and the new. A record that changes meanwhile is left alone.
    pub fn revise(
        &self,
        buckets: Range<usize>,
        mut revise: impl FnMut(Record) -> Option<Record>,
        mut revised: impl FnMut(Record, Option<Record>),
    ) {
        for bucket in self.occupied(buckets) {
            for (slot, _, old) in self.slots.contents(bucket) {
                match revise(Record(old)) {
                    Some(new) if new.0 != old && slot.replace(old, new.0) => {
                        revised(Record(old), Some(new));
                    }
                    None if slot.remove(old) => {
                        self.len.fetch_sub(1, Relaxed);
                        self.shard_lens[bucket / SHARD].fetch_sub(1, Relaxed);
                        revised(Record(old), None);
                    }
                    _ => {}
                }
            }
        }
    }
}
