//! The loop-free flood of unicast for which repair has found nobody, and where such late frames
//! must not go.

use super::worker::WithMesh;
use crate::bridge::{Accepted, Arrival, Io, Pipeline};
use crate::counters::DropReason;
use crate::fdb::Lock;
use crate::wire::ethernet;
use crate::{Host, PortId, PortMode, PortSet};

/// The frame may have come a long way, so it also leaves by the core port that it came by.
pub(super) fn flood_unfound<F: WithMesh>(
    p: &mut Pipeline<F>,
    mut data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let (ingress, source) = (data.ingress, data.source());
    let pinned = p.bridge.table.get(source).filter(|it| it.is_pinned());
    if pinned.is_some_and(|pinned| p.bridge.would_shut_out(pinned, ingress)) {
        return p.discard(ingress, data.frame, DropReason::Spoofed);
    }
    let local_port = p.local_port(source);
    let home = local_port.or_else(|| flushed_ring_port(p, source));
    let port = home.unwrap_or(ingress);
    if let Err(reason) = p.check_storm(rate_limited_port(p, &data)) {
        return p.discard(ingress, data.frame, reason);
    }
    let locked = p.bridge.try_amend(source, |old| {
        (!p.bridge.is_locked_against(old, port, &p.at)).then(|| old.locked(Lock::Port(port), &p.at))
    });
    if !ethernet::set_flood_mark(&mut data.frame, true) {
        return p.discard(ingress, data.frame, DropReason::NoBuffer);
    }
    data.marked = true;
    let mut ports = p.flood_ports(&data);
    if p.view.edge.has(ingress) {
        ports = p.view.reach.onward(ports, ingress);
    }
    // Only a lock on an edge port stops every echo of a frame that is not recorded itself.
    if !ports.is_empty()
        && p.note_flood(&data, None) != Arrival::First
        && !(locked && local_port.is_some())
    {
        return p.discard(ingress, data.frame, DropReason::TableFull);
    }
    p.replicate(data, ports, io);
}

/// The port whose limits the frame's repair and flood count against: its own, in whoever's name it
/// was sent. Only a frame that has come back goes by its source.
pub(super) fn rate_limited_port<F: WithMesh>(
    p: &Pipeline<F>,
    data: &Accepted<F::Buffer>,
) -> PortId {
    let source = data.source();
    let home = || {
        p.local_port(source)
            .or_else(|| flushed_ring_port(p, source))
    };
    data.came_back.then(home).flatten().unwrap_or(data.ingress)
}

/// Where a marked flood must not go: back to its source, or where it may have been.
pub(super) fn ports_to_spare<F: WithMesh>(p: &Pipeline<F>, data: &Accepted<F::Buffer>) -> PortSet {
    let home = match p.local_port(data.source()) {
        Some(port) => PortSet::only(port) - p.view.reach.hairpin,
        None if flushed_ring_port(p, data.source()).is_some() => ring_ports(p),
        None => PortSet::EMPTY,
    };
    home | ports_it_may_have_reached(p, data)
}

/// Whether a frame that has waited is too late to leave by `port`.
pub(super) fn is_too_late_for<F: WithMesh>(
    p: &Pipeline<F>,
    data: &Accepted<F::Buffer>,
    port: PortId,
) -> bool {
    p.bridge.port(port).faces_ring() && flushed_ring_port(p, data.source()).is_some()
        || ports_it_may_have_reached(p, data).has(port)
}

/// Where a frame may have been already, if it can have waited for a repair since before its
/// source's port was flushed: that port, or all round a ring whose block has moved.
fn ports_it_may_have_reached<F: WithMesh>(p: &Pipeline<F>, data: &Accepted<F::Buffer>) -> PortSet {
    // What waits where it came in has not been sent back by a hairpin port yet.
    let is_late =
        data.waited && !p.view.reach.hairpin.has(data.ingress) || p.view.core.has(data.ingress);
    let entry = p.bridge.table.get(data.source()).filter(|_| is_late);
    let home = entry.map(|entry| entry.port()).filter(|port| {
        p.view.edge.has(*port) && p.at.now < p.features.get().flushes[port.index()].1
    });
    let blocking_rings = || ring_ports(p) - p.view.policy.unblocked_rings;
    match home {
        Some(port) if blocking_rings().has(port) => blocking_rings(),
        _ => home.into_iter().collect(),
    }
}

/// The ring port that a host was on before a flush. Either way round may lead to it now, so its
/// late frames must stay off the ring: the nodes would learn the host on the wrong side.
fn flushed_ring_port<F: WithMesh>(p: &Pipeline<F>, host: Host) -> Option<PortId> {
    let entry = p.bridge.table.get(host)?;
    (p.bridge.is_from_ring(entry) && !p.bridge.is_route(host.vlan(), entry, &p.at))
        .then(|| entry.port())
}

fn ring_ports<F: WithMesh>(p: &Pipeline<F>) -> PortSet {
    p.view.ports_where(|port| port.mode == PortMode::Ring)
}
