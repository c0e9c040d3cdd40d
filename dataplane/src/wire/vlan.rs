//! VLAN identifiers and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};

use serde::{Deserialize, Serialize};

/// A usable 802.1Q VLAN identifier: 1 to 4094.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "i64", into = "u16")]
pub struct Vlan(pub(crate) u16);

impl Vlan {
    pub const DEFAULT: Self = Self(1);

    #[inline]
    pub fn new(id: u16) -> Option<Self> {
        (1..=4094).contains(&id).then_some(Self(id))
    }

    #[inline]
    pub fn id(self) -> u16 {
        self.0
    }
}

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("there is no VLAN {0}; use 1 to 4094")]
pub struct InvalidVlan(i64);

impl TryFrom<i64> for Vlan {
    type Error = InvalidVlan;

    fn try_from(id: i64) -> Result<Self, InvalidVlan> {
        u16::try_from(id)
            .ok()
            .and_then(Self::new)
            .ok_or(InvalidVlan(id))
    }
}

impl std::str::FromStr for Vlan {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let id: i64 = text
            .parse()
            .map_err(|_| "a VLAN is a number; use 1 to 4094")?;
        Self::try_from(id).map_err(|error| error.to_string())
    }
}

impl From<Vlan> for u16 {
    fn from(vlan: Vlan) -> u16 {
        vlan.0
    }
}

impl fmt::Display for Vlan {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[derive(Clone, PartialEq, Eq)]
pub struct VlanSet([u64; 64]);

impl VlanSet {
    pub const EMPTY: Self = Self([0; 64]);
    pub const ALL: Self = {
        let mut words = [u64::MAX; 64];
        (words[0], words[63]) = (u64::MAX << 1, u64::MAX >> 1);
        Self(words)
    };

    pub fn insert(&mut self, vlan: Vlan) {
        self.0[usize::from(vlan.0 / 64)] |= 1 << (vlan.0 % 64);
    }

    /// Inserts every VLAN from `first` to `last`, a word at a time.
    pub fn insert_range(&mut self, first: Vlan, last: Vlan) {
        for word in first.0 / 64..=last.0 / 64 {
            let low = first.0.saturating_sub(word * 64);
            let high = (last.0 - word * 64).min(63);
            self.0[usize::from(word)] |= (u64::MAX << low) & (u64::MAX >> (63 - high));
        }
    }

    #[inline]
    pub fn contains(&self, vlan: Vlan) -> bool {
        self.0[usize::from(vlan.0 / 64 % 64)] >> (vlan.0 % 64) & 1 != 0
    }

    pub fn remove(&mut self, vlan: Vlan) {
        self.0[usize::from(vlan.0 / 64)] &= !(1 << (vlan.0 % 64));
    }

    pub fn is_empty(&self) -> bool {
        *self == Self::EMPTY
    }

    pub fn len(&self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    pub fn iter(&self) -> impl Iterator<Item = Vlan> + '_ {
        let (mut at, mut left) = (0, self.0[0]);
        std::iter::from_fn(move || {
            while left == 0 && at < 63 {
                at += 1;
                left = self.0[at];
            }
            let bit = (left != 0).then(|| left.trailing_zeros())?;
            left &= left - 1;
            Some(Vlan(64 * at as u16 + bit as u16))
        })
    }

    /// A bare loop, since the simulator does this often, and in unoptimised builds too.
    fn combine(&self, other: &Self, word: impl Fn(u64, u64) -> u64) -> Self {
        let (mut all, mut at) = (Self::EMPTY, 0);
        while at < 64 {
            all.0[at] = word(self.0[at], other.0[at]);
            at += 1;
        }
        all
    }

    /// VLAN `n` is bit `n % 64` of word `n / 64`.
    pub fn words(&self) -> &[u64; 64] {
        &self.0
    }

    /// `None` if they name VLAN 0 or 4095.
    pub fn from_words(words: [u64; 64]) -> Option<Self> {
        (words[0] & 1 == 0 && words[63] >> 63 == 0).then_some(Self(words))
    }
}

impl Default for VlanSet {
    fn default() -> Self {
        Self::EMPTY
    }
}

impl BitAnd for &VlanSet {
    type Output = VlanSet;

    fn bitand(self, other: Self) -> VlanSet {
        self.combine(other, |a, b| a & b)
    }
}

impl BitOr for &VlanSet {
    type Output = VlanSet;

    fn bitor(self, other: Self) -> VlanSet {
        self.combine(other, |a, b| a | b)
    }
}

impl Sub for &VlanSet {
    type Output = VlanSet;

    fn sub(self, other: Self) -> VlanSet {
        self.combine(other, |a, b| a & !b)
    }
}

impl FromIterator<Vlan> for VlanSet {
    fn from_iter<I: IntoIterator<Item = Vlan>>(vlans: I) -> Self {
        let mut set = Self::EMPTY;
        vlans.into_iter().for_each(|vlan| set.insert(vlan));
        set
    }
}

impl fmt::Debug for VlanSet {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.debug_set().entries(self.iter().map(Vlan::id)).finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_is_its_members() {
        let ends = [1, 2, 63, 64, 65, 127, 128, 4031, 4032, 4094];
        for (first, last) in ends
            .iter()
            .flat_map(|first| ends.map(|last| (*first, last)))
        {
            let mut set = VlanSet::EMPTY;
            set.insert_range(Vlan(first), Vlan(last));
            assert_eq!(set, (first..=last).map(Vlan).collect());
            assert!(set.iter().eq((first..=last).map(Vlan)));
        }
    }
}
