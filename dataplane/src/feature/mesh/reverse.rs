//! Reverse forwarding: unicast with no route goes back towards its source, or is held.
//!
//! A frame goes back only along a path that it came by, and each switch there forgets its route.
//! So no frame can go round for ever: every return removes a route.

use super::detour::end_narrow_route;
use super::fallback::flood_unfound;
use super::hold::{hold, hold_in_doubt, release_held};
use super::worker::WithMesh;
use crate::bridge::{Accepted, Io, Pipeline};
use crate::counters::Event;
use crate::fdb::FdbEntry;
use crate::{Host, PortId};

/// Keeps a core route alive, and the frame behind those that waited for the route.
pub(super) fn before_following<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    route: FdbEntry,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<Accepted<F::Buffer>> {
    let destination = data.destination();
    if route.is_core() && route.refreshed(&p.at) != route {
        let refresh = |old: FdbEntry| (old.epoch() == route.epoch()).then(|| old.refreshed(&p.at));
        p.bridge.try_amend(destination, refresh);
    }
    if p.features.get().waiting.is_in_doubt(destination) {
        hold(p, data, io);
        return None;
    }
    release_held(p, destination, io);
    if data.payload_len() > p.view.port(route.port()).mtu.into()
        && end_narrow_route(p, &data, route, io)
    {
        return take_unrouted(p, data, (None, false), io);
    }
    Some(data)
}

/// A frame that comes by its destination's own core port has been sent back.
pub(super) fn take_returned<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    route: FdbEntry,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<Accepted<F::Buffer>> {
    if !p.view.core.has(data.ingress) || route.is_pinned() {
        return Some(data);
    }
    if route.refreshed(&p.at).is_just_repaired() {
        // Most likely sent back before the repair, so it must not undo it.
        hold_in_doubt(p, data, io);
    } else {
        p.bridge.try_amend(data.destination(), |old| {
            (old.epoch() == route.epoch()).then(|| old.lost().noted())
        });
        pass_back(p, data, io);
    }
    None
}

/// Gives back only a frame for a static host, which is nowhere else.
#[inline(always)]
pub(super) fn take_unrouted<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    (entry, is_from_source): (Option<FdbEntry>, bool),
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<Accepted<F::Buffer>> {
    let ingress = data.ingress;
    match entry {
        // Nobody can have the all-zero address, and a Path Fail for it would be malformed.
        _ if !data.destination().is_station() => flood_unfound(p, data, io),
        Some(entry) if entry.is_pinned() => return Some(data),
        Some(entry) if p.bridge.port(entry.port()).faces_ring() => flood_unfound(p, data, io),
        _ if !p.view.core.has(ingress) => hold(p, data, io),
        _ if is_from_source || core_route(p, data.source()) == Some(ingress) => {
            p.count(ingress, Event::Returned);
            p.send(ingress, data, io);
        }
        Some(entry) if entry.was_returned_by(ingress) => pass_back(p, data, io),
        // The way to its source is not the way that it came, so the repair starts here.
        _ => hold(p, data, io),
    }
    None
}

/// Takes a frame that has come back one step further. At its source's switch, it waits.
pub(super) fn pass_back<F: WithMesh>(
    p: &mut Pipeline<F>,
    mut data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    data.came_back = true;
    match core_route(p, data.source()).filter(|port| *port != data.ingress) {
        Some(port) => {
            p.count(data.ingress, Event::Returned);
            p.send(port, data, io);
        }
        None => hold(p, data, io),
    }
}

fn core_route<F: WithMesh>(p: &Pipeline<F>, host: Host) -> Option<PortId> {
    p.route_port(host).filter(|port| p.view.core.has(*port))
}
