//! The ARP method: an ordinary ARP request in the source's name, which the destination answers.

use std::net::Ipv4Addr;

use swerve_dataplane::frame::{ETHER_TYPE_ARP, Header};
use swerve_dataplane::{Host, MacAddress, Route, Time};

use super::Context;

/// Ethernet, IPv4, their address lengths, and "request" (RFC 826).
const REQUEST: [u8; 8] = [0, 1, 0x08, 0, 6, 4, 0, 1];

/// `source` is on an edge port here.
pub fn flood_request(mesh: &mut Context, now: Time, source: Host, to: Ipv4Addr) {
    // The waiting packet's source address may be one that `source` only routes for, which hosts
    // must not cache. Zero makes this a probe (RFC 5227), which is answered all the same.
    let sender = Ipv4Addr::UNSPECIFIED.octets();
    // A number in the padding keeps the guard from taking a second request for a copy.
    let number = mesh.clock.issue(now).time.to_be_bytes();
    let payload = [
        &REQUEST[..],
        &source.address().0,
        &sender,
        &[0; 6],
        &to.octets(),
        &number,
    ]
    .concat();

    let Route::Local(port) = mesh.bridge.route(source, now) else {
        return;
    };
    let header = Header {
        destination: MacAddress::BROADCAST,
        source: source.address(),
        tag: Some(source.vlan().id()),
        ether_type: ETHER_TYPE_ARP,
    };
    mesh.sender
        .injected
        .push_back((port, header.frame(&payload)));
}
