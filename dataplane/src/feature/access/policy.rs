//! The access node's say in learning, flooding and sending.

use super::content::Content;
use super::worker::{WithAccess, divert};
use crate::bridge::{Accepted, Arrival, Cast, Hooks, Io, Miss, Pipeline};
use crate::counters::{DropReason, Event};
use crate::wire::ethernet::Header;
use crate::{Buffer, MacAddress, PortId, PortSet};

/// The verdict on a frame whose source must not be learnt, or `None` if it may be.
#[inline(never)]
pub(super) fn instead_of_learning<F: WithAccess>(
    p: &Pipeline<F>,
    data: &Accepted<F::Buffer>,
    cast: Cast,
) -> Option<Result<(), DropReason>> {
    let (port, host) = (data.ingress, data.source());
    if is_relay(p, host.address()) {
        // The mesh sends the relay agent's own frames back, and floods them from elsewhere.
        return Some(match cast {
            _ if !p.view.core.contains(port) => Err(DropReason::Spoofed),
            Cast::Unicast => Ok(()),
            Cast::MarkedFlood if p.note_flood(data, Some(port)) == Arrival::First => Ok(()),
            _ => Err(DropReason::Guard),
        });
    }
    if !p.features.get().subscribers.has(port) {
        return None;
    }
    let pinned = p.bridge.table.get(host).filter(|it| it.is_pinned());
    match pinned.map(|entry| entry.port()) {
        Some(home) if home == port => None,
        // The binding stays where it is until a server has answered.
        Some(_)
            if p.features.get().shared.is_unplugged(host)
                && data.content() == Content::ToServer =>
        {
            Some(Ok(()))
        }
        // A static subscriber may have a lease too, whose permit names no port.
        home if !p.features.get().settings.lease_only => home
            .is_some_and(|home| p.features.get().subscribers.has(home))
            .then_some(Err(DropReason::Spoofed)),
        _ if data.content() == Content::ToServer => Some(p.features.get().shared.see_unbound(
            host,
            port,
            cast,
            (&p.at, p.window),
        )),
        _ => Some(Err(DropReason::Unbound)),
    }
}

/// Takes from `ports` the subscribers that must not get this flood, and gives the control core
/// its copy. `None` if that leaves nothing to flood.
#[inline(never)]
pub(super) fn police_flood<F: WithAccess>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    ports: PortSet,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<(Accepted<F::Buffer>, PortSet)> {
    let (ingress, content) = (data.ingress, data.content());
    let is_group = data.is_for_group();
    let downstream = ports & p.features.get().subscribers;
    // Unicast for a server's port may be an answer for a subscriber's own relay agent.
    let is_dhcp = content == Content::ToClient || content == Content::ToServer && is_group;
    let (allowed, reason) = match content {
        _ if is_dhcp || is_relay(p, data.source().address()) => {
            (PortSet::EMPTY, DropReason::NoEgress)
        }
        _ if is_group => (downstream, DropReason::NoEgress),
        _ => {
            let known = p.route_port(data.destination()).into_iter().collect();
            (downstream & known, DropReason::UnknownDownstream)
        }
    };
    let left = (ports - downstream) | allowed;

    // Other unicast has been through the stage, and may be back from the control core.
    let is_wanted = (is_group || data.marked) && is_for_control(p, &data, content);
    if left.is_empty() {
        match is_wanted {
            true => divert(p, ingress, content, data.frame, io),
            false if downstream.is_empty() => p.discard(ingress, data.frame, DropReason::NoEgress),
            false => p.discard(ingress, data.frame, reason),
        }
        return None;
    }
    if is_wanted {
        p.count(ingress, Event::Copied);
        match data.frame.copy() {
            Some(copy) => divert(p, ingress, content, copy, io),
            None => p.count_drop(ingress, DropReason::NoBuffer),
        }
    }
    Some((data, left))
}

/// Sends an injected frame of the relay agent's, or gives back any other. Its tag names its
/// VLAN, of which `port`, a subscriber port that only stands in for the agent, need not be.
pub(super) fn send_if_own<F: WithAccess>(
    p: &mut Pipeline<F>,
    port: PortId,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<F::Buffer> {
    let header = Header::parse(frame.bytes())
        .filter(|header| is_relay(p, header.source) && p.features.get().subscribers.has(port));
    let Some((header, vlan)) = header.and_then(|header| Some((header, header.vlan(None)?))) else {
        return Some(frame);
    };
    let data = Accepted::new(frame, header, vlan, port);
    let members = p.members(vlan).all & p.view.flooding;
    match p.route_port(data.destination()) {
        Some(egress) => p.send(egress, data, io),
        None if header.destination.is_group() || (members & p.view.core).is_empty() => {
            p.replicate(data, members, io);
        }
        None => {
            if let Some(data) = F::Hooks::on_miss(
                p,
                data,
                Miss::NoRoute {
                    entry: None,
                    is_from_source: false,
                },
                io,
            ) {
                p.discard(port, data.frame, DropReason::NoEgress);
            }
        }
    }
    None
}

fn is_relay<F: WithAccess>(p: &Pipeline<F>, address: MacAddress) -> bool {
    address == p.view.settings.address && !p.features.get().settings.own_addresses.is_empty()
}

pub(super) fn is_for_control<F: WithAccess>(
    p: &Pipeline<F>,
    data: &Accepted<F::Buffer>,
    content: Content,
) -> bool {
    match content {
        _ if is_relay(p, data.source().address()) => false,
        Content::ToClient => !p.features.get().subscribers.is_empty(),
        Content::Arp(Some(arp)) => p.features.get().settings.is_own(data.vlan, arp.target_ip),
        Content::ToServer | Content::Ipv4(_) => is_relay(p, data.destination().address()),
        _ => false,
    }
}
