//! Reading and rewriting the Ethernet header and its one 802.1Q tag.

use std::net::Ipv4Addr;

use super::address::MacAddress;
use super::arp;
use super::ipv4::Ipv4Header;
use super::vlan::Vlan;
use crate::Buffer;
use crate::hash::{GOLDEN, mix};

pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;
/// The shortest frame on a wire, without its checksum.
pub const MIN_FRAME_LEN: usize = 60;
pub(crate) const SNAP_LEN: usize = 8;

pub const ETHER_TYPE_VLAN: u16 = 0x8100;
pub const ETHER_TYPE_SERVICE_TAG: u16 = 0x88a8;
pub const ETHER_TYPE_IPV6: u16 = 0x86dd;
pub const ETHER_TYPE_IPV4: u16 = 0x0800;
pub const ETHER_TYPE_ARP: u16 = 0x0806;
pub const ETHER_TYPE_LLDP: u16 = 0x88cc;

const ADDRESSES_LEN: usize = 12;
const VLAN_ID_MASK: u16 = 0x0fff;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    pub destination: MacAddress,
    pub source: MacAddress,
    /// Priority, drop eligibility and VLAN id. Only 0x8100 counts as a tag.
    pub tag: Option<u16>,
    /// The one after the tag.
    pub ether_type: u16,
}

impl Header {
    /// `None` if the frame ends within its header.
    #[inline]
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let (destination, rest) = frame.split_first_chunk()?;
        let (source, rest) = rest.split_first_chunk()?;
        let (tag, ether_type) = match *rest {
            [0x81, 0x00, a, b, c, d, ..] => (Some(u16::from_be_bytes([a, b])), [c, d]),
            [0x81, 0x00, ..] => return None,
            [a, b, ..] => (None, [a, b]),
            _ => return None,
        };
        Some(Self {
            destination: MacAddress(*destination),
            source: MacAddress(*source),
            tag,
            ether_type: u16::from_be_bytes(ether_type),
        })
    }

    /// A whole frame with this header, padded to the shortest length.
    pub fn frame(&self, payload: &[u8]) -> Vec<u8> {
        let mut frame = Vec::with_capacity(MIN_FRAME_LEN.max(self.size() + payload.len()));
        frame.extend(self.destination.0.iter().chain(&self.source.0));
        if let Some(tag) = self.tag {
            frame.extend([ETHER_TYPE_VLAN, tag].map(u16::to_be_bytes).as_flattened());
        }
        frame.extend(self.ether_type.to_be_bytes().iter().chain(payload));
        frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
        frame
    }

    #[inline]
    pub fn size(&self) -> usize {
        HEADER_LEN + if self.tag.is_some() { TAG_LEN } else { 0 }
    }

    /// Whether the frame is LLDP for the nearest bridge.
    #[inline]
    pub fn is_lldp(&self) -> bool {
        self.ether_type == ETHER_TYPE_LLDP
            && self.destination == MacAddress::NEAREST_BRIDGE
            && self.tag.is_none()
    }

    /// The frame's VLAN on a port whose untagged VLAN is `untagged`. VLAN id 0 carries only priority.
    #[inline]
    pub fn vlan(&self, untagged: Option<Vlan>) -> Option<Vlan> {
        match self.tag.map_or(0, |tag| tag & VLAN_ID_MASK) {
            0 => untagged,
            id => Vlan::new(id),
        }
    }

    /// The destination of the IPv4 packet in `frame`, if it holds one.
    pub(crate) fn ipv4_destination(&self, frame: &[u8]) -> Option<Ipv4Addr> {
        let ip = Ipv4Header::of(frame.get(self.size()..)?)?;
        (self.ether_type == ETHER_TYPE_IPV4).then(|| ip.destination())
    }

    /// Whether the frame is ARP whose padding starts with `group`, as the mesh's searches are.
    #[inline]
    pub(crate) fn is_arp_search(&self, frame: &[u8], group: MacAddress) -> bool {
        let padding = frame.get(self.size() + arp::LEN..);
        self.ether_type == ETHER_TYPE_ARP && padding.is_some_and(|it| it.starts_with(&group.0))
    }

    /// Tells one frame from another, whether or not a link tags, pads or marks it.
    pub(crate) fn digest(&self, frame: &[u8], vlan: Vlan, seed: u64) -> u64 {
        let step = |hash: u64, pair: &[u8; 16]| {
            let pair = u128::from_le_bytes(*pair);
            let high = (pair >> 64) as u64 ^ (seed | 1) ^ !GOLDEN;
            mix(pair as u64 ^ hash ^ GOLDEN, high)
        };
        // Sequence numbers and checksums are near the start, or at the very end.
        let mut start = [0; 128];
        let body = &frame[self.size() - 2..];
        let taken = body.len().min(start.len() - ADDRESSES_LEN);
        start[..ADDRESSES_LEN].copy_from_slice(&frame[..ADDRESSES_LEN]);
        start[ADDRESSES_LEN..][..taken].copy_from_slice(&body[..taken]);
        start[6] &= !1;
        let hash = (start.as_chunks().0.iter()).fold(seed ^ u64::from(vlan.id()), step);
        let end = body.last_chunk().filter(|_| taken < body.len());
        let hash = end.map_or(hash, |end| step(hash ^ body.len() as u64, end));
        mix(hash, GOLDEN)
    }
}

/// The EtherType of an LLC frame whose `body` begins with the SNAP header of RFC 1042.
#[inline]
pub(crate) fn snap_type(body: &[u8]) -> Option<u16> {
    match *body.first_chunk::<SNAP_LEN>()? {
        [0xaa, 0xaa, 3, 0, 0, 0, high, low] => Some(u16::from_be_bytes([high, low])),
        _ => None,
    }
}

/// A tag for `vlan`, with the priority bits of `tag`.
#[inline]
pub(crate) fn with_vlan(tag: u16, vlan: Vlan) -> u16 {
    tag & !VLAN_ID_MASK | vlan.id()
}

/// Makes a frame, now `tagged` or not, carry `wanted` as its tag or none. Priority bits stay.
/// False if the buffer is shared or has no headroom.
#[must_use]
#[inline]
pub(crate) fn retag(frame: &mut impl Buffer, tagged: bool, wanted: Option<Vlan>) -> bool {
    if !tagged && (wanted.is_none() || !frame.grow_front(TAG_LEN)) {
        return wanted.is_none();
    }
    let bytes = frame
        .bytes_mut()
        .and_then(<[u8]>::first_chunk_mut::<{ ADDRESSES_LEN + TAG_LEN }>);
    let Some(bytes) = bytes else { return false };
    let Some(vlan) = wanted else {
        bytes.copy_within(..ADDRESSES_LEN, TAG_LEN);
        return frame.shrink_front(TAG_LEN);
    };
    let old = if tagged {
        u16::from_be_bytes([bytes[14], bytes[15]])
    } else {
        0
    };
    if !tagged {
        bytes.copy_within(TAG_LEN.., 0);
    }
    let tag = [ETHER_TYPE_VLAN, with_vlan(old, vlan)].map(u16::to_be_bytes);
    bytes[ADDRESSES_LEN..].copy_from_slice(tag.as_flattened());
    true
}

/// Sets or clears the group bit of the source address. No host may set it, so between switches it
/// marks unicast that is being flooded, without making the frame longer. False if it is shared.
#[must_use]
pub(crate) fn set_flood_mark(frame: &mut impl Buffer, marked: bool) -> bool {
    let first_octet = frame.bytes_mut().and_then(|bytes| bytes.get_mut(6));
    first_octet
        .map(|octet| *octet = *octet & !1 | u8::from(marked))
        .is_some()
}
