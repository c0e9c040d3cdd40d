//! Sets of leased addresses and their holders, which the control core writes and workers read.
//!
//! A binding is kept as a keyed 64-bit hash, so that one load checks it. It lies in the first slot of
//! its window that was free, and never moves: readers need no lock, and removal leaves no mark.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::fdb::prefetch;
use crate::hash::{GOLDEN, mix, spread};

/// At a quarter full, a window is as good as never full.
const SLOTS_PER_KEY: usize = 4;
const WINDOW: usize = 48;
const FREE: u64 = 0;

#[derive(Clone, Copy, Default)]
pub(super) struct BindingKey(u64);

pub(super) struct BindingSet {
    slots: Box<[AtomicU64]>,
    homes: u64,
    seeds: [u64; 2],
}

impl BindingSet {
    pub fn new(capacity: usize, seed: u64) -> Self {
        let homes = capacity * SLOTS_PER_KEY;
        let first_seed = mix(seed ^ !GOLDEN, GOLDEN);
        Self {
            slots: (0..homes + WINDOW).map(|_| AtomicU64::new(FREE)).collect(),
            homes: homes as u64,
            // With its top bit set, a seed cannot be cancelled by a host or an address.
            seeds: [first_seed, mix(first_seed, GOLDEN)].map(|seed| seed | 1 << 63),
        }
    }

    pub fn capacity(&self) -> usize {
        self.homes as usize / SLOTS_PER_KEY
    }

    /// Takes in all of a smaller set with the same seed.
    pub fn absorb(&self, smaller: &Self) {
        let keys = smaller.slots.iter().map(|slot| slot.load(Acquire));
        for key in keys.filter(|key| *key != FREE) {
            self.insert(BindingKey(key));
        }
    }

    /// That `address` belongs to `holder`, a host's key or a VLAN's id.
    #[inline(always)]
    pub fn key(&self, holder: u64, address: Ipv4Addr) -> BindingKey {
        let address = u64::from(u32::from_ne_bytes(address.octets()));
        BindingKey(mix(holder ^ self.seeds[0], address ^ self.seeds[1]).wrapping_mul(GOLDEN) | 1)
    }

    #[inline(always)]
    pub fn prefetch(&self, key: BindingKey) {
        prefetch(self.slots.as_ptr().wrapping_add(spread(key.0, self.homes)));
    }

    #[inline(always)]
    pub fn contains(&self, key: BindingKey) -> bool {
        self.find(key, key.0).is_some()
    }

    /// False if there is no room.
    pub fn insert(&self, key: BindingKey) -> bool {
        let slot = self.find(key, key.0).or_else(|| self.find(key, FREE));
        slot.map(|slot| slot.store(key.0, Release)).is_some()
    }

    pub fn remove(&self, key: BindingKey) {
        if let Some(slot) = self.find(key, key.0) {
            slot.store(FREE, Release);
        }
    }

    #[inline(always)]
    fn find(&self, key: BindingKey, value: u64) -> Option<&AtomicU64> {
        let window = &self.slots[spread(key.0, self.homes)..][..WINDOW];
        window.iter().find(|slot| slot.load(Acquire) == value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_set_holds_exactly_what_was_left_in_it() {
        const COUNT: u32 = 50_000;
        let set = BindingSet::new(COUNT as usize, 7);
        let key = |host: u32, address: u32| set.key(host.into(), Ipv4Addr::from(address));
        assert!((0..COUNT).all(|each| set.insert(key(each, each))));
        (0..COUNT)
            .step_by(2)
            .for_each(|each| set.remove(key(each, each)));
        for each in 0..COUNT {
            assert_eq!(set.contains(key(each, each)), each % 2 == 1);
            assert!(!set.contains(key(each, each + 1)));
        }
    }
}
