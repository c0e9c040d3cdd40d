//! A lock-free map from non-zero keys to words, in buckets of one cache line.
//!
//! A key lives in its home bucket or, if that was full, in one of the next few. Words change by
//! compare-and-swap. A new key is first *claimed* in a free slot, and becomes visible only after
//! its writer has seen that no twin exists, so two threads that insert one key agree on one winner.
//!
//! A writer that is held up may find its slot given to another key, with the very word that it
//! means to replace. So each word is stored with a fingerprint of its key, and the swap then fails.
//!
//! The race tests compile this file against loom's atomics, so it uses nothing else of the crate.

use std::hint::select_unpredictable;
use std::ops::Deref;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed, Release, SeqCst};

use super::sync::{AtomicU8, AtomicU64, PATIENCE, fence};

pub const WAYS: usize = 4;
/// How many buckets past its home a key may live. There must be this many past the last home.
pub const MAX_REACH: usize = 31;

const FREE: u64 = 0;
/// Set on a key whose writer is still looking for twins.
const CLAIMED: u64 = 1 << 63;
/// A claim that a twin's writer has struck out. Only its own writer frees the slot.
const STRUCK: u64 = 1 << 62;

/// The bits of a stored word that the key's fingerprint is added to. A word must have others set.
pub const FINGERPRINTED: u64 = (1 << 42) - (1 << 20);

#[inline]
fn fingerprint(key: u64) -> u64 {
    key.wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 22 & FINGERPRINTED
}

#[derive(Default)]
#[repr(C, align(64))]
pub struct Bucket {
    keys: [AtomicU64; WAYS],
    words: [AtomicU64; WAYS],
}

impl Bucket {
    /// Which slot has `key`, or a number past the last. No branch depends on the answer.
    #[inline(always)]
    pub fn way_of(&self, key: u64) -> usize {
        (0..WAYS).fold(WAYS, |way, other| {
            select_unpredictable(self.keys[other].load(Acquire) == key, other, way)
        })
    }

    /// The word of `key`, which has just been seen at `way`. Zero while it is being removed.
    /// Its [`FINGERPRINTED`] bits mean nothing: the fast path has no use for them.
    #[inline(always)]
    pub fn word_at(&self, way: usize, key: u64) -> Option<u64> {
        let word = self.words.get(way)?.load(Acquire);
        // The key is read before and after, so that a reused slot cannot lend its word to another.
        (self.keys[way].load(Acquire) == key).then_some(word)
    }

    fn cells(&self) -> impl Iterator<Item = Cell<'_>> {
        self.keys
            .iter()
            .zip(&self.words)
            .map(|(key, word)| Cell { key, word })
    }
}

#[derive(Clone, Copy)]
struct Cell<'a> {
    key: &'a AtomicU64,
    word: &'a AtomicU64,
}

impl<'a> Cell<'a> {
    /// The slot and its word, if the cell holds `key` and is not being removed.
    #[inline]
    fn holding(self, key: u64) -> Option<(Slot<'a>, u64)> {
        let slot = Slot { cell: self, key };
        Some((slot, slot.word()?))
    }
}

/// Where a key has been found.
#[derive(Clone, Copy)]
pub struct Slot<'a> {
    cell: Cell<'a>,
    key: u64,
}

impl Slot<'_> {
    /// `None` once the key has gone.
    #[inline]
    pub fn word(self) -> Option<u64> {
        let stored = self.cell.word.load(Acquire);
        (stored != 0 && self.cell.key.load(Acquire) == self.key)
            .then(|| stored ^ fingerprint(self.key))
    }

    /// False if the key's word is no longer `old`.
    #[inline]
    pub fn replace(self, old: u64, new: u64) -> bool {
        self.swap(old, new ^ fingerprint(self.key))
    }

    /// False if the key's word is no longer `old`.
    pub fn remove(self, old: u64) -> bool {
        let removed = self.swap(old, 0);
        if removed {
            self.cell.key.store(FREE, Release);
        }
        removed
    }

    #[inline]
    fn swap(self, old: u64, stored: u64) -> bool {
        let old = old ^ fingerprint(self.key);
        (self
            .cell
            .word
            .compare_exchange(old, stored, AcqRel, Relaxed))
        .is_ok()
    }
}

#[derive(Debug, PartialEq, Eq)]
pub enum NotInserted {
    /// Every slot within reach is taken.
    NoRoom,
    /// Another thread has inserted the key, or is doing so: look it up again.
    Raced,
}

pub struct Slots<M> {
    buckets: M,
    /// For each home, how far any of its keys has ever been put.
    reach: Box<[AtomicU8]>,
}

impl<M: Deref<Target = [Bucket]>> Slots<M> {
    pub fn new(buckets: M) -> Self {
        let reach = buckets.iter().map(|_| AtomicU8::new(0)).collect();
        Self { buckets, reach }
    }

    #[inline(always)]
    pub fn buckets(&self) -> &[Bucket] {
        &self.buckets
    }

    /// Whether any key of this home has ever been put in another bucket.
    #[inline(always)]
    pub fn has_overflowed(&self, home: usize) -> bool {
        self.reach[home].load(Acquire) != 0
    }

    #[inline(always)]
    pub fn find(&self, home: usize, key: u64) -> Option<(Slot<'_>, u64)> {
        // Which cell has the key is a matter of chance, so no branch should depend on it.
        let bucket = &self.buckets[home];
        let way = bucket.way_of(key);
        if let (Some(cell_key), Some(word)) = (bucket.keys.get(way), bucket.words.get(way)) {
            let cell = Cell {
                key: cell_key,
                word,
            };
            if let Some(found) = cell.holding(key) {
                return Some(found);
            }
        } else if !self.has_overflowed(home) {
            // The reach is another cache line, which most lookups do not need.
            return None;
        }
        self.search(home, key)
    }

    #[inline(never)]
    fn search(&self, home: usize, key: u64) -> Option<(Slot<'_>, u64)> {
        let cells = self.reached(home).iter().flat_map(Bucket::cells);
        (cells.filter(|cell| cell.key.load(Acquire) == key)).find_map(|cell| cell.holding(key))
    }

    /// Puts the key at `home`, unless it is there or at `other_home`. Returns the bucket that took it.
    pub fn insert(
        &self,
        [home, other_home]: [usize; 2],
        key: u64,
        word: u64,
    ) -> Result<usize, NotInserted> {
        let (bucket, slot) = self.claim(home, key)?;
        slot.word.store(word ^ fingerprint(key), Release);
        // Of two writers that have both claimed, at least one sees the other's claim.
        fence(SeqCst);
        let elsewhere = if other_home == home {
            &[]
        } else {
            self.reached(other_home)
        };
        let mut others = self
            .reached(home)
            .iter()
            .chain(elsewhere)
            .flat_map(Bucket::cells);
        let alone = others.all(|other| std::ptr::eq(other.key, slot.key) || gives_way(other, key));
        if alone
            && slot
                .key
                .compare_exchange(key | CLAIMED, key, AcqRel, Relaxed)
                .is_ok()
        {
            return Ok(bucket);
        }
        slot.word.store(0, Release);
        slot.key.swap(FREE, AcqRel);
        Err(NotInserted::Raced)
    }

    /// The slot, key and word of everything in one bucket.
    pub fn contents(&self, bucket: usize) -> impl Iterator<Item = (Slot<'_>, u64, u64)> {
        self.buckets[bucket].cells().filter_map(|slot| {
            let key = slot.key.load(Acquire);
            let visible = key != FREE && key & (CLAIMED | STRUCK) == 0;
            let (slot, word) = visible.then(|| slot.holding(key))??;
            Some((slot, key, word))
        })
    }

    fn reached(&self, home: usize) -> &[Bucket] {
        &self.buckets[home..=home + usize::from(self.reach[home].load(Acquire))]
    }

    fn claim(&self, home: usize, key: u64) -> Result<(usize, Cell<'_>), NotInserted> {
        for (distance, bucket) in self.buckets[home..].iter().take(MAX_REACH + 1).enumerate() {
            for slot in bucket.cells().filter(|slot| slot.key.load(Relaxed) == FREE) {
                if slot
                    .key
                    .compare_exchange(FREE, key | CLAIMED, AcqRel, Relaxed)
                    .is_ok()
                {
                    if distance > 0 {
                        self.reach[home].fetch_max(distance as u8, AcqRel);
                    }
                    return Ok((home + distance, slot));
                }
            }
        }
        Err(NotInserted::NoRoom)
    }
}

/// Whether `other` does not hold `key` and never will. A twin's claim gets a moment to finish and
/// is then struck out, so that a stalled writer holds nobody up.
fn gives_way(other: Cell<'_>, key: u64) -> bool {
    let mut seen = other.key.load(Acquire);
    // The wait differs by slot, so that two writers do not keep striking each other out in step.
    for _ in 0..PATIENCE * (std::ptr::from_ref(other.key).addr() / 8 % WAYS + 1) {
        if seen != key | CLAIMED {
            break;
        }
        std::hint::spin_loop();
        seen = other.key.load(Acquire);
    }
    if seen == key | CLAIMED {
        seen = other
            .key
            .compare_exchange(seen, STRUCK, AcqRel, Acquire)
            .unwrap_or_else(|now| now);
    }
    seen != key || other.holding(key).is_none()
}
