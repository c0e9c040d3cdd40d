//! The fields that flows match and set, and where each lies in a [`Key`].

use strum::{EnumCount, EnumIter, FromRepr};

use crate::hash::{GOLDEN, mix};
use crate::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_IPV6};
use crate::wire::protocol::{ICMPV4, ICMPV6, TCP, UDP};

/// Set in [`Field::VlanVid`] if the frame has a tag.
pub const VLAN_PRESENT: u16 = 0x1000;

/// Numbered, and valued, as OpenFlow 1.3's basic match fields (section 7.2.3.7).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, EnumCount, EnumIter, FromRepr)]
#[repr(u8)]
pub enum Field {
    /// See [`Ingress::number`](super::Ingress::number).
    InPort = 0,
    Metadata = 2,
    EthDst = 3,
    EthSrc = 4,
    EthType = 5,
    VlanVid = 6,
    VlanPcp = 7,
    IpDscp = 8,
    IpEcn = 9,
    IpProto = 10,
    Ipv4Src = 11,
    Ipv4Dst = 12,
    TcpSrc = 13,
    TcpDst = 14,
    UdpSrc = 15,
    UdpDst = 16,
    Icmpv4Type = 19,
    Icmpv4Code = 20,
    ArpOp = 21,
    ArpSpa = 22,
    ArpTpa = 23,
    ArpSha = 24,
    ArpTha = 25,
    Ipv6Src = 26,
    Ipv6Dst = 27,
    Ipv6Flabel = 28,
    Icmpv6Type = 29,
    Icmpv6Code = 30,
}

impl Field {
    /// Word, shift and width. Fields that no frame has together share a place.
    #[inline(always)]
    const fn place(self) -> (usize, u32, u32) {
        use Field::*;
        match self {
            EthDst => (0, 0, 48),
            VlanVid => (0, 48, 13),
            VlanPcp => (0, 61, 3),
            EthSrc => (1, 0, 48),
            EthType => (1, 48, 16),
            InPort => (2, 0, 32),
            IpProto => (2, 32, 8),
            IpEcn => (2, 40, 2),
            IpDscp => (2, 42, 6),
            Ipv4Src | ArpSpa => (3, 32, 32),
            Ipv4Dst | ArpTpa => (3, 0, 32),
            TcpSrc | UdpSrc | ArpOp => (4, 16, 16),
            TcpDst | UdpDst => (4, 0, 16),
            Icmpv4Type | Icmpv6Type => (4, 24, 8),
            Icmpv4Code | Icmpv6Code => (4, 16, 8),
            Ipv6Flabel => (4, 32, 20),
            Metadata => (5, 0, 64),
            Ipv6Src => (6, 0, 128),
            ArpSha => (6, 0, 48),
            Ipv6Dst => (8, 0, 128),
            ArpTha => (8, 0, 48),
        }
    }

    /// The bytes that a value takes on the wire.
    pub fn size(self) -> usize {
        match self {
            Self::Ipv6Flabel => 4,
            _ => self.place().2.div_ceil(8) as usize,
        }
    }

    /// The mask that matches one value.
    #[inline(always)]
    pub const fn exact(self) -> u128 {
        u128::MAX >> (128 - self.place().2)
    }

    pub fn is_maskable(self) -> bool {
        use Field::*;
        let address = matches!(
            self,
            EthDst | EthSrc | Ipv4Src | Ipv4Dst | Ipv6Src | Ipv6Dst
        );
        let arp = matches!(self, ArpSpa | ArpTpa | ArpSha | ArpTha);
        let port = matches!(self, TcpSrc | TcpDst | UdpSrc | UdpDst);
        address || arp || port || matches!(self, Metadata | VlanVid | Ipv6Flabel)
    }

    pub fn is_settable(self) -> bool {
        !matches!(
            self,
            Self::InPort | Self::Metadata | Self::EthType | Self::IpProto
        )
    }

    /// Whether a frame with this key has the field.
    pub(super) fn is_in(self, key: &Key) -> bool {
        use Field::*;
        let ether_type = key.get(EthType) as u16;
        let (v4, v6) = (ether_type == ETHER_TYPE_IPV4, ether_type == ETHER_TYPE_IPV6);
        let protocol = key.get(IpProto) as u8;
        match self {
            InPort | Metadata | EthDst | EthSrc | EthType | VlanVid => true,
            VlanPcp => key.get(VlanVid) != 0,
            IpDscp | IpEcn | IpProto => v4 || v6,
            Ipv4Src | Ipv4Dst => v4,
            Ipv6Src | Ipv6Dst | Ipv6Flabel => v6,
            TcpSrc | TcpDst => (v4 || v6) && protocol == TCP,
            UdpSrc | UdpDst => (v4 || v6) && protocol == UDP,
            Icmpv4Type | Icmpv4Code => v4 && protocol == ICMPV4,
            Icmpv6Type | Icmpv6Code => v6 && protocol == ICMPV6,
            ArpOp | ArpSpa | ArpTpa | ArpSha | ArpTha => ether_type == ETHER_TYPE_ARP,
        }
    }
}

/// Every field of one frame, or a mask over them.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Key(pub [u64; Key::WORDS]);

impl Key {
    pub const WORDS: usize = 10;

    #[inline(always)]
    pub fn get(&self, field: Field) -> u128 {
        match field.place() {
            (word, _, 128) => u128::from(self.0[word]) << 64 | u128::from(self.0[word + 1]),
            (word, shift, _) => u128::from(self.0[word] >> shift) & field.exact(),
        }
    }

    #[inline(always)]
    pub fn set(&mut self, field: Field, value: impl Into<u128>) {
        let value = value.into() & field.exact();
        match field.place() {
            (word, _, 128) => {
                [self.0[word], self.0[word + 1]] = [(value >> 64) as u64, value as u64]
            }
            (word, shift, _) => {
                self.0[word] &= !((field.exact() as u64) << shift);
                self.0[word] |= (value as u64) << shift;
            }
        }
    }

    /// A hash that is the same for all frames between two addresses and ports.
    pub fn conversation(&self, seed: u64) -> u64 {
        let mut key = *self;
        for field in [
            Field::InPort,
            Field::Metadata,
            Field::VlanPcp,
            Field::IpDscp,
            Field::IpEcn,
        ] {
            key.set(field, 0u8);
        }
        key.0
            .iter()
            .fold(seed, |hash, word| mix(hash ^ word, GOLDEN))
    }

    #[inline(always)]
    pub fn masked(&self, mask: &Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & mask.0[word]))
    }
}
