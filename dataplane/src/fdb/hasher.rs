//! Which bucket is a key's home.

use crate::hash::{GOLDEN, mix};

/// A seeded hash made of 32-bit multiplications, which vector units do several at a time.
#[derive(Clone, Copy)]
pub(crate) struct Hasher {
    pub mask: u64,
    pub factors: [u32; 3],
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

    /// One of `0..homes`. The vector instructions have a copy of this.
    #[inline(always)]
    pub fn home(self, key: u64, homes: u32) -> u64 {
        let times = |value: u64, factor: u32| (value & 0xffff_ffff) * u64::from(factor);
        let key = key ^ self.mask;
        let sum = times(key, self.factors[0]).wrapping_add(times(key >> 32, self.factors[1]));
        let product = times(sum ^ sum >> 32, self.factors[2]);
        times(product ^ product >> 32, homes) >> 32
    }
}
