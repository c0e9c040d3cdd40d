//! Hosts' frames for the seeds, and the mending of checksums that would stop a mutated frame early.

use std::net::Ipv4Addr;

use swerve_control::dhcp::fixture::arp_request;
use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::rpr;
use swerve_dataplane::wire::checksum::checksum;
pub use swerve_dataplane::wire::ethernet::ETHER_TYPE_IPV6;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_IPV4, Header};
pub use swerve_dataplane::wire::protocol::{ICMPV4 as ICMP, ICMPV6, TCP, UDP};

pub const fn mac(host: u8) -> MacAddress {
    MacAddress([2, 0, 0, 0, 0, host])
}

pub const fn ip(host: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, host)
}

pub fn arp(from: u8, wanted: u8) -> Vec<u8> {
    arp_request((mac(from), ip(from)), ip(wanted))
}

pub fn ethernet(from: u8, to: u8, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    let header = Header {
        destination: mac(to),
        source: mac(from),
        tag: None,
        ether_type,
    };
    header.frame(payload)
}

pub fn tagged(frame: &[u8], vlan: u8) -> Vec<u8> {
    [&frame[..12], &[0x81, 0, 0, vlan], &frame[12..]].concat()
}

/// Passes for TCP, UDP and an ICMP echo request.
pub const TRANSPORT: [u8; 28] = *b"\x08\0\0\x07\0\x1c\0\0\0\0\0\0\x50\x19\x01\0\0\0\0\0payload.";

pub fn ipv4(from: u8, to: u8, protocol: u8, payload: &[u8]) -> Vec<u8> {
    let fixed = [0x45, 0, 0, 0, 0, 1, 0, 0, 64, protocol, 0, 0];
    let packet = [&fixed[..], &ip(from).octets(), &ip(to).octets(), payload].concat();
    let mut frame = ethernet(from, to, ETHER_TYPE_IPV4, &packet);
    mend(&mut frame, true);
    frame
}

/// With a hop-by-hop header.
pub fn ipv6(from: u8, to: u8, protocol: u8) -> Vec<u8> {
    let fixed = [0x60, 0, 0, 0, 0, 8 + TRANSPORT.len() as u8, 0, 64];
    let options = [protocol, 0, 1, 4, 0, 0, 0, 0];
    let packet = [&fixed[..], &[from; 16], &[to; 16], &options, &TRANSPORT];
    ethernet(from, to, ETHER_TYPE_IPV6, &packet.concat())
}

pub fn data(from: u8, to: u8) -> Vec<u8> {
    ipv4(from, to, UDP, &TRANSPORT)
}

/// Puts right the checksums of a ring's header, IPv4, UDP and ICMP, and perhaps their lengths.
pub fn mend(frame: &mut [u8], lengths: bool) -> Option<()> {
    let header = Header::parse(frame)?;
    if header.ether_type == rpr::ETHER_TYPE {
        let (ring_header, client) = frame.split_at_mut_checked(rpr::HEADER_LEN)?;
        put_checksum(ring_header, rpr::HEADER_LEN - 2, &[])?;
        return mend(client, lengths);
    }
    let packet = &mut frame[header.size()..];
    let (length, ip_length) = (packet.len(), usize::from(packet.first()? & 0xf) * 4);
    (header.ether_type == ETHER_TYPE_IPV4 && ip_length >= 20).then_some(())?;
    let (ip, payload) = packet.split_at_mut_checked(ip_length)?;
    if lengths {
        put(ip, 2, (length as u16).to_be_bytes())?;
    }
    put_checksum(ip, 10, &[])?;
    match ip[9] {
        ICMP => put_checksum(payload, 2, &[]),
        UDP if lengths => {
            let length = (payload.len() as u16).to_be_bytes();
            put(payload, 4, length)?;
            put_checksum(payload, 6, &[&ip[12..20], &[0, UDP], &length].concat())
        }
        UDP => put(payload, 6, [0; 2]),
        _ => Some(()),
    }
}

fn put_checksum(bytes: &mut [u8], at: usize, pseudo_header: &[u8]) -> Option<()> {
    put(bytes, at, [0; 2])?;
    put(bytes, at, checksum(&[pseudo_header, bytes]))
}

pub fn put(bytes: &mut [u8], at: usize, value: [u8; 2]) -> Option<()> {
    *bytes.get_mut(at..)?.first_chunk_mut()? = value;
    Some(())
}
