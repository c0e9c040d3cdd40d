//! IPv4, UDP and ARP, as far as DHCP and its relay agent need them.

use std::net::{Ipv4Addr, SocketAddrV4};

use swerve_dataplane::MacAddress;
use swerve_dataplane::frame::checksum;
use swerve_dataplane::frame::protocol::UDP;

const HEADER_LEN: usize = 20;
const UDP_HEADER_LEN: usize = 8;
const TIME_TO_LIVE: u8 = 64;
/// "More fragments" and the offset.
const FRAGMENT_BITS: u16 = 0x3fff;
/// Ethernet, IPv4, and the lengths of their addresses.
const ARP_KIND: [u8; 6] = [0, 1, 0x08, 0, 6, 4];

/// The `N` bytes at `at`, which the caller knows to be there.
pub fn field<const N: usize>(bytes: &[u8], at: usize) -> [u8; N] {
    std::array::from_fn(|index| bytes[at + index])
}

/// A whole IPv4 packet, and no fragment, whose header is sound.
#[derive(Clone, Copy)]
pub struct Packet<'a> {
    header: &'a [u8],
    pub payload: &'a [u8],
}

impl<'a> Packet<'a> {
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let fixed = bytes.first_chunk::<HEADER_LEN>()?;
        let header_len = usize::from(fixed[0] & 0x0f) * 4;
        let whole = bytes.get(..usize::from(u16::from_be_bytes(field(fixed, 2))))?;
        let (header, payload) = whole.split_at_checked(header_len)?;
        let is_whole = u16::from_be_bytes(field(fixed, 6)) & FRAGMENT_BITS == 0;
        (fixed[0] >> 4 == 4
            && header_len >= HEADER_LEN
            && is_whole
            && checksum(&[header]) == [0, 0])
        .then_some(Self { header, payload })
    }

    pub fn build(from: Ipv4Addr, to: Ipv4Addr, protocol: u8, payload: &[u8]) -> Vec<u8> {
        sealed(&new_header(from, to, protocol), payload)
    }

    pub fn protocol(&self) -> u8 {
        self.header[9]
    }

    pub fn source(&self) -> Ipv4Addr {
        field(self.header, 12).into()
    }

    pub fn destination(&self) -> Ipv4Addr {
        field(self.header, 16).into()
    }
}

/// A UDP datagram whose checksum is right, or absent.
#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub packet: Packet<'a>,
    ports: [u8; 4],
    pub payload: &'a [u8],
}

impl<'a> Datagram<'a> {
    pub fn parse(packet: Packet<'a>) -> Option<Self> {
        let header = packet.payload.first_chunk::<UDP_HEADER_LEN>()?;
        let whole = (packet.payload).get(..usize::from(u16::from_be_bytes(field(header, 4))))?;
        let payload = whole.get(UDP_HEADER_LEN..)?;
        let is_sound = header[6..] == [0, 0] || udp_checksum(packet.header, whole) == [0, 0];
        (packet.protocol() == UDP && is_sound).then_some(Self {
            packet,
            ports: field(header, 0),
            payload,
        })
    }

    /// A whole IPv4 packet.
    pub fn build(from: SocketAddrV4, to: SocketAddrV4, payload: &[u8]) -> Vec<u8> {
        let ports = [from.port(), to.port()].map(u16::to_be_bytes);
        udp_packet(
            &new_header(*from.ip(), *to.ip(), UDP),
            ports.as_flattened(),
            payload,
        )
    }

    pub fn destination_port(&self) -> u16 {
        u16::from_be_bytes(field(&self.ports, 2))
    }

    /// The whole IPv4 packet with another payload. Its header keeps its options.
    pub fn with_payload(&self, payload: &[u8]) -> Vec<u8> {
        udp_packet(self.packet.header, &self.ports, payload)
    }

    /// The longest payload for which the packet fits in `mtu`.
    pub fn room_within(&self, mtu: u16) -> usize {
        usize::from(mtu).saturating_sub(self.packet.header.len() + UDP_HEADER_LEN)
    }
}

fn new_header(from: Ipv4Addr, to: Ipv4Addr, protocol: u8) -> Vec<u8> {
    let fixed = [0x45, 0, 0, 0, 0, 0, 0, 0, TIME_TO_LIVE, protocol, 0, 0];
    [&fixed[..], &from.octets(), &to.octets()].concat()
}

/// The packet, with the length and checksum of its header put right.
fn sealed(header: &[u8], payload: &[u8]) -> Vec<u8> {
    let mut packet = [header, payload].concat();
    let length = packet.len() as u16;
    packet[2..4].copy_from_slice(&length.to_be_bytes());
    packet[10..12].fill(0);
    let sum = checksum(&[&packet[..header.len()]]);
    packet[10..12].copy_from_slice(&sum);
    packet
}

fn udp_packet(header: &[u8], ports: &[u8], payload: &[u8]) -> Vec<u8> {
    let length = (UDP_HEADER_LEN + payload.len()) as u16;
    let mut datagram = [ports, &length.to_be_bytes(), &[0, 0], payload].concat();
    let sum = udp_checksum(header, &datagram);
    // Zero would say that there is no checksum.
    datagram[6..8].copy_from_slice(&if sum == [0, 0] { [0xff; 2] } else { sum });
    sealed(header, &datagram)
}

fn udp_checksum(header: &[u8], datagram: &[u8]) -> [u8; 2] {
    checksum(&[&header[12..20], &[0, UDP], &datagram[4..6], datagram])
}

/// RFC 826, for IPv4 over Ethernet.
#[derive(Clone, Copy)]
pub struct Arp {
    pub is_request: bool,
    pub sender: (MacAddress, Ipv4Addr),
    pub target: (MacAddress, Ipv4Addr),
}

impl Arp {
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let bytes = bytes.first_chunk::<28>()?;
        let party = |at| (MacAddress(field(bytes, at)), field(bytes, at + 6).into());
        (bytes[..6] == ARP_KIND && matches!(bytes[6..8], [0, 1 | 2])).then(|| Self {
            is_request: bytes[7] == 1,
            sender: party(8),
            target: party(18),
        })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let mut bytes = [&ARP_KIND[..], &[0, if self.is_request { 1 } else { 2 }]].concat();
        for (address, ip) in [self.sender, self.target] {
            bytes.extend(address.0.iter().chain(&ip.octets()));
        }
        bytes
    }
}
