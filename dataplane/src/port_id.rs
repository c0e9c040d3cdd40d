//! Port numbers and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Index, IndexMut, Sub};
use std::sync::atomic::{AtomicU64, Ordering::*};

/// The most ports that one switch can have. An FDB entry has one byte for the holder of its source
/// lock, and two of its values name no port.
pub const MAX_PORTS: usize = 254;

/// A bridge port's slot, from 0. A port keeps it while it exists, and a later one may then have it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub(crate) u8);

impl PortId {
    pub const FIRST: Self = Self(0);

    pub fn new(index: usize) -> Option<Self> {
        (index < MAX_PORTS).then_some(Self(index as u8))
    }

    /// The first `count` slots.
    pub fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..count).map_while(Self::new)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0)
    }
}

impl fmt::Display for PortId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// A set of ports, which iterates in ascending order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSet([u64; WORDS]);

const WORDS: usize = MAX_PORTS.div_ceil(64);

impl PortSet {
    pub const EMPTY: Self = Self([0; WORDS]);

    #[inline]
    pub fn insert(&mut self, port: PortId) {
        self.0[port.index() / 64] |= 1 << (port.index() % 64);
    }

    #[inline]
    #[must_use]
    pub fn without(self, port: PortId) -> Self {
        self - Self::only(port)
    }

    /// Made a word at a time, which keeps it in registers.
    #[inline]
    pub(crate) fn only(port: PortId) -> Self {
        let (word, bit) = (port.index() / 64, 1 << (port.index() % 64));
        Self(std::array::from_fn(|at| if at == word { bit } else { 0 }))
    }

    #[inline]
    pub fn contains(self, port: PortId) -> bool {
        self.has(port)
    }

    /// [`Self::contains`] for the per-frame paths, where a copy of the set would be too dear.
    #[inline(always)]
    pub(crate) fn has(&self, port: PortId) -> bool {
        self.0[port.index() / 64] >> (port.index() % 64) & 1 != 0
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0.iter().fold(0, |all, word| all | word) == 0
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.iter().map(|word| word.count_ones() as usize).sum()
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = PortId> {
        let ([mut bits, mut second, mut third, mut fourth], mut first_port) = (self.0, 0u8);
        std::iter::from_fn(move || {
            while bits == 0 {
                if second | third | fourth == 0 {
                    return None;
                }
                (bits, second, third, fourth) = (second, third, fourth, 0);
                first_port += 64;
            }
            let port = PortId(first_port + bits.trailing_zeros() as u8);
            bits &= bits - 1;
            Some(port)
        })
    }

    #[inline]
    fn combine(self, other: Self, words: impl Fn(u64, u64) -> u64) -> Self {
        Self(std::array::from_fn(|at| words(self.0[at], other.0[at])))
    }
}

/// A set that any thread adds to, and one takes from.
#[derive(Default)]
pub(crate) struct SharedPortSet([AtomicU64; WORDS]);

impl SharedPortSet {
    pub fn insert(&self, port: PortId) {
        self.0[port.index() / 64].fetch_or(1 << (port.index() % 64), AcqRel);
    }

    pub fn take(&self) -> PortSet {
        PortSet(self.0.each_ref().map(|word| match word.load(Acquire) {
            0 => 0,
            _ => word.swap(0, AcqRel),
        }))
    }
}

/// A value for every slot.
pub(crate) struct PerPort<T>(Box<[T; 256]>);

impl<T: Default> Default for PerPort<T> {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| T::default())))
    }
}

impl<T> Index<PortId> for PerPort<T> {
    type Output = T;

    #[inline]
    fn index(&self, port: PortId) -> &T {
        &self.0[port.index()]
    }
}

impl<T> IndexMut<PortId> for PerPort<T> {
    #[inline]
    fn index_mut(&mut self, port: PortId) -> &mut T {
        &mut self.0[port.index()]
    }
}

impl FromIterator<PortId> for PortSet {
    fn from_iter<I: IntoIterator<Item = PortId>>(ports: I) -> Self {
        let mut set = Self::EMPTY;
        ports.into_iter().for_each(|port| set.insert(port));
        set
    }
}

impl BitAnd for PortSet {
    type Output = Self;

    #[inline]
    fn bitand(self, other: Self) -> Self {
        self.combine(other, |a, b| a & b)
    }
}

impl BitOr for PortSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        self.combine(other, |a, b| a | b)
    }
}

impl Sub for PortSet {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        self.combine(other, |a, b| a & !b)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn a_set_of_any_slots_behaves_like_the_standard_one() {
        let mut random = fastrand::Rng::with_seed(1);
        for size in (0..300).step_by(3) {
            let mut pick = || PortId(random.usize(..MAX_PORTS) as u8);
            let [a, b] =
                [size % 4, size].map(|size| BTreeSet::from_iter((0..size).map(|_| pick())));
            let (left, right) = (PortSet::from_iter(a.clone()), PortSet::from_iter(b.clone()));
            for (set, model) in [
                (left | right, &a | &b),
                (left & right, &a & &b),
                (right - left, &b - &a),
                (left, a),
            ] {
                assert_eq!(Vec::from_iter(set.iter()), Vec::from_iter(model.clone()));
                assert_eq!((set.len(), set.is_empty()), (model.len(), model.is_empty()));
                for port in PortId::all(MAX_PORTS) {
                    assert_eq!(set.contains(port), model.contains(&port));
                    assert_eq!(
                        set.without(port).len(),
                        set.len() - usize::from(set.has(port))
                    );
                }
            }
        }
    }
}
