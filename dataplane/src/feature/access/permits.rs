//! Sets of facts about leased addresses, which the control core writes and workers read.
//!
//! A fact is kept as a keyed 64-bit hash, so that one load checks it. It lies in the first slot of
//! its window that was free, and never moves: readers need no lock, and removal leaves no mark.

use std::net::Ipv4Addr;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Release};

use crate::fdb::prefetch;
use crate::hash::{GOLDEN, mix, spread};

/// At a quarter full, a window is as good as never full.
const SLOTS_PER_FACT: usize = 4;
const WINDOW: usize = 48;
const FREE: u64 = 0;

#[derive(Clone, Copy, Default)]
pub(crate) struct BindingKey(u64);

pub(crate) struct BindingSet {
    slots: Box<[AtomicU64]>,
    homes: u64,
    seeds: [u64; 2],
}

impl BindingSet {
    pub fn new(capacity: usize, seed: u64) -> Self {
        let homes = capacity * SLOTS_PER_FACT;
        let first_seed = mix(seed ^ !GOLDEN, GOLDEN);
        Self {
            slots: (0..homes + WINDOW).map(|_| AtomicU64::new(FREE)).collect(),
            homes: homes as u64,
            // With its top bit set, a seed cannot be cancelled by a host or an address.
            seeds: [first_seed, mix(first_seed, GOLDEN)].map(|seed| seed | 1 << 63),
        }
    }

    /// That `address` belongs to `holder`, a host's key or a VLAN's id.
    #[inline(always)]
    pub fn fact(&self, holder: u64, address: Ipv4Addr) -> BindingKey {
        let address = u64::from(u32::from_ne_bytes(address.octets()));
        BindingKey(mix(holder ^ self.seeds[0], address ^ self.seeds[1]).wrapping_mul(GOLDEN) | 1)
    }

    #[inline(always)]
    pub fn prefetch(&self, fact: BindingKey) {
        prefetch(self.slots.as_ptr().wrapping_add(spread(fact.0, self.homes)));
    }

    #[inline(always)]
    pub fn contains(&self, fact: BindingKey) -> bool {
        self.find(fact, fact.0).is_some()
    }

    /// False if there is no room.
    pub fn insert(&self, fact: BindingKey) -> bool {
        let slot = self.find(fact, fact.0).or_else(|| self.find(fact, FREE));
        slot.map(|slot| slot.store(fact.0, Release)).is_some()
    }

    pub fn remove(&self, fact: BindingKey) {
        if let Some(slot) = self.find(fact, fact.0) {
            slot.store(FREE, Release);
        }
    }

    #[inline(always)]
    fn find(&self, fact: BindingKey, value: u64) -> Option<&AtomicU64> {
        let window = &self.slots[spread(fact.0, self.homes)..][..WINDOW];
        window.iter().find(|slot| slot.load(Acquire) == value)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_full_set_holds_exactly_what_was_left_in_it() {
        const COUNT: u32 = 50_000;
        let facts = BindingSet::new(COUNT as usize, 7);
        let fact = |host: u32, address: u32| facts.fact(host.into(), Ipv4Addr::from(address));
        assert!((0..COUNT).all(|each| facts.insert(fact(each, each))));
        (0..COUNT)
            .step_by(2)
            .for_each(|each| facts.remove(fact(each, each)));
        for each in 0..COUNT {
            assert_eq!(facts.contains(fact(each, each)), each % 2 == 1);
            assert!(!facts.contains(fact(each, each + 1)));
        }
    }
}
