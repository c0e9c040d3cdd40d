//! The few operations that the seeded hashes are made of.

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
