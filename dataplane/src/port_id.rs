//! Port numbers and sets of them.

use std::fmt;
use std::ops::{BitAnd, BitOr, Sub};

/// The most ports that one switch can have. A table entry has six bits for a port.
pub const MAX_PORTS: usize = 62;

/// A port's place in the configuration, from 0.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub(crate) u8);

impl PortId {
    pub const FIRST: Self = Self(0);

    pub fn new(index: usize) -> Option<Self> {
        (index < MAX_PORTS).then_some(Self(index as u8))
    }

    /// The ports of a switch that has `count` of them.
    pub fn all(count: usize) -> impl Iterator<Item = Self> {
        (0..count).map_while(Self::new)
    }

    #[inline]
    pub fn index(self) -> usize {
        usize::from(self.0 % 64)
    }
}

impl fmt::Display for PortId {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(out)
    }
}

/// A set of ports, which iterates in ascending order.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortSet(u64);

impl PortSet {
    pub const EMPTY: Self = Self(0);

    #[inline]
    pub fn insert(&mut self, port: PortId) {
        self.0 |= 1 << port.index();
    }

    #[inline]
    #[must_use]
    pub fn without(self, port: PortId) -> Self {
        Self(self.0 & !(1 << port.index()))
    }

    #[inline]
    pub fn contains(self, port: PortId) -> bool {
        self.0 >> port.index() & 1 != 0
    }

    #[inline]
    pub fn is_empty(self) -> bool {
        self.0 == 0
    }

    #[inline]
    pub fn len(self) -> usize {
        self.0.count_ones() as usize
    }

    #[inline]
    pub fn iter(self) -> impl Iterator<Item = PortId> {
        let mut bits = self.0;
        std::iter::from_fn(move || {
            let port = (bits != 0).then(|| PortId(bits.trailing_zeros() as u8))?;
            bits &= bits - 1;
            Some(port)
        })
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
        Self(self.0 & other.0)
    }
}

impl BitOr for PortSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl Sub for PortSet {
    type Output = Self;

    #[inline]
    fn sub(self, other: Self) -> Self {
        Self(self.0 & !other.0)
    }
}
