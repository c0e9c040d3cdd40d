//! The ARP method: an ordinary ARP request in the source's name, which the destination answers.

use std::net::Ipv4Addr;

use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, Header};
use swerve_dataplane::{Host, MacAddress, Time};

use super::Context;
use crate::protocol::Action;

/// `source` is on an edge port here.
pub fn flood_request(mesh: &mut Context, now: Time, source: Host, to: Ipv4Addr) {
    // The waiting packet's source address may be one that `source` only routes for, which hosts
    // must not cache. Zero makes this a probe (RFC 5227), which is answered all the same.
    let request = Arp::request((source.address(), Ipv4Addr::UNSPECIFIED), to);
    let (settings, vlan) = (mesh.bridge.settings(), source.vlan());
    // The padding tells switches that the host did not send this, and one request from the next.
    let number = mesh.clock.issue(now).time.to_be_bytes();
    let payload = [&request.to_bytes(), &settings.mesh.group.0[..], &number].concat();

    let frame = |tag| {
        let (destination, source) = (MacAddress::BROADCAST, source.address());
        Header {
            destination,
            source,
            tag,
            ether_type: ETHER_TYPE_ARP,
        }
        .frame(&payload)
    };
    if !mesh
        .bridge
        .features
        .mesh
        .guard_own_flood(&frame(None), vlan, now)
    {
        return;
    }
    for port in mesh.sender.core_ports(Some(vlan)).iter() {
        let tag = (settings.ports[port.index()].untagged != Some(vlan)).then_some(vlan.id());
        mesh.sender
            .queue
            .push_back(Action::Transmit(port, frame(tag)));
    }
}
