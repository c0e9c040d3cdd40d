//! The repair queue: frames that wait, in their own buffers, for a route.
//!
//! They leave in order when the route is back. If it is not back in time they are flooded, and so
//! are later ones, so a lost control frame or a silent host costs delay and never a frame.

use std::collections::VecDeque;
use std::time::Duration;

use super::fallback::{flood_unfound, is_too_late_for, rate_limited_port};
use super::waiting::{Phase, WAITING_REVIEW, Waiting};
use super::worker::WithMesh;
use crate::bridge::{Accepted, Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::{Buffer, Host, Report};

/// How long frames that come back by a just-repaired route are taken for late ones.
const DOUBT_TIME: Duration = Duration::from_millis(2);
/// Between searches for a destination whose frames are being flooded.
const SEARCH_AGAIN: Duration = Duration::from_secs(1);

#[inline]
fn waiting<F: WithMesh>(p: &mut Pipeline<F>) -> &mut Waiting<F::Buffer> {
    &mut p.features.get_mut().waiting
}

/// Starts a repair if there is none, and keeps the frame for it.
pub(super) fn hold<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let (host, now) = (data.destination(), p.at.now);
    let wanted = (host, rate_limited_port(p, &data));
    match waiting(p)
        .destinations
        .get(&host)
        .map(|known| (known.phase, known.until))
    {
        Some((Phase::Waiting | Phase::InDoubt, _)) => queue(p, data),
        Some((Phase::Flooding, until)) => {
            if now >= until && ask_for_route(p, &data, io) {
                waiting(p).track(wanted, Phase::Flooding, now + SEARCH_AGAIN, now);
            }
            flood_unfound(p, data, io);
        }
        // It may be passing through on the ring, which does not wait for a search.
        None if p.bridge.port(data.ingress).faces_ring() => {
            if ask_for_route(p, &data, io) {
                waiting(p).track(wanted, Phase::Flooding, now + SEARCH_AGAIN, now);
            }
            flood_unfound(p, data, io);
        }
        None => {
            let until = now + p.features.get().settings.repair_time;
            if ask_for_route(p, &data, io) && waiting(p).track(wanted, Phase::Waiting, until, now) {
                queue(p, data);
            } else {
                flood_unfound(p, data, io);
            }
        }
    }
}

/// Keeps a frame that came back by a just-repaired route, to try that route once more.
pub(super) fn hold_in_doubt<F: WithMesh>(
    p: &mut Pipeline<F>,
    mut data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    data.came_back = true;
    let (host, now) = (data.destination(), p.at.now);
    let wanted = (host, rate_limited_port(p, &data));
    if waiting(p).is_in_doubt(host)
        || waiting(p).track(wanted, Phase::InDoubt, now + DOUBT_TIME, now)
    {
        queue(p, data);
    } else {
        flood_unfound(p, data, io);
    }
}

/// Sends what waits for a host that has a route again, ahead of any newer frame. True if the
/// route was being sought.
#[inline]
pub(super) fn release_held<F: WithMesh>(
    p: &mut Pipeline<F>,
    host: Host,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> bool {
    let wanted = matches!(
        waiting(p).phase(host),
        Some(Phase::Waiting | Phase::Flooding)
    );
    if wanted && let Some(known) = waiting(p).destinations.remove(&host) {
        waiting(p).destinations_of[known.port] -= 1;
        drain_queues(p, io);
    }
    wanted
}

#[cold]
pub(super) fn review<F: WithMesh>(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) {
    let (now, bridge, at) = (p.at.now, &p.bridge, &p.at);
    let mesh = p.features.get_mut();
    mesh.waiting.installs_seen = mesh.shared.installs();
    let (mut changed, mut is_waiting) = (false, false);
    mesh.waiting.destinations.retain(|host, known| {
        let has_route = bridge.route(*host, at).is_some();
        let before = known.phase;
        let after = match before {
            Phase::InDoubt if now < known.until => Some(Phase::InDoubt),
            Phase::InDoubt => {
                // The next frame that comes back is believed.
                bridge.try_amend(*host, |old| {
                    (old.is_just_repaired() && !old.is_pinned()).then(|| old.without_note())
                });
                None
            }
            _ if has_route => None,
            Phase::Waiting if now < known.until => Some(Phase::Waiting),
            Phase::Waiting => {
                known.until = now + SEARCH_AGAIN;
                Some(Phase::Flooding)
            }
            Phase::Flooding => (now < known.until + SEARCH_AGAIN).then_some(Phase::Flooding),
        };
        changed |= after != Some(before) && known.frames > 0;
        is_waiting |= after.is_some_and(|phase| phase != Phase::Flooding);
        mesh.waiting.destinations_of[known.port] -= usize::from(after.is_none());
        after.map(|phase| known.phase = phase).is_some()
    });
    let pause = if is_waiting {
        WAITING_REVIEW
    } else {
        SEARCH_AGAIN
    };
    mesh.waiting.next_review = (!mesh.waiting.destinations.is_empty()).then(|| now + pause);
    if changed {
        drain_queues(p, io);
    }
}

fn ask_for_route<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: &Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> bool {
    let port = rate_limited_port(p, data);
    let report = Report::NoRoute {
        destination: data.destination(),
        source: data.source().address(),
        ipv4: data.header().ipv4_destination(data.frame.bytes()),
    };
    let rate = p.features.get().settings.repair_rate;
    let asked = p.features.get().shared.limits[port]
        .repairs
        .allow(p.at.now, rate)
        && io.report(report);
    if !asked {
        p.count(port, Event::ReportSkipped);
    }
    asked
}

fn queue<F: WithMesh>(p: &mut Pipeline<F>, mut data: Accepted<F::Buffer>) {
    data.waited = true;
    let each = p.features.get().settings.repair_queue;
    let (waiting, port) = (&mut p.features.get_mut().waiting, data.ingress);
    let has_room = waiting.queues.iter().map(VecDeque::len).sum::<usize>() < 2 * each
        && waiting.from_port[port] < each;
    match waiting.destinations.get_mut(&data.destination()) {
        Some(known) if has_room && known.frames < each => {
            known.frames += 1;
            waiting.from_port[port] += 1;
            waiting.queues[usize::from(!data.came_back)].push_back(data);
            p.count(port, Event::Held);
        }
        _ => p.discard(port, data.frame, DropReason::RepairQueueFull),
    }
}

/// Lets go of every frame whose destination no longer waits, keeping the order of the rest.
fn drain_queues<F: WithMesh>(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) {
    for queue in 0..waiting(p).queues.len() {
        for _ in 0..waiting(p).queues[queue].len() {
            let Some(data) = waiting(p).queues[queue].pop_front() else {
                break;
            };
            let known = waiting(p).destinations.get_mut(&data.destination());
            match known {
                Some(known) if known.phase == Phase::Flooding => known.frames = 0,
                Some(_) => {
                    waiting(p).queues[queue].push_back(data);
                    continue;
                }
                None => {}
            }
            waiting(p).from_port[data.ingress] -= 1;
            p.count(data.ingress, Event::Released);
            send_released(p, data, io);
        }
    }
}

fn send_released<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: Accepted<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    match p.route_port(data.destination()) {
        Some(port) if port == data.ingress && (p.view.edge - p.view.reach.hairpin).has(port) => {
            p.discard(port, data.frame, DropReason::SamePort);
        }
        Some(port) if is_too_late_for(p, &data, port) => {
            p.discard(data.ingress, data.frame, DropReason::Stale);
        }
        Some(port) => p.send(port, data, io),
        None => flood_unfound(p, data, io),
    }
}
