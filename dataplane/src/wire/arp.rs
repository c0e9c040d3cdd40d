//! ARP for IPv4 over Ethernet (RFC 826).

use std::net::Ipv4Addr;

use super::address::MacAddress;
use super::bytes::field;

pub(crate) const LEN: usize = 28;

// Where the fields that get rewritten are.
pub(crate) const OPERATION: usize = 6;
pub(crate) const SENDER: usize = 8;
pub(crate) const SENDER_IP: usize = 14;
pub(crate) const TARGET: usize = 18;
pub(crate) const TARGET_IP: usize = 24;

/// Ethernet, IPv4, and the lengths of their addresses.
const KIND: [u8; 6] = [0, 1, 0x08, 0, 6, 4];
const REQUEST: u16 = 1;
const REPLY: u16 = 2;

/// A view of a message, whatever it holds.
#[derive(Clone, Copy)]
pub(crate) struct ArpView<'a>(&'a [u8; LEN]);

impl<'a> ArpView<'a> {
    #[inline(always)]
    pub fn of(body: &'a [u8]) -> Option<Self> {
        body.first_chunk().map(Self)
    }

    /// Whatever the hardware type: hosts also accept that of IEEE 802.
    #[inline(always)]
    pub fn is_for_ipv4(self) -> bool {
        self.0[2..OPERATION] == KIND[2..]
    }

    #[inline(always)]
    pub fn is_for_ipv4_over_ethernet(self) -> bool {
        self.0.starts_with(&KIND)
    }

    #[inline(always)]
    pub fn operation(self) -> u16 {
        u16::from_be_bytes(field(self.0, OPERATION))
    }

    #[inline(always)]
    pub fn sender(self) -> MacAddress {
        MacAddress(field(self.0, SENDER))
    }

    #[inline(always)]
    pub fn sender_ip(self) -> Ipv4Addr {
        field(self.0, SENDER_IP).into()
    }

    #[inline(always)]
    pub fn target(self) -> MacAddress {
        MacAddress(field(self.0, TARGET))
    }

    #[inline(always)]
    pub fn target_ip(self) -> Ipv4Addr {
        field(self.0, TARGET_IP).into()
    }
}

/// A request or a reply.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Arp {
    pub is_request: bool,
    pub sender: (MacAddress, Ipv4Addr),
    pub target: (MacAddress, Ipv4Addr),
}

impl Arp {
    pub fn request(sender: (MacAddress, Ipv4Addr), wanted: Ipv4Addr) -> Self {
        Self {
            is_request: true,
            sender,
            target: (MacAddress([0; 6]), wanted),
        }
    }

    pub fn parse(body: &[u8]) -> Option<Self> {
        let arp = ArpView::of(body).filter(|arp| arp.is_for_ipv4_over_ethernet())?;
        matches!(arp.operation(), REQUEST | REPLY).then(|| Self {
            is_request: arp.operation() == REQUEST,
            sender: (arp.sender(), arp.sender_ip()),
            target: (arp.target(), arp.target_ip()),
        })
    }

    pub fn to_bytes(self) -> Vec<u8> {
        let operation = if self.is_request { REQUEST } else { REPLY };
        let mut bytes = [&KIND[..], &operation.to_be_bytes()].concat();
        for (address, ip) in [self.sender, self.target] {
            bytes.extend(address.0.iter().chain(&ip.octets()));
        }
        bytes
    }
}
