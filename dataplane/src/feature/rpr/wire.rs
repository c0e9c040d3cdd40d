//! The ring's header, which takes the place of an Ethernet header. `docs/rpr.md` gives the layout.
//!
//! A data frame holds a client's whole frame after it. The check is the Internet checksum, so that
//! a transit station can verify it with a few additions and mend it with one.

use strum::FromRepr;

use crate::wire::ethernet::{self, MIN_FRAME_LEN};
use crate::{Host, MacAddress, Vlan};

/// IEEE 802's second local experimental type.
pub const ETHER_TYPE: u16 = 0x88b6;
pub const HEADER_LEN: usize = 24;
/// What a ring's ports must carry beyond a client's MTU: this header, and room for a client's tag.
pub const MTU_OVERHEAD: u16 = (HEADER_LEN + ethernet::TAG_LEN) as u16;
/// The most clients in one learning frame.
pub const MAX_LESSONS: usize = 64;

const VERSION: u8 = 1;
/// The EtherType and the version.
const SIGNATURE: [u8; 3] = [(ETHER_TYPE >> 8) as u8, ETHER_TYPE as u8, VERSION];
const TTL: usize = 15;
const KIND: usize = 16;
const FLAGS: usize = 17;
const CHECK: usize = 22;
const WESTWARD: u8 = 1;
const WRAPPED: u8 = 2;
const REFLOODED: u8 = 4;

/// One direction round the ring, named after the port that its frames leave by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Ringlet {
    East = 0,
    West = 1,
}

impl Ringlet {
    pub const BOTH: [Self; 2] = [Self::East, Self::West];

    #[inline]
    pub fn other(self) -> Self {
        match self {
            Self::East => Self::West,
            Self::West => Self::East,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub enum Kind {
    Data = 1,
    Learning,
    Keepalive,
    Topology,
    EchoRequest,
    EchoReply,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Header {
    /// A station, or [`Header::EVERY_STATION`].
    pub destination: MacAddress,
    pub source: MacAddress,
    pub kind: Kind,
    pub ringlet: Ringlet,
    /// How many more stations the frame may reach.
    pub ttl: u8,
    /// The TTL with which it was sent.
    pub ttl_base: u8,
    /// A flood is for the stations that it reaches with a TTL of at most this.
    pub reach: u8,
    /// It was turned back at a dead link, which happens only once.
    pub wrapped: bool,
    /// It was sent to a station that does not have its client, and flooded from there.
    pub reflooded: bool,
}

impl Header {
    pub const EVERY_STATION: MacAddress = MacAddress([0x03, 0x53, 0x57, 0x52, 0x56, 0x01]);

    /// A flood to the next `ttl` stations.
    #[inline]
    pub fn new(kind: Kind, source: MacAddress, ringlet: Ringlet, ttl: u8) -> Self {
        Self {
            destination: Self::EVERY_STATION,
            source,
            kind,
            ringlet,
            ttl,
            ttl_base: ttl,
            reach: ttl,
            wrapped: false,
            reflooded: false,
        }
    }

    /// The same, for one station alone.
    #[inline]
    pub fn to(self, destination: MacAddress) -> Self {
        Self {
            destination,
            ..self
        }
    }

    #[inline]
    pub fn is_flood(&self) -> bool {
        self.destination.is_group()
    }

    /// `None` unless the frame begins with a sound header of this version.
    #[inline]
    pub fn parse(frame: &[u8]) -> Option<Self> {
        let bytes = frame.first_chunk().filter(|bytes| is_sound(bytes))?;
        let address = |at: usize| MacAddress(std::array::from_fn(|index| bytes[at + index]));
        let flags = bytes[FLAGS];
        let header = Self {
            destination: address(0),
            source: address(6),
            kind: Kind::from_repr(bytes[KIND])?,
            ringlet: Ringlet::BOTH[usize::from(flags & WESTWARD)],
            ttl: bytes[TTL],
            ttl_base: bytes[18],
            reach: bytes[19],
            wrapped: flags & WRAPPED != 0,
            reflooded: flags & REFLOODED != 0,
        };
        header.source.is_station().then_some(header)
    }

    #[inline]
    pub(super) fn bytes(&self) -> [u8; HEADER_LEN] {
        let flags = self.ringlet as u8
            | (u8::from(self.wrapped) * WRAPPED)
            | (u8::from(self.reflooded) * REFLOODED);
        let mut bytes = [0; HEADER_LEN];
        bytes[..6].copy_from_slice(&self.destination.0);
        bytes[6..12].copy_from_slice(&self.source.0);
        bytes[12..TTL].copy_from_slice(&SIGNATURE);
        bytes[TTL..20].copy_from_slice(&[
            self.ttl,
            self.kind as u8,
            flags,
            self.ttl_base,
            self.reach,
        ]);
        let check = !remainder(&bytes);
        bytes[CHECK..].copy_from_slice(&check.to_le_bytes());
        bytes
    }

    /// A whole frame with this header, padded to the shortest length.
    pub fn frame(&self, body: &[u8]) -> Vec<u8> {
        let mut frame = [&self.bytes(), body].concat();
        frame.resize(frame.len().max(MIN_FRAME_LEN), 0);
        frame
    }

    /// A learning frame for the first [`MAX_LESSONS`] of `clients`.
    pub fn learning_frame(&self, clients: &[Host]) -> Vec<u8> {
        let clients = &clients[..clients.len().min(MAX_LESSONS)];
        let mut body = vec![clients.len() as u8];
        for client in clients {
            body.extend(client.vlan().id().to_be_bytes());
            body.extend(client.address().0);
        }
        self.frame(&body)
    }
}

/// The valid clients that a learning frame names.
pub(super) fn lessons(frame: &[u8]) -> impl Iterator<Item = Host> {
    let (count, list) = frame[HEADER_LEN..].split_first().unwrap_or((&0, &[]));
    let listed = list.as_chunks::<8>().0.iter();
    listed
        .take(MAX_LESSONS.min((*count).into()))
        .filter_map(|&[high, low, address @ ..]| {
            let vlan = Vlan::new(u16::from_be_bytes([high, low]))?;
            let address = MacAddress(address);
            address.is_station().then(|| Host::new(vlan, address))
        })
}

/// The one's complement sum, which does not depend on byte order, with zero for all ones.
#[inline(always)]
fn remainder(bytes: &[u8; HEADER_LEN]) -> u16 {
    let words = bytes.as_chunks::<4>().0.iter();
    let sum: u64 = words.map(|word| u64::from(u32::from_le_bytes(*word))).sum();
    (sum % 0xffff) as u16
}

#[inline(always)]
fn is_sound(bytes: &[u8; HEADER_LEN]) -> bool {
    bytes[12..TTL] == SIGNATURE && remainder(bytes) == 0
}

/// Takes one from the TTL of a sound header, where it is not zero.
#[inline(always)]
pub(super) fn spend_hop(bytes: &mut [u8; HEADER_LEN]) {
    bytes[TTL] -= 1;
    let (check, carry) = u16::from_be_bytes([bytes[CHECK], bytes[CHECK + 1]]).overflowing_add(1);
    bytes[CHECK..].copy_from_slice(&(check + u16::from(carry)).to_be_bytes());
}

/// Whether this is plain data on `ringlet` between two other stations, with hops to spare.
#[inline(always)]
pub(super) fn is_transit(bytes: &[u8; HEADER_LEN], ringlet: Ringlet, station: MacAddress) -> bool {
    is_sound(bytes)
        && bytes[KIND..=FLAGS] == [Kind::Data as u8, ringlet as u8]
        && bytes[TTL] > 1
        && (bytes[0] | bytes[6]) & 1 == 0
        && bytes[6..12] != [0; 6]
        && bytes[..6] != station.0
        && bytes[6..12] != station.0
}

/// Of a frame that has a header.
#[inline]
pub(super) fn ttl(frame: &[u8]) -> u8 {
    frame[TTL]
}

#[cfg(test)]
mod tests {
    use super::*;

    const SOURCE: MacAddress = MacAddress([2, 0, 0, 0, 0, 1]);
    const TARGET: MacAddress = MacAddress([2, 0, 0, 0, 0, 3]);

    #[test]
    fn the_layout_is_fixed() {
        let header = Header::new(Kind::Data, SOURCE, Ringlet::West, 2).to(TARGET);
        let bytes = [
            2, 0, 0, 0, 0, 3, 2, 0, 0, 0, 0, 1, 0x88, 0xb6, 1, 2, 1, 1, 2, 2, 0, 0, 0x6f, 0x40,
        ];
        assert_eq!(header.bytes(), bytes);
        assert_eq!(Header::parse(&bytes), Some(header));
        assert_eq!(Header::parse(&bytes[..HEADER_LEN - 1]), None);
    }

    #[test]
    fn the_check_follows_every_hop_and_finds_every_flipped_bit() {
        for last in 0..=255 {
            let source = MacAddress([2, 0, 0, 0, last, last]);
            let header = Header::new(Kind::Data, source, Ringlet::East, 255).to(TARGET);
            let mut bytes = header.bytes();
            for ttl in (0..255).rev() {
                spend_hop(&mut bytes);
                assert_eq!(Header::parse(&bytes), Some(Header { ttl, ..header }));
            }
            for bit in 0..8 * HEADER_LEN {
                let mut damaged = header.bytes();
                damaged[bit / 8] ^= 1 << (bit % 8);
                assert_eq!(Header::parse(&damaged), None);
                assert!(!is_transit(&damaged, Ringlet::East, SOURCE));
            }
        }
    }

    #[test]
    fn only_a_frame_from_a_station_passes_in_transit() {
        let sources = [SOURCE, MacAddress::BROADCAST, MacAddress::default()];
        let passes = sources.map(|source| {
            let header = Header::new(Kind::Data, source, Ringlet::East, 9).to(TARGET);
            is_transit(&header.bytes(), Ringlet::East, MacAddress([2; 6]))
        });
        assert_eq!(passes, [true, false, false]);
    }

    #[test]
    fn a_learning_frame_gives_its_clients_and_not_its_padding() {
        let clients = [SOURCE, TARGET].map(|address| Host::new(Vlan::DEFAULT, address));
        let frame = Header::new(Kind::Learning, SOURCE, Ringlet::East, 1).learning_frame(&clients);
        assert_eq!(Vec::from_iter(lessons(&frame)), clients);
        assert_eq!(lessons(&frame[..HEADER_LEN + 12]).count(), 1);
        assert_eq!(lessons(&frame[..HEADER_LEN]).count(), 0);
    }
}
