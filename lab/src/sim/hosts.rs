//! The frames that simulated hosts send, and how they are recognised on the way.

use std::net::Ipv4Addr;

use swerve_dataplane::frame::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};
use swerve_dataplane::{HeapBuffer, MacAddress};

use crate::topology::{host_ip, host_mac};

const IPV4_HEADER_LEN: usize = 20;
/// The place of the protocol in that header. Numbered frames have none, and DHCP has UDP.
const PROTOCOL: usize = 9;
/// Ethernet, IPv4 and their address lengths, then the high byte of the operation.
const ARP_START: [u8; 7] = [0, 1, 0x08, 0, 6, 4, 0];
const ARP_REQUEST: u8 = 1;
const ARP_REPLY: u8 = 2;

/// One frame of one flow.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct FrameId {
    pub flow: usize,
    pub number: usize,
}

fn frame(from: usize, destination: MacAddress, ether_type: u16, payload: &[u8]) -> HeapBuffer {
    let header = Header {
        destination,
        source: host_mac(from),
        tag: None,
        ether_type,
    };
    HeapBuffer::new(&header.frame(payload))
}

/// An IPv4 packet, as far as switches look into one.
pub fn numbered(id: FrameId, from: usize, (mac, ip): (MacAddress, Ipv4Addr)) -> HeapBuffer {
    let mut packet = [0; IPV4_HEADER_LEN + 8];
    packet[0] = 0x45;
    packet[12..16].copy_from_slice(&host_ip(from).octets());
    packet[16..20].copy_from_slice(&ip.octets());
    packet[20..24].copy_from_slice(&(id.flow as u32).to_be_bytes());
    packet[24..].copy_from_slice(&(id.number as u32).to_be_bytes());
    frame(from, mac, ETHER_TYPE_IPV4, &packet)
}

pub fn identify(header: &Header, frame: &[u8]) -> Option<FrameId> {
    let [a, b, c, d, e, f, g, h] = *frame
        .get(header.size() + IPV4_HEADER_LEN..)?
        .first_chunk()?;
    let (flow, number) = (
        u32::from_be_bytes([a, b, c, d]),
        u32::from_be_bytes([e, f, g, h]),
    );
    let is_numbered = header.ether_type == ETHER_TYPE_IPV4 && frame[header.size() + PROTOCOL] == 0;
    is_numbered.then_some(FrameId {
        flow: flow as usize,
        number: number as usize,
    })
}

fn arp(operation: u8, from: usize, to: MacAddress, target: &[u8]) -> HeapBuffer {
    let payload = [
        &ARP_START[..],
        &[operation],
        &host_mac(from).0,
        &host_ip(from).octets(),
        target,
    ];
    frame(from, to, ETHER_TYPE_ARP, &payload.concat())
}

/// A gratuitous ARP request.
pub fn announcement(host: usize) -> HeapBuffer {
    arp(
        ARP_REQUEST,
        host,
        MacAddress::BROADCAST,
        &[&[0; 6][..], &host_ip(host).octets()].concat(),
    )
}

/// The host's answer, if `frame` is an ARP request for its address.
pub fn answer(host: usize, header: &Header, frame: &[u8]) -> Option<HeapBuffer> {
    let request: &[u8; 28] = frame[header.size()..].first_chunk()?;
    let is_ours = header.ether_type == ETHER_TYPE_ARP
        && request[7] == ARP_REQUEST
        && request[24..] == host_ip(host).octets();
    is_ours.then(|| arp(ARP_REPLY, host, header.source, &request[8..18]))
}
