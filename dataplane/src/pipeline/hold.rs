//! The repair queue: frames that wait, in their own buffers, for a route.
//!
//! They leave in order when the route is back. If it is not back in time they are flooded, and so
//! are later ones, so a lost control frame or a silent host costs delay and never a frame.

use std::collections::VecDeque;
use std::time::Duration;

use ahash::RandomState;
use hashbrown::HashMap;

use super::classify::Accepted;
use super::{Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::{Buffer, Host, MAX_PORTS, PortId, Report, Settings, Time};

/// Destinations without a route that a worker keeps track of. Frames for more are flooded at once.
const MAX_DESTINATIONS: usize = 1024;
/// Of those, the most that one port's frames may bring, so that a scan leaves room for repairs.
const DESTINATIONS_FOR_PORT: usize = 512;
/// Routes that data frames teach other workers are noticed within this time.
const WAITING_REVIEW: Duration = Duration::from_millis(2);
/// How long frames that come back by a just-repaired route are taken for late ones.
const DOUBT_TIME: Duration = Duration::from_millis(2);
/// Between searches for a destination whose frames are being flooded.
const SEARCH_AGAIN: Duration = Duration::from_secs(1);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Frames wait for a route.
    Waiting,
    /// Frames wait although there is a route, because one has come back by it.
    InDoubt,
    Flooding,
}

struct Destination {
    phase: Phase,
    /// When the phase ends, or for `Flooding` when the next frame starts a search.
    until: Time,
    frames: usize,
    /// The port whose share it counts against.
    payer: PortId,
}

pub(super) struct Holding<B> {
    destinations: HashMap<Host, Destination, RandomState>,
    /// Frames that have come back, which are older than any in the second queue.
    queues: [VecDeque<Accepted<B>>; 2],
    from_port: [usize; MAX_PORTS],
    paid_for: [usize; MAX_PORTS],
    next_review: Option<Time>,
    installs_seen: u64,
}

impl<B: Buffer> Holding<B> {
    pub fn new(settings: &Settings, seed: u64) -> Self {
        let hasher = RandomState::with_seeds(seed, !seed, 0, 1);
        Self {
            // At under half full, the map never has to grow.
            destinations: HashMap::with_capacity_and_hasher(2 * MAX_DESTINATIONS + 2, hasher),
            queues: std::array::from_fn(|_| VecDeque::with_capacity(Self::limit(settings))),
            from_port: [0; MAX_PORTS],
            paid_for: [0; MAX_PORTS],
            next_review: None,
            installs_seen: 0,
        }
    }

    /// One port or one destination can take only half of this.
    pub fn limit(settings: &Settings) -> usize {
        2 * settings.mesh.repair_queue
    }

    pub fn next_review(&self) -> Option<Time> {
        self.next_review
    }

    #[inline]
    pub fn is_due(&self, now: Time, installs: u64) -> bool {
        self.next_review
            .is_some_and(|review| review <= now || installs != self.installs_seen)
    }

    pub fn is_in_doubt(&self, host: Host) -> bool {
        self.phase(host) == Some(Phase::InDoubt)
    }

    #[inline]
    fn phase(&self, host: Host) -> Option<Phase> {
        self.next_review?;
        self.destinations
            .get(&host)
            .map(|destination| destination.phase)
    }

    fn track(
        &mut self,
        (host, payer): (Host, PortId),
        phase: Phase,
        until: Time,
        now: Time,
    ) -> bool {
        let has_room = self.destinations.len() < MAX_DESTINATIONS
            && self.paid_for[payer.index()] < DESTINATIONS_FOR_PORT;
        match self.destinations.get_mut(&host) {
            Some(known) => (known.phase, known.until) = (phase, until),
            None if has_room => {
                self.paid_for[payer.index()] += 1;
                let new = Destination {
                    phase,
                    until,
                    frames: 0,
                    payer,
                };
                self.destinations.insert(host, new);
            }
            None => return false,
        }
        let soon = now + WAITING_REVIEW;
        self.next_review = Some(self.next_review.map_or(soon, |review| review.min(soon)));
        true
    }
}

impl<B: Buffer> Pipeline<B> {
    /// Starts a repair if there is none, and keeps the frame for it.
    pub(super) fn hold(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let (host, now) = (data.destination(), self.at.now);
        let wanted = (host, self.payer(&data));
        match self
            .holding
            .destinations
            .get(&host)
            .map(|known| (known.phase, known.until))
        {
            Some((Phase::Waiting | Phase::InDoubt, _)) => self.queue(data),
            Some((Phase::Flooding, until)) => {
                if now >= until && self.ask_for_route(&data, io) {
                    self.holding
                        .track(wanted, Phase::Flooding, now + SEARCH_AGAIN, now);
                }
                self.flood_unfound(data, io);
            }
            // It may be passing through on the ring, which does not wait for a search.
            None if self.bridge.port(data.ingress).faces_ring() => {
                if self.ask_for_route(&data, io) {
                    self.holding
                        .track(wanted, Phase::Flooding, now + SEARCH_AGAIN, now);
                }
                self.flood_unfound(data, io);
            }
            None => {
                let until = now + self.view.settings.mesh.repair_time;
                if self.ask_for_route(&data, io)
                    && self.holding.track(wanted, Phase::Waiting, until, now)
                {
                    self.queue(data);
                } else {
                    self.flood_unfound(data, io);
                }
            }
        }
    }

    /// Keeps a frame that came back by a just-repaired route, to try that route once more.
    pub(super) fn hold_in_doubt(&mut self, mut data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        data.came_back = true;
        let (host, now) = (data.destination(), self.at.now);
        let wanted = (host, self.payer(&data));
        if self.holding.is_in_doubt(host)
            || self
                .holding
                .track(wanted, Phase::InDoubt, now + DOUBT_TIME, now)
        {
            self.queue(data);
        } else {
            self.flood_unfound(data, io);
        }
    }

    /// Sends what waits for a host that has a route again, ahead of any newer frame. True if the
    /// route was being sought.
    #[inline]
    pub(super) fn release_held(&mut self, host: Host, io: &mut impl Io<Buffer = B>) -> bool {
        let wanted = matches!(
            self.holding.phase(host),
            Some(Phase::Waiting | Phase::Flooding)
        );
        if wanted && let Some(known) = self.holding.destinations.remove(&host) {
            self.holding.paid_for[known.payer.index()] -= 1;
            self.drain_queues(io);
        }
        wanted
    }

    #[cold]
    pub(super) fn review_held(&mut self, io: &mut impl Io<Buffer = B>) {
        let (now, bridge, at) = (self.at.now, &self.bridge, &self.at);
        self.holding.installs_seen = bridge.installs();
        let (mut changed, mut waiting) = (false, false);
        self.holding.destinations.retain(|host, known| {
            let has_route = bridge
                .table
                .get(*host)
                .is_some_and(|record| bridge.is_route(record, at));
            let before = known.phase;
            let after = match before {
                Phase::InDoubt if now < known.until => Some(Phase::InDoubt),
                Phase::InDoubt => {
                    // The next frame that comes back is believed.
                    bridge.amend(*host, |old| {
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
            waiting |= after.is_some_and(|phase| phase != Phase::Flooding);
            self.holding.paid_for[known.payer.index()] -= usize::from(after.is_none());
            after.map(|phase| known.phase = phase).is_some()
        });
        let pause = if waiting {
            WAITING_REVIEW
        } else {
            SEARCH_AGAIN
        };
        self.holding.next_review = (!self.holding.destinations.is_empty()).then(|| now + pause);
        if changed {
            self.drain_queues(io);
        }
    }

    /// A port pays for the repairs and floods that it causes, in whoever's name. Only a frame that
    /// has come back is charged by its source.
    pub(super) fn payer(&self, data: &Accepted<B>) -> PortId {
        let source = data.source();
        let home = || {
            self.local_port(source)
                .or_else(|| self.flushed_ring_port(source))
        };
        data.came_back.then(home).flatten().unwrap_or(data.ingress)
    }

    fn ask_for_route(&mut self, data: &Accepted<B>, io: &mut impl Io<Buffer = B>) -> bool {
        let port = self.payer(data);
        let report = Report::NoRoute {
            destination: data.destination(),
            source: data.header.source,
            ipv4: data.header.ipv4_destination(data.frame.bytes()),
        };
        let rate = self.view.settings.mesh.repair_rate;
        let asked = self.bridge.port(port).repairs.allow(self.at.now, rate) && io.report(report);
        if !asked {
            self.count(port, Event::ReportSkipped);
        }
        asked
    }

    fn queue(&mut self, mut data: Accepted<B>) {
        data.waited = true;
        let (holding, port) = (&mut self.holding, data.ingress);
        let each = self.view.settings.mesh.repair_queue;
        let has_room = holding.queues.iter().map(VecDeque::len).sum::<usize>() < 2 * each
            && holding.from_port[port.index()] < each;
        match holding.destinations.get_mut(&data.destination()) {
            Some(known) if has_room && known.frames < each => {
                known.frames += 1;
                holding.from_port[port.index()] += 1;
                holding.queues[usize::from(!data.came_back)].push_back(data);
                self.count(port, Event::Held);
            }
            _ => self.discard(port, data.frame, DropReason::RepairQueueFull),
        }
    }

    /// Lets go of every frame whose destination no longer waits, keeping the order of the rest.
    fn drain_queues(&mut self, io: &mut impl Io<Buffer = B>) {
        for queue in 0..self.holding.queues.len() {
            for _ in 0..self.holding.queues[queue].len() {
                let Some(data) = self.holding.queues[queue].pop_front() else {
                    break;
                };
                let known = self.holding.destinations.get_mut(&data.destination());
                match known {
                    Some(known) if known.phase == Phase::Flooding => known.frames = 0,
                    Some(_) => {
                        self.holding.queues[queue].push_back(data);
                        continue;
                    }
                    None => {}
                }
                self.holding.from_port[data.ingress.index()] -= 1;
                self.count(data.ingress, Event::Released);
                self.send_released(data, io);
            }
        }
    }

    fn send_released(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        match self.route_port(data.destination()) {
            Some(port) if port == data.ingress && self.view.edge.contains(port) => {
                self.discard(port, data.frame, DropReason::SamePort);
            }
            Some(port)
                if self.bridge.port(port).faces_ring()
                    && self.flushed_ring_port(data.source()).is_some()
                    || self.ports_it_may_have_reached(&data).contains(port) =>
            {
                self.discard(data.ingress, data.frame, DropReason::Stale);
            }
            Some(port) => self.send(port, data, io),
            None => self.flood_unfound(data, io),
        }
    }
}
