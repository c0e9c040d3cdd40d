//! IPv4 (RFC 791).

use std::net::Ipv4Addr;

use super::bytes::field;
use super::checksum::checksum;

/// Without options.
pub const HEADER_LEN: usize = 20;

// Where the fields that get rewritten are.
pub(crate) const LENGTH: usize = 2;
pub(crate) const IDENTIFICATION: usize = 4;
pub(crate) const TIME_TO_LIVE: usize = 8;
pub(crate) const CHECKSUM: usize = 10;
pub(crate) const SOURCE: usize = 12;
pub(crate) const DESTINATION: usize = 16;

const PLAIN_START: u8 = 0x45;
const MORE_FRAGMENTS: u16 = 0x2000;
const FRAGMENT_OFFSET: u16 = 0x1fff;
const FIRST_TIME_TO_LIVE: u8 = 64;

/// A view of the header's fixed part, whatever it holds.
#[derive(Clone, Copy)]
pub struct Ipv4Header<'a>(&'a [u8; HEADER_LEN]);

impl<'a> Ipv4Header<'a> {
    #[inline(always)]
    pub fn of(packet: &'a [u8]) -> Option<Self> {
        packet.first_chunk().map(Self)
    }

    /// Whether the version is 4, and the header's length covers its fixed part.
    #[inline(always)]
    pub(crate) fn is_well_formed(self) -> bool {
        (PLAIN_START..=0x4f).contains(&self.0[0])
    }

    /// Well formed, and without options.
    #[inline(always)]
    pub(crate) fn is_plain(self) -> bool {
        self.0[0] == PLAIN_START
    }

    #[inline(always)]
    pub(crate) fn header_len(self) -> usize {
        usize::from(self.0[0] & 0x0f) * 4
    }

    #[inline(always)]
    pub(crate) fn traffic_class(self) -> u8 {
        self.0[1]
    }

    #[inline(always)]
    pub(crate) fn total_len(self) -> usize {
        u16::from_be_bytes(field(self.0, LENGTH)).into()
    }

    #[inline(always)]
    fn fragment_bits(self) -> u16 {
        u16::from_be_bytes(field(self.0, 6))
    }

    #[inline(always)]
    pub(crate) fn is_fragment(self) -> bool {
        self.fragment_bits() & (MORE_FRAGMENTS | FRAGMENT_OFFSET) != 0
    }

    /// Only a datagram's first fragment has the transport's header.
    #[inline(always)]
    pub(crate) fn is_later_fragment(self) -> bool {
        self.fragment_bits() & FRAGMENT_OFFSET != 0
    }

    #[inline(always)]
    pub fn protocol(self) -> u8 {
        self.0[9]
    }

    #[inline(always)]
    pub fn source(self) -> Ipv4Addr {
        field(self.0, SOURCE).into()
    }

    #[inline(always)]
    pub fn destination(self) -> Ipv4Addr {
        field(self.0, DESTINATION).into()
    }
}

/// An IPv4 packet whose header is sound.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    fixed: Ipv4Header<'a>,
    /// With its options.
    pub(super) header: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    /// A whole packet, and no fragment.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        Self::parse_start(bytes).filter(Self::is_whole)
    }

    /// A whole packet, or its first fragment.
    pub fn parse_start(bytes: &'a [u8]) -> Option<Self> {
        let fixed =
            Ipv4Header::of(bytes).filter(|ip| ip.is_well_formed() && !ip.is_later_fragment())?;
        let whole = bytes.get(..fixed.total_len())?;
        let (header, payload) = whole.split_at_checked(fixed.header_len())?;
        (checksum(&[header]) == [0, 0]).then_some(Self {
            fixed,
            header,
            payload,
        })
    }

    pub fn build(from: Ipv4Addr, to: Ipv4Addr, protocol: u8, payload: &[u8]) -> Vec<u8> {
        sealed(&new_header(from, to, protocol), payload)
    }

    pub fn is_whole(&self) -> bool {
        !self.fixed.is_fragment()
    }

    pub fn protocol(&self) -> u8 {
        self.fixed.protocol()
    }

    pub fn source(&self) -> Ipv4Addr {
        self.fixed.source()
    }

    pub fn destination(&self) -> Ipv4Addr {
        self.fixed.destination()
    }
}

/// Its length and checksum are left to [`sealed`].
pub(super) fn new_header(from: Ipv4Addr, to: Ipv4Addr, protocol: u8) -> Vec<u8> {
    let start = [PLAIN_START, 0, 0, 0, 0, 0, 0, 0];
    let rest = [FIRST_TIME_TO_LIVE, protocol, 0, 0];
    [&start[..], &rest, &from.octets(), &to.octets()].concat()
}

/// The packet, with the length and checksum of its header put right.
pub(super) fn sealed(header: &[u8], payload: &[u8]) -> Vec<u8> {
    let mut packet = [header, payload].concat();
    let length = packet.len() as u16;
    packet[LENGTH..][..2].copy_from_slice(&length.to_be_bytes());
    packet[CHECKSUM..][..2].fill(0);
    let sum = checksum(&[&packet[..header.len()]]);
    packet[CHECKSUM..][..2].copy_from_slice(&sum);
    packet
}
