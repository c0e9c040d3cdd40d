//! Looks up both addresses of every frame of a burst.
//!
//! One loop reads some frames, hashes the keys of earlier ones and fetches their buckets, and looks
//! into the buckets of yet earlier ones. So the scalar units, the vector units and the memory all
//! work at once. The loops are plain, because what is not inlined loses its vector instructions.
#![allow(unsafe_code)]

use super::hasher::Hasher;
use super::memory::prefetch_far;
use super::slots::Bucket;
use super::vector::LANES;
use super::{FdbEntry, Instructions, Summary, Table, prefetch};
use crate::{BURST, Host};

/// Frames are taken a vector at a time.
const GROUPS: usize = BURST / LANES;
/// By how many groups hashing follows reading, as a vector cannot be loaded from pending stores.
const HASH_LAG: usize = 2;
/// By how many groups the buckets are read after their fetch: from the second-level cache, and
/// from memory.
const NEAR_LAG: usize = 2;
const FAR_LAG: usize = 12;

/// The home buckets of the near region or the far one. There is at least one.
#[derive(Clone, Copy)]
pub(super) struct Region<'a> {
    pub buckets: &'a [Bucket],
    pub hasher: Hasher,
    pub is_far: bool,
}

/// Those that are worth probing for a burst: all but one that has next to no keys.
pub(super) enum Regions<'a> {
    Near(Region<'a>),
    Far(Region<'a>),
    Both([Region<'a>; 2]),
}

/// Keys, and what the table had for them: of the sources, then of the destinations. It is kept
/// between bursts, to save clearing it.
#[repr(C, align(64))]
pub(crate) struct Probe {
    pub keys: [[u64; BURST]; 2],
    /// [`Summary::NONE`] for a key that is not there.
    pub entries: [[Summary; BURST]; 2],
    /// The addresses of the keys' home buckets.
    homes: [[[usize; LANES]; 2]; GROUPS],
    /// For each group, a bit for each key that has not been found.
    missed: [u8; GROUPS],
}

impl Probe {
    pub fn new() -> Self {
        Self {
            keys: [[0; BURST]; 2],
            entries: [[Summary::NONE; BURST]; 2],
            homes: [[[0; LANES]; 2]; GROUPS],
            missed: [0; GROUPS],
        }
    }

    /// `read` gives a frame's two keys, each a [`Host`] or anything that is not a station's. It may
    /// be asked for a few frames beyond `count`.
    #[inline(always)]
    pub fn run(
        &mut self,
        with: impl Instructions,
        table: &Table,
        count: usize,
        read: impl FnMut(usize) -> [u64; 2],
    ) {
        let groups = count.min(BURST).div_ceil(LANES);
        let (region, far) = match table.regions() {
            Regions::Near(near) => (near, None),
            Regions::Far(far) => (far, None),
            Regions::Both([near, far]) => (near, Some(far)),
        };
        let mut is_any_missed = match region.is_far {
            true => self.peek::<true, false>(with, region, groups, read),
            false => self.peek::<false, false>(with, region, groups, read),
        };
        if let Some(far) = far.filter(|_| is_any_missed) {
            is_any_missed = self.peek::<true, true>(with, far, groups, |_| [0; 2]);
        }
        if is_any_missed {
            self.search(with, table, count);
        }
    }

    /// Looks only in home buckets, where keys nearly always are. True if some key is still missing.
    /// The second time, the keys have been read and what has been found is kept.
    #[inline(always)]
    fn peek<const FAR: bool, const AGAIN: bool>(
        &mut self,
        with: impl Instructions,
        region: Region,
        groups: usize,
        mut read: impl FnMut(usize) -> [u64; 2],
    ) -> bool {
        let (first, size) = (region.buckets.as_ptr(), region.buckets.len() as u32);
        assert!(size > 0 && groups <= GROUPS);
        let lag = HASH_LAG + groups.min(if FAR { FAR_LAG } else { NEAR_LAG });
        let mut any_missed = 0;
        for step in 0..groups + lag {
            if !AGAIN && step < groups {
                for index in [0, 1, 2, 3].map(|lane| step * LANES + lane) {
                    [self.keys[0][index], self.keys[1][index]] = read(index);
                }
            }
            let group = step.wrapping_sub(HASH_LAG);
            if group < groups {
                for side in 0..2 {
                    let keys = &self.keys[side].as_chunks().0[group];
                    self.homes[group][side] = with.homes(region.hasher, keys, size, first.addr());
                }
                for home in self.homes[group].as_flattened() {
                    // SAFETY: a reference. Otherwise lanes are moved out of vectors, which is dearer.
                    let home = first.with_addr(unsafe { std::ptr::read_volatile(home) });
                    if FAR {
                        prefetch_far(home)
                    } else {
                        prefetch(home)
                    }
                }
            }
            let group = step.wrapping_sub(lag - 1);
            if FAR && group < groups {
                for home in self.homes[group].as_flattened() {
                    prefetch(first.with_addr(*home));
                }
            }
            let group = step.wrapping_sub(lag);
            if group < groups {
                let mut missed = 0;
                for side in 0..2 {
                    let homes = self.homes[group][side];
                    // SAFETY: each was made in an earlier step, of one of the `size` buckets.
                    let buckets = homes.map(|home| unsafe { &*first.with_addr(home) });
                    let keys = &self.keys[side].as_chunks().0[group];
                    let mut words = with.words_of(buckets, keys);
                    let entries = &mut self.entries[side].as_chunks_mut::<LANES>().0[group];
                    // SAFETY: two halves are a word, and the whole array is aligned for vectors.
                    let entries = unsafe { &mut *entries.as_mut_ptr().cast::<[u64; LANES]>() };
                    for (word, entry) in words.iter_mut().zip(entries) {
                        if AGAIN && *word == 0 {
                            *word = *entry;
                        }
                        *entry = *word;
                    }
                    if side == 1 {
                        // Nobody need search for a group.
                        words = std::array::from_fn(|lane| words[lane] | keys[lane] & 1);
                    }
                    missed |= with.zeros(words) << (side * LANES);
                }
                self.missed[group] = missed;
                any_missed |= missed;
            }
        }
        any_missed != 0
    }

    /// Finds the few keys that are not at home, once their other places have been fetched.
    #[inline(always)]
    fn search(&mut self, with: impl Instructions, table: &Table, count: usize) {
        let (buckets, mut len) = (table.slots.buckets(), 0);
        let (keys, entries) = (self.keys.as_flattened(), self.entries.as_flattened_mut());
        // The homes have served, and make room for the list of these.
        let list = self.homes.as_flattened_mut().as_flattened_mut();
        let words = &self.missed.as_chunks().0[..count.div_ceil(8 * LANES)];
        for (word, missed) in words.iter().enumerate() {
            let mut missed = u64::from_le_bytes(*missed);
            while missed != 0 {
                let bit = missed.trailing_zeros() as usize;
                missed &= missed - 1;
                let index = (word * 8 + bit / 8) * LANES + bit % LANES;
                let place = bit / LANES % 2 * BURST + index % BURST;
                let host = Host(keys[place]);
                if index < count
                    && host.is_station()
                    && let Some([near, far]) = table.homes_if_elsewhere(host)
                {
                    prefetch(&buckets[near]);
                    prefetch(&buckets[far + 1]);
                    prefetch(&buckets[far + 2]);
                    list[len] = far << 32 | near << 16 | place;
                    len += 1;
                }
            }
        }
        for listed in &list[..len] {
            let (far, near, place) = (listed >> 32, listed >> 16 & 0xffff, listed & 0xffff);
            let (key, near) = (keys[place], &buckets[near]);
            let likely = [near, &buckets[far + 1], &buckets[far + 2], near];
            let [a, b, c, _] = with.words_of(likely, &[key; LANES]);
            entries[place] = match a.max(b).max(c) {
                0 => far_from_home(table, Host(key)),
                word => Summary::of(FdbEntry(word)),
            };
        }
    }
}

#[inline(never)]
fn far_from_home(table: &Table, host: Host) -> Summary {
    table.get(host).map_or(Summary::NONE, Summary::of)
}
