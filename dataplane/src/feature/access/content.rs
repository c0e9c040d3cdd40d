//! What a frame holds, as far as an access node cares.

use std::net::Ipv4Addr;

use super::{CLIENT_PORT, SERVER_PORT};
use crate::MacAddress;
use crate::wire::arp::ArpView;
use crate::wire::bytes::field;
use crate::wire::ethernet::{
    ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_SERVICE_TAG, ETHER_TYPE_VLAN, HEADER_LEN, Header,
    SNAP_LEN, TAG_LEN, snap_type,
};
use crate::wire::ipv4::{self, Ipv4Header};
use crate::wire::protocol::UDP;
use crate::wire::udp::Ports;

const OTHER_TAG_TYPES: [u16; 2] = [ETHER_TYPE_SERVICE_TAG, 0x9100];
/// Up to here, the field is the length of an LLC frame.
const MAX_LENGTH_FIELD: u16 = 1500;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Content {
    /// For a DHCP server's port. Of a fragmented datagram, only the first part has a port.
    ToServer,
    ToClient,
    /// `None` if the header is cut short.
    Ipv4(Option<Ipv4Addr>),
    Arp(Option<Arp>),
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Arp {
    pub sender: MacAddress,
    pub sender_ip: Ipv4Addr,
    pub target_ip: Ipv4Addr,
}

impl Content {
    /// Looks through the wrappings that a host takes off too: priority tags and SNAP.
    pub fn of(header: &Header, frame: &[u8]) -> Self {
        let (mut ether_type, mut body) = (header.ether_type, &frame[header.size()..]);
        loop {
            let is_tag = ether_type == ETHER_TYPE_VLAN || OTHER_TAG_TYPES.contains(&ether_type);
            (ether_type, body) = match (ether_type, body) {
                (ETHER_TYPE_IPV4, _) => return Self::of_ipv4(body),
                (ETHER_TYPE_ARP, _) => return Self::Arp(Arp::parse(body)),
                (_, [high, 0, a, b, rest @ ..]) if is_tag && high & 0x0f == 0 => {
                    (u16::from_be_bytes([*a, *b]), rest)
                }
                (..=MAX_LENGTH_FIELD, _) => match snap_type(body) {
                    Some(wrapped) => (wrapped, &body[SNAP_LEN..]),
                    None => return Self::Other,
                },
                _ => return Self::Other,
            };
        }
    }

    fn of_ipv4(packet: &[u8]) -> Self {
        let Some(ip) = Ipv4Header::of(packet) else {
            return Self::Ipv4(None);
        };
        let ports = packet.get(ip.header_len()..).and_then(Ports::of);
        let ports = ports.filter(|_| ip.protocol() == UDP && !ip.is_later_fragment());
        match ports.map(Ports::destination) {
            Some(SERVER_PORT) => Self::ToServer,
            Some(CLIENT_PORT) => Self::ToClient,
            _ => Self::Ipv4(Some(ip.source())),
        }
    }
}

impl Arp {
    fn parse(body: &[u8]) -> Option<Self> {
        let arp = ArpView::of(body).filter(|arp| arp.is_for_ipv4())?;
        Some(Self {
            sender: arp.sender(),
            sender_ip: arp.sender_ip(),
            target_ip: arp.target_ip(),
        })
    }
}

/// A frame that a few comparisons show to be IPv4, and not DHCP. Most are.
pub(crate) struct Ordinary<'a> {
    head: &'a [u8; 42],
    tag_len: usize,
    ip: Ipv4Header<'a>,
}

impl<'a> Ordinary<'a> {
    #[inline(always)]
    pub fn of(frame: &'a [u8]) -> Option<Self> {
        let head = frame.first_chunk::<42>()?;
        let tag_len = usize::from(head[12..14] == [0x81, 0x00]) * TAG_LEN;
        let ether_type = u16::from_be_bytes(field(head, tag_len + 12));
        let packet = &head[HEADER_LEN + tag_len..];
        let (ip, ports) = (
            Ipv4Header::of(packet)?,
            Ports::of(&packet[ipv4::HEADER_LEN..])?,
        );
        // Whatever the protocol: a frame that only looks like DHCP gets a second look.
        let may_be_dhcp = (SERVER_PORT..=CLIENT_PORT).contains(&ports.destination());
        (ether_type == ETHER_TYPE_IPV4 && ip.is_plain() && !may_be_dhcp).then_some(Self {
            head,
            tag_len,
            ip,
        })
    }

    /// The sender's key, as [`crate::Host`] packs it. A priority tag gives VLAN 0, which no host has.
    #[inline(always)]
    pub fn host(&self, untagged: u16) -> u64 {
        let vlan = match self.tag_len {
            0 => untagged,
            _ => u16::from_be_bytes([self.head[14], self.head[15]]) & 0x0fff,
        };
        let word = u64::from_le_bytes(field(self.head, 6));
        word << 16 >> 16 | u64::from(vlan) << 48
    }

    #[inline(always)]
    pub fn source_ip(&self) -> Ipv4Addr {
        self.ip.source()
    }
}
