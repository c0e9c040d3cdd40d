//! Lookups for the fast path, split so that a bucket can be fetched long before it is read.

use super::slots::Bucket;
use super::{FdbEntry, Instructions, prefetch};
use crate::hash::{GOLDEN, mix};

pub(crate) enum Regions<'a> {
    One([Region<'a>; 1]),
    Both([Region<'a>; 2]),
}

/// The home buckets of the near region or the far one.
#[derive(Clone, Copy)]
pub(crate) struct Region<'a> {
    pub(super) buckets: &'a [Bucket],
    pub(super) hasher: Hasher,
}

impl Region<'_> {
    #[inline(always)]
    pub fn home(&self, key: u64) -> u64 {
        self.hasher.home(key, self.buckets.len() as u32)
    }

    #[inline(always)]
    pub fn prefetch(&self, home: u64) {
        prefetch(self.buckets.as_ptr().wrapping_add(home as usize));
    }

    /// Looks only in the home bucket, where a key nearly always is if the region has it.
    /// The entry's source lock cannot be read from this copy.
    #[inline(always)]
    pub fn peek(&self, with: impl Instructions, home: u64, key: u64) -> Option<FdbEntry> {
        let bucket = self.buckets.get(home as usize)?;
        bucket.word_at(with.way_of(bucket, key), key).map(FdbEntry)
    }
}

/// A seeded hash made of 32-bit multiplications, which vector units do several at a time.
#[derive(Clone, Copy)]
pub(super) struct Hasher {
    mask: u64,
    factors: [u32; 3],
}

impl Hasher {
    pub fn new(seed: u64) -> Self {
        let mut state = seed;
        let mut next = || {
            state = state.wrapping_add(GOLDEN);
            mix(state, state ^ GOLDEN.rotate_left(29))
        };
        // Odd, so that no bit is lost, and large, so that every bit reaches the upper half.
        Self {
            mask: next(),
            factors: std::array::from_fn(|_| next() as u32 | 0x8000_0001),
        }
    }

    /// One of `0..homes`.
    #[inline(always)]
    pub fn home(self, key: u64, homes: u32) -> u64 {
        let times = |value: u64, factor: u32| (value & 0xffff_ffff) * u64::from(factor);
        let key = key ^ self.mask;
        let sum = times(key, self.factors[0]).wrapping_add(times(key >> 32, self.factors[1]));
        let product = times(sum ^ sum >> 32, self.factors[2]);
        times(product ^ product >> 32, homes) >> 32
    }
}
