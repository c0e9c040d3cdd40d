//! The frames that simulated hosts send, and how they are recognised on the way.

use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};
use swerve_dataplane::wire::ipv4::{self, Ipv4Header};
use swerve_dataplane::{Buffer, MacAddress};

use super::frame::{Frame, FrameId};
use crate::topology::{host_ip, host_mac};

/// Of a numbered frame without padding.
pub const NUMBERED_PAYLOAD: usize = ipv4::HEADER_LEN + 8;

fn frame(from: usize, destination: MacAddress, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    let header = Header {
        destination,
        source: host_mac(from),
        tag: None,
        ether_type,
    };
    header.frame(payload)
}

/// An IPv4 packet, as far as switches look into one.
pub fn numbered(
    id: FrameId,
    from: usize,
    (mac, ip): (MacAddress, Ipv4Addr),
    padding: usize,
) -> Vec<u8> {
    let mut packet = vec![0; NUMBERED_PAYLOAD + padding];
    packet[0] = 0x45;
    packet[12..16].copy_from_slice(&host_ip(from).octets());
    packet[16..20].copy_from_slice(&ip.octets());
    packet[20..24].copy_from_slice(&(id.flow as u32).to_be_bytes());
    packet[24..28].copy_from_slice(&(id.number as u32).to_be_bytes());
    frame(from, mac, ETHER_TYPE_IPV4, &packet)
}

pub fn identify(header: &Header, frame: &[u8]) -> Option<FrameId> {
    let mut packet = Reader::new(frame.get(header.size()..)?);
    let ip = Ipv4Header::of(packet.take(ipv4::HEADER_LEN)?)?;
    let (flow, number) = (packet.u32()? as usize, packet.u32()? as usize);
    // Numbered frames have no protocol, and DHCP has UDP.
    (header.ether_type == ETHER_TYPE_IPV4 && ip.protocol() == 0).then_some(FrameId { flow, number })
}

/// A gratuitous ARP request. Its padding has the time, since the same bytes again would be a copy.
pub fn announcement(host: usize, now: Duration) -> Frame {
    let request = Arp::request((host_mac(host), host_ip(host)), host_ip(host));
    let payload = [&request.to_bytes()[..], &now.as_nanos().to_be_bytes()].concat();
    Frame::new(&frame(
        host,
        MacAddress::BROADCAST,
        ETHER_TYPE_ARP,
        &payload,
    ))
}

/// Whether no host would act on the frame. There may be thousands to hand it to.
pub fn would_ignore(frame: &Frame) -> bool {
    let Some(header) = Header::parse(frame.bytes()) else {
        return true;
    };
    let arp = || Arp::parse(&frame.bytes()[header.size()..]);
    match header.ether_type {
        ETHER_TYPE_IPV4 => false,
        ETHER_TYPE_ARP => arp().is_none_or(|arp| arp.sender.1 == arp.target.1),
        _ => true,
    }
}

/// The host's answer, if `asked` is an ARP request for its address.
pub fn answer(host: usize, header: &Header, asked: &[u8]) -> Option<Frame> {
    let request = Arp::parse(&asked[header.size()..])?;
    let reply = Arp {
        is_request: false,
        sender: (host_mac(host), host_ip(host)),
        target: request.sender,
    };
    let is_asked = request.target.1 == host_ip(host) && request.sender.1 != request.target.1;
    (header.ether_type == ETHER_TYPE_ARP && request.is_request && is_asked).then(|| {
        Frame::new(&frame(
            host,
            header.source,
            ETHER_TYPE_ARP,
            &reply.to_bytes(),
        ))
    })
}
