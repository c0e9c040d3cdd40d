//! Reads a frame's fields. Those of a header that is cut short read as zero.

use super::Field::*;
use super::field::{Key, VLAN_PRESENT};
use crate::wire::ethernet::protocol::*;
use crate::wire::ethernet::{
    ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, ETHER_TYPE_SERVICE_TAG, ETHER_TYPE_VLAN,
    HEADER_LEN, SNAP_LEN, TAG_LEN, snap_type,
};

/// What frames with a length and no EtherType match as, here and in Open vSwitch.
const NO_ETHER_TYPE: u16 = 0x05ff;
/// Tags, and IPv6 extension headers, that are skipped in search of the next header.
const MAX_SKIPPED: usize = 8;
/// Ethernet, IPv4 and their address lengths (RFC 826).
const ARP_FOR_IPV4: [u8; 6] = [0, 1, 0x08, 0, 6, 4];

/// A frame's fields, and where its headers start. 0 stands for one that is not all there.
#[derive(Clone, Copy, Default)]
pub(crate) struct Headers {
    pub key: Key,
    pub network: u16,
    pub transport: u16,
    /// An IPv6 routing header holds the final destination, which the transport's checksum covers.
    pub is_source_routed: bool,
}

/// The big-endian number in `N` bytes from `at`.
#[inline(always)]
fn number<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut word = [0; 8];
    word[8 - N..].copy_from_slice(&bytes[at..at + N]);
    u64::from_be_bytes(word)
}

#[inline(always)]
fn header<const N: usize>(frame: &[u8], at: usize) -> Option<&[u8; N]> {
    frame.get(at..)?.first_chunk()
}

impl Headers {
    #[inline(always)]
    pub fn read(frame: &[u8], in_port: u32) -> Self {
        let mut headers = Self::default();
        headers.key.set(InPort, in_port);
        headers.ethernet(frame);
        headers
    }

    /// After the frame has changed.
    pub fn read_again(&mut self, frame: &[u8]) {
        let metadata = self.key.get(Metadata);
        *self = Self::read(frame, self.key.get(InPort) as u32);
        self.key.set(Metadata, metadata);
    }

    #[inline(always)]
    fn ethernet(&mut self, frame: &[u8]) -> Option<()> {
        let ethernet = header::<HEADER_LEN>(frame, 0)?;
        self.key.set(EthDst, number::<8>(ethernet, 0) >> 16);
        self.key.set(EthSrc, number::<8>(ethernet, 6) >> 16);
        let (mut ether_type, mut at) = (number::<2>(ethernet, 12) as u16, HEADER_LEN);
        while matches!(ether_type, ETHER_TYPE_VLAN | ETHER_TYPE_SERVICE_TAG)
            && at < HEADER_LEN + MAX_SKIPPED * TAG_LEN
            && let Some(tag) = header::<TAG_LEN>(frame, at)
        {
            if at == HEADER_LEN {
                let control = number::<2>(tag, 0) as u16;
                self.key.set(VlanVid, control | VLAN_PRESENT);
                self.key.set(VlanPcp, control >> 13);
            }
            (ether_type, at) = (number::<2>(tag, 2) as u16, at + TAG_LEN);
        }
        if ether_type <= NO_ETHER_TYPE
            && let Some(wrapped) = snap_type(&frame[at..])
        {
            (ether_type, at) = (wrapped, at + SNAP_LEN);
        }
        self.key.set(EthType, ether_type.max(NO_ETHER_TYPE));
        match ether_type {
            ETHER_TYPE_IPV4 => self.ipv4(frame, at),
            ETHER_TYPE_IPV6 => self.ipv6(frame, at),
            ETHER_TYPE_ARP => self.arp(frame, at),
            _ => None,
        }
    }

    #[inline(always)]
    fn ipv4(&mut self, frame: &[u8], at: usize) -> Option<()> {
        let ip = header::<20>(frame, at).filter(|ip| (0x45..=0x4f).contains(&ip[0]))?;
        self.network = at as u16;
        self.traffic_class(ip[1]);
        self.key.set(IpProto, ip[9]);
        self.key.set(Ipv4Src, number::<4>(ip, 12));
        self.key.set(Ipv4Dst, number::<4>(ip, 16));
        let is_later_fragment = number::<2>(ip, 6) & 0x1fff != 0;
        if is_later_fragment {
            return None;
        }
        let packet = &frame[..frame.len().min(at + number::<2>(ip, 2) as usize)];
        self.transport(packet, at + usize::from(ip[0] & 0xf) * 4, ip[9], ICMPV4)
    }

    fn ipv6(&mut self, frame: &[u8], at: usize) -> Option<()> {
        const HOP_BY_HOP: u8 = 0;
        const ROUTING: u8 = 43;
        const FRAGMENT: u8 = 44;
        const AUTHENTICATION: u8 = 51;
        const DESTINATION_OPTIONS: u8 = 60;

        let ip = header::<40>(frame, at).filter(|ip| ip[0] >> 4 == 6)?;
        self.network = at as u16;
        self.traffic_class((number::<2>(ip, 0) >> 4) as u8);
        self.key.set(Ipv6Flabel, number::<4>(ip, 0));
        self.key.set(Ipv6Src, u128::from_be_bytes(*header(ip, 8)?));
        self.key.set(Ipv6Dst, u128::from_be_bytes(*header(ip, 24)?));
        let packet = &frame[..frame.len().min(at + 40 + number::<2>(ip, 4) as usize)];
        let (mut protocol, mut at) = (ip[6], at + 40);
        for _ in 0..=MAX_SKIPPED {
            self.key.set(IpProto, protocol);
            let next = header::<4>(packet, at)?;
            at += match protocol {
                HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS => (usize::from(next[1]) + 1) * 8,
                AUTHENTICATION => (usize::from(next[1]) + 2) * 4,
                FRAGMENT if number::<2>(next, 2) >> 3 == 0 => 8,
                FRAGMENT => {
                    self.key.set(IpProto, next[0]);
                    return None;
                }
                _ => return self.transport(packet, at, protocol, ICMPV6),
            };
            self.is_source_routed |= protocol == ROUTING && next[3] != 0;
            protocol = next[0];
        }
        None
    }

    #[inline(always)]
    fn traffic_class(&mut self, class: u8) {
        self.key.set(IpDscp, class >> 2);
        self.key.set(IpEcn, class);
    }

    #[inline(always)]
    fn transport(&mut self, packet: &[u8], at: usize, protocol: u8, icmp: u8) -> Option<()> {
        let start = header::<8>(packet, at)?;
        if protocol == UDP || protocol == TCP && packet.len() >= at + 20 {
            self.key.set(UdpSrc, number::<2>(start, 0));
            self.key.set(UdpDst, number::<2>(start, 2));
        } else if protocol == icmp {
            self.key.set(Icmpv4Type, start[0]);
            self.key.set(Icmpv4Code, start[1]);
        } else if !matches!(protocol, DCCP | UDP_LITE) {
            return None;
        }
        self.transport = at as u16;
        Some(())
    }

    fn arp(&mut self, frame: &[u8], at: usize) -> Option<()> {
        let arp = header::<28>(frame, at).filter(|arp| arp.starts_with(&ARP_FOR_IPV4))?;
        self.network = at as u16;
        self.key.set(ArpOp, number::<2>(arp, 6));
        self.key.set(ArpSha, number::<6>(arp, 8));
        self.key.set(ArpSpa, number::<4>(arp, 14));
        self.key.set(ArpTha, number::<6>(arp, 18));
        self.key.set(ArpTpa, number::<4>(arp, 24));
        Some(())
    }
}
