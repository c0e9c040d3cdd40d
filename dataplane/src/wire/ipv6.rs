//! IPv6 and its extension headers (RFC 8200).

use std::net::Ipv6Addr;

use super::bytes::field;

pub const HEADER_LEN: usize = 40;

// Where the fields that get rewritten are.
pub const LENGTH: usize = 4;
pub const HOP_LIMIT: usize = 7;
pub const SOURCE: usize = 8;
pub const DESTINATION: usize = 24;

pub const HOP_BY_HOP: u8 = 0;
pub const ROUTING: u8 = 43;
pub const FRAGMENT: u8 = 44;
pub const AUTHENTICATION: u8 = 51;
pub const DESTINATION_OPTIONS: u8 = 60;

/// A view of the header, whatever it holds.
#[derive(Clone, Copy)]
pub struct Ipv6Header<'a>(&'a [u8; HEADER_LEN]);

impl<'a> Ipv6Header<'a> {
    #[inline(always)]
    pub fn of(packet: &'a [u8]) -> Option<Self> {
        packet.first_chunk().map(Self)
    }

    #[inline(always)]
    pub fn is_well_formed(self) -> bool {
        self.0[0] >> 4 == 6
    }

    #[inline(always)]
    pub fn traffic_class(self) -> u8 {
        (u16::from_be_bytes(field(self.0, 0)) >> 4) as u8
    }

    #[inline(always)]
    pub fn flow_label(self) -> u32 {
        u32::from_be_bytes(field(self.0, 0)) & 0xf_ffff
    }

    #[inline(always)]
    pub fn total_len(self) -> usize {
        HEADER_LEN + usize::from(u16::from_be_bytes(field(self.0, LENGTH)))
    }

    #[inline(always)]
    pub fn next_header(self) -> u8 {
        self.0[6]
    }

    #[inline(always)]
    pub fn source(self) -> Ipv6Addr {
        field::<16>(self.0, SOURCE).into()
    }

    #[inline(always)]
    pub fn destination(self) -> Ipv6Addr {
        field::<16>(self.0, DESTINATION).into()
    }
}

/// A view of an extension header's start.
#[derive(Clone, Copy)]
pub struct Extension<'a> {
    kind: u8,
    start: &'a [u8; 4],
}

impl<'a> Extension<'a> {
    /// `kind` is what the header before names as its next.
    #[inline(always)]
    pub fn of(kind: u8, bytes: &'a [u8]) -> Option<Self> {
        bytes.first_chunk().map(|start| Self { kind, start })
    }

    /// `None` if it is no extension, but the transport's header.
    #[inline(always)]
    pub fn size(self) -> Option<usize> {
        match self.kind {
            HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => {
                Some((usize::from(self.start[1]) + 1) * 8)
            }
            AUTHENTICATION => Some((usize::from(self.start[1]) + 2) * 4),
            FRAGMENT => Some(8),
            _ => None,
        }
    }

    #[inline(always)]
    pub fn next_header(self) -> u8 {
        self.start[0]
    }

    #[inline(always)]
    pub fn is_later_fragment(self) -> bool {
        self.kind == FRAGMENT && u16::from_be_bytes(field(self.start, 2)) >> 3 != 0
    }

    /// Then the final destination, which the transport's checksum covers, is in this header.
    #[inline(always)]
    pub fn has_segments_left(self) -> bool {
        self.kind == ROUTING && self.start[3] != 0
    }
}
