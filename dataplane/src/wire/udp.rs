//! UDP (RFC 768).

use std::net::SocketAddrV4;

use super::bytes::field;
use super::checksum::Sum;
use super::ipv4::{self, Packet};
use super::protocol::UDP;

pub(crate) const HEADER_LEN: usize = 8;

// Where the fields that get rewritten are.
pub(crate) const LENGTH: usize = 4;
pub(crate) const CHECKSUM: usize = 6;

/// A view of the two ports with which UDP's header begins, and TCP's.
#[derive(Clone, Copy)]
pub(crate) struct Ports<'a>(&'a [u8; 4]);

impl<'a> Ports<'a> {
    #[inline(always)]
    pub fn of(transport: &'a [u8]) -> Option<Self> {
        transport.first_chunk().map(Self)
    }

    #[inline(always)]
    pub fn source(self) -> u16 {
        u16::from_be_bytes(field(self.0, 0))
    }

    #[inline(always)]
    pub fn destination(self) -> u16 {
        u16::from_be_bytes(field(self.0, 2))
    }
}

/// A UDP datagram over IPv4 whose checksum is right or absent, or the part of one in a first fragment.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub packet: Packet<'a>,
    ports: Ports<'a>,
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub fn parse(packet: Packet<'a>) -> Option<Self> {
        let header = packet.payload.first_chunk::<HEADER_LEN>()?;
        let length = u16::from_be_bytes(field(header, LENGTH));
        let (present, is_checked) = match packet.is_whole() {
            true => (
                packet.payload.get(..length.into())?,
                header[CHECKSUM..] != [0, 0],
            ),
            false => (packet.payload, false),
        };
        let payload = present.get(HEADER_LEN..)?;
        let is_sound = !is_checked || sum(packet.header, present).finish() == [0, 0];
        (packet.protocol() == UDP && is_sound).then_some(Self {
            packet,
            ports: Ports::of(header)?,
            payload,
        })
    }

    /// A whole IPv4 packet.
    pub fn build(from: SocketAddrV4, to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
        let ports = [from.port(), to.port()].map(u16::to_be_bytes);
        let header = ipv4::new_header(*from.ip(), *to.ip(), UDP);
        packet(&header, ports.as_flattened(), payload)
    }

    pub fn source_port(&self) -> u16 {
        self.ports.source()
    }

    pub fn destination_port(&self) -> u16 {
        self.ports.destination()
    }

    /// The whole IPv4 packet with another payload. Its header keeps its options.
    pub fn with_payload(&self, payload: &[u8]) -> Vec<u8> {
        packet(self.packet.header, self.ports.0, payload)
    }

    /// The longest payload for which the packet fits in `mtu`.
    pub fn room_within(&self, mtu: u16) -> usize {
        usize::from(mtu).saturating_sub(self.packet.header.len() + HEADER_LEN)
    }
}

fn packet(ip_header: &[u8], ports: &[u8], payload: &[u8]) -> Vec<u8> {
    let length = (HEADER_LEN + payload.len()) as u16;
    let mut datagram = [ports, &length.to_be_bytes(), &[0, 0], payload].concat();
    let checksum = sum(ip_header, &datagram).finish_udp();
    datagram[CHECKSUM..HEADER_LEN].copy_from_slice(&checksum);
    ipv4::sealed(ip_header, &datagram)
}

/// Of the pseudo-header and the datagram.
fn sum(ip_header: &[u8], datagram: &[u8]) -> Sum {
    let addresses = &ip_header[ipv4::SOURCE..ipv4::HEADER_LEN];
    let pseudo_header = Sum::default().over(addresses).over(&[0, UDP]);
    (pseudo_header.over(&datagram[LENGTH..CHECKSUM])).over(datagram)
}
