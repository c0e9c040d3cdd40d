//! Reads a frame's fields. Those of a header that is cut short read as zero.

use super::Field::*;
use super::field::{Key, VLAN_PRESENT};
use crate::wire::arp::ArpView;
use crate::wire::bytes::{get, number};
use crate::wire::ethernet::{
    ETHER_TYPE_ARP, ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, ETHER_TYPE_SERVICE_TAG, ETHER_TYPE_VLAN,
    HEADER_LEN, SNAP_LEN, TAG_LEN, snap_type,
};
use crate::wire::ipv4::Ipv4Header;
use crate::wire::ipv6::{self, Extension, Ipv6Header};
use crate::wire::protocol::*;
use crate::wire::udp::Ports;

/// What frames with a length and no EtherType match as, here and in Open vSwitch.
const NO_ETHER_TYPE: u16 = 0x05ff;
/// Tags, and IPv6 extension headers, that are skipped in search of the next header.
const MAX_SKIPPED: usize = 8;

/// A frame's fields, and where its headers start. 0 stands for one that is not all there.
#[derive(Clone, Copy, Default)]
pub(crate) struct Headers {
    pub key: Key,
    pub network: u16,
    pub transport: u16,
    /// An IPv6 routing header holds the final destination, which the transport's checksum covers.
    pub is_source_routed: bool,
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
        let ethernet = get::<HEADER_LEN>(frame, 0)?;
        self.key.set(EthDst, number::<8>(ethernet, 0) >> 16);
        self.key.set(EthSrc, number::<8>(ethernet, 6) >> 16);
        let (mut ether_type, mut at) = (number::<2>(ethernet, 12) as u16, HEADER_LEN);
        while matches!(ether_type, ETHER_TYPE_VLAN | ETHER_TYPE_SERVICE_TAG)
            && at < HEADER_LEN + MAX_SKIPPED * TAG_LEN
            && let Some(tag) = get::<TAG_LEN>(frame, at)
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
        let ip = Ipv4Header::of(frame.get(at..)?).filter(|ip| ip.is_well_formed())?;
        self.network = at as u16;
        self.traffic_class(ip.traffic_class());
        self.key.set(IpProto, ip.protocol());
        self.key.set(Ipv4Src, ip.source().to_bits());
        self.key.set(Ipv4Dst, ip.destination().to_bits());
        if ip.is_later_fragment() {
            return None;
        }
        let packet = &frame[..frame.len().min(at + ip.total_len())];
        self.transport(packet, at + ip.header_len(), ip.protocol(), ICMPV4)
    }

    fn ipv6(&mut self, frame: &[u8], at: usize) -> Option<()> {
        let ip = Ipv6Header::of(frame.get(at..)?).filter(|ip| ip.is_well_formed())?;
        self.network = at as u16;
        self.traffic_class(ip.traffic_class());
        self.key.set(Ipv6Flabel, ip.flow_label());
        self.key.set(Ipv6Src, ip.source().to_bits());
        self.key.set(Ipv6Dst, ip.destination().to_bits());
        let packet = &frame[..frame.len().min(at + ip.total_len())];
        let (mut protocol, mut at) = (ip.next_header(), at + ipv6::HEADER_LEN);
        for _ in 0..=MAX_SKIPPED {
            self.key.set(IpProto, protocol);
            let extension = Extension::of(protocol, packet.get(at..)?)?;
            let Some(size) = extension.size() else {
                return self.transport(packet, at, protocol, ICMPV6);
            };
            (protocol, at) = (extension.next_header(), at + size);
            if extension.is_later_fragment() {
                self.key.set(IpProto, protocol);
                return None;
            }
            self.is_source_routed |= extension.has_segments_left();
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
        let start = get::<8>(packet, at)?;
        if protocol == UDP || protocol == TCP && packet.len() >= at + 20 {
            let ports = Ports::of(start)?;
            self.key.set(UdpSrc, ports.source());
            self.key.set(UdpDst, ports.destination());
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
        let arp = ArpView::of(frame.get(at..)?).filter(|arp| arp.is_for_ipv4_over_ethernet())?;
        self.network = at as u16;
        self.key.set(ArpOp, arp.operation());
        self.key.set(ArpSha, number::<6>(&arp.sender().0, 0));
        self.key.set(ArpSpa, arp.sender_ip().to_bits());
        self.key.set(ArpTha, number::<6>(&arp.target().0, 0));
        self.key.set(ArpTpa, arp.target_ip().to_bits());
        Some(())
    }
}
