//! Learning on core ports, by first arrival.
//!
//! Routes to a host form a tree, and two rules keep them so. A data frame teaches a route only to
//! a switch with no entry for the host, through which nobody can be routing. Every other change is
//! made by the control core, which orders them.

use super::hints::hint;
use super::hold::release_held;
use super::worker::WithMesh;
use crate::bridge::{
    Accepted, Arrival, BridgeState, Cast, Decision, Io, LearnInput, LearnResult, Pipeline,
};
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock, Moment};
use crate::{Buffer, Report, Vlan};

pub(super) fn learn_on_core<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: &Accepted<F::Buffer>,
    cast: Cast,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Result<(), DropReason> {
    let (mut arrival, mut saturated) = (Arrival::Unknown, false);
    if cast != Cast::Unicast {
        if is_search_in_our_hosts_name(p, data) {
            return Err(DropReason::Guard);
        }
        arrival = p.note_flood(data, Some(data.ingress));
        saturated = p.bridge.floods.is_saturated(p.window);
    }
    p.learn_by(data, (cast, arrival), io, |bridge, old, input, at| {
        see_on_core(bridge, old, input, (data.vlan, saturated), at)
    })
}

/// Tells the control core what it needs to know, and sends what waited for the host.
#[inline(never)]
pub(super) fn after_learning<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: &Accepted<F::Buffer>,
    cast: Cast,
    result: LearnResult,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let (port, host) = (data.ingress, data.source());
    match result {
        LearnResult::Nothing => {}
        LearnResult::Alternative => hint(p, port, Report::Alternative { host, port }, io),
        LearnResult::Departed => hint(p, port, Report::Departed { host }, io),
        LearnResult::Learnt | LearnResult::Moved => {
            if !p.view.core.has(port) {
                p.features
                    .get()
                    .shared
                    .edge_hosts
                    .note(Some(p.worker), host);
                if cast == Cast::Unicast && !p.view.core.is_empty() {
                    hint(p, port, Report::Arrived { host }, io);
                }
                // The port's first host may be behind a Swerve. That is a loop only beside a core port.
                if p.bridge.port(port).addresses() == 1 && !p.view.core.is_empty() {
                    hint(p, port, Report::Unexpected { port }, io);
                }
            }
            if release_held(p, host, io) {
                hint(p, port, Report::Found { host }, io);
            }
        }
    }
}

/// An ARP request in the name of a host that is here, from a switch that has not heard of the
/// host's move. It must not be taken for the host leaving.
#[inline]
fn is_search_in_our_hosts_name<F: WithMesh>(p: &Pipeline<F>, data: &Accepted<F::Buffer>) -> bool {
    (data.header()).is_arp_search(data.frame.bytes(), p.features.get().settings.group)
        && p.local_port(data.source()).is_some()
}

/// While the flood cache is `saturated`, some floods depend on source locks, which must then stay
/// where they are.
#[inline]
fn see_on_core(
    bridge: &BridgeState,
    old: Option<FdbEntry>,
    input: LearnInput,
    (vlan, saturated): (Vlan, bool),
    at: &Moment,
) -> Decision {
    let lock = old.and_then(|old| old.lock(at));
    let locked_here = lock.is_none_or(|lock| lock == Lock::Port(input.port));
    let passes = match (input.cast, input.arrival) {
        (Cast::Unicast, _) => true,
        (_, Arrival::Copy) => false,
        (_, Arrival::Unknown) => locked_here,
        (_, Arrival::First) => lock != Some(Lock::Fused),
    };
    let on_route = old.filter(|old| old.plain_epoch() == input.epoch && old.age(at) <= at.ageing);
    if !passes {
        // Even a late copy shows that the neighbour on our route still knows the host.
        return (
            on_route.map(|old| old.refreshed(at)),
            Err(DropReason::Guard),
        );
    }

    // The mesh returns a bound host's own unicast, and may flood it from elsewhere.
    match old.is_some_and(FdbEntry::is_bound) {
        true if input.cast == Cast::Flood => return (None, Err(DropReason::Spoofed)),
        true if input.cast == Cast::Unicast || input.arrival == Arrival::First => {
            return (None, Ok(LearnResult::Nothing));
        }
        // It would take the lock, and so shut the host out.
        true => return (None, Err(DropReason::Guard)),
        false => {}
    }

    let (entry, result) = match (on_route, old) {
        (Some(old), _) => (old.refreshed(at), LearnResult::Nothing),
        (_, None) if bridge.is_forgetful(at.now) => (
            FdbEntry::new(input.epoch, at).lost(),
            LearnResult::Alternative,
        ),
        (_, None) => (FdbEntry::new(input.epoch, at), LearnResult::Learnt),
        (_, Some(old)) if old.is_pinned() => (old, LearnResult::Nothing),
        (_, Some(old)) if !old.is_core() && input.cast == Cast::Flood => {
            (old.rerouted(input.epoch, at).lost(), LearnResult::Departed)
        }
        (_, Some(old)) if bridge.is_route(vlan, old, at) => (old, LearnResult::Nothing),
        // Neighbours may learn from this frame, so the entry must outlive what they learn.
        (_, Some(old)) => (old.lost().refreshed(at), LearnResult::Alternative),
    };
    let is_local = !entry.is_core() && !entry.is_pinned() && bridge.is_route(vlan, entry, at);
    // A flush does not mean that a ring's host has gone, and the lock would shut it out.
    let is_flushed = input.arrival == Arrival::First && bridge.is_from_ring(entry);
    // Neither the flood nor its source could be recorded, so every copy would pass.
    if is_local && input.cast != Cast::Unicast && input.arrival == Arrival::Unknown {
        return (None, Err(DropReason::TableFull));
    }
    let lock_follows =
        input.cast != Cast::Unicast && !is_local && !is_flushed && (locked_here || !saturated);
    let entry = if lock_follows {
        entry.locked(Lock::Port(input.port), at)
    } else {
        entry
    };
    (Some(entry), Ok(result))
}
