//! M2, M3, M5 and M6: a frame arrives if a path stayed open for it and it was not on a dead link.

use std::time::Duration;

use super::Promise;
use crate::sim::Family;
use crate::sim::history::{Move, Span, overlaps};
use crate::sim::hosts::FrameId;
use crate::sim::ledger::Fate;
use crate::sim::network::Network;
use crate::topology::Destination;

impl Network<'_> {
    pub fn check_delivery(&mut self, flow: usize) {
        let plan = &self.topology.flows[flow];
        let receivers = self.topology.receivers(plan);
        let mut misses = self.ledger.flows[flow]
            .iter()
            .enumerate()
            .flat_map(|(number, fate)| {
                let missed = receivers
                    .iter()
                    .filter(|host| fate.receivers.binary_search(host).is_err());
                missed.map(move |host| (number, fate, *host))
            });
        let is_broadcast = plan.to == Destination::Broadcast;
        let Some((number, fate, to)) =
            misses.find(|(_, fate, to)| self.is_owed(fate, plan.from, *to, is_broadcast))
        else {
            return;
        };
        let promise = match () {
            _ if is_broadcast => Promise::M2,
            _ if self.history.moves[to]
                .iter()
                .any(|moved| moved.at < fate.sent) =>
            {
                Promise::M6
            }
            _ if self.topology.hosts[to].silent => Promise::M5,
            _ => Promise::M3,
        };
        let detail = format!(
            "{} never got {}, last seen at {}",
            self.topology.hosts[to].name,
            self.name_frame(FrameId { flow, number }),
            self.topology.switches[fate.last_seen.0].name,
        );
        self.breach(promise, fate.sent, detail);
    }

    fn is_owed(&self, fate: &Fate, from: usize, to: usize, is_broadcast: bool) -> bool {
        let (history, (last_switch, last_seen)) = (&self.history, fate.last_seen);
        let journey = fate.sent..match self.family {
            // Beyond a ring, another mesh may hold it for a repair of its own.
            Family::Combined => history.end_of_journey(fate.last_moved, is_broadcast),
            _ => last_seen + history.horizon,
        };
        // With too many floods to tell apart, a stream may take the guard time to find a new tree.
        let on_source_locks = (is_broadcast || fate.was_flooded) && self.may_saturate();
        let settling = fate.sent.saturating_sub(history.guard + history.crossing)..journey.end;
        let target = history.place(self.topology, to, fate.sent);
        !fate.is_excused
            && journey.end <= self.now
            && (!on_source_locks || self.is_calm(&settling))
            && history.serves_hosts(fate.origin, &journey)
            && history.serves_hosts(target, &journey)
            && [from, to].into_iter().all(|host| {
                self.is_entitled(host, &journey) && !overlaps(&history.shut_out[host], &journey)
            })
            && !self.is_locked_out(from, fate)
            && !history.moves[from]
                .iter()
                .any(|moved| overlaps(&[moved.at..self.free_at(from, moved)], &journey))
            && !history.moves[to].iter().any(|moved| {
                let until = if is_broadcast {
                    self.plugged_in_at(moved)
                } else {
                    self.followed_at(to, moved)
                };
                overlaps(&[moved.at..until], &journey)
            })
            && history.joined(self.topology, last_switch, &(last_seen..journey.end))[target]
    }

    /// A switch that has restarted takes its own host's late floods for a stranger's, and guards them.
    fn is_locked_out(&self, host: usize, fate: &Fate) -> bool {
        let history = &self.history;
        let flows = self.topology.flows.iter().zip(&self.ledger.flows);
        let own = flows
            .filter(|(flow, _)| flow.from == host)
            .flat_map(|(_, fates)| fates);
        own.filter(|earlier| earlier.was_flooded).any(|flood| {
            let (lands_by, mut restarts) = (
                flood.sent + history.horizon,
                history.restarts[fate.origin].iter(),
            );
            fate.sent < lands_by + history.guard
                && restarts
                    .any(|down| flood.sent <= down.start && down.end <= lands_by.min(fate.sent))
        })
    }

    /// Whether the flows, if all were flooded, might be more than a switch can remember.
    fn may_saturate(&self) -> bool {
        let rate: f64 = self
            .topology
            .flows
            .iter()
            .map(|flow| f64::from(flow.rate))
            .sum();
        let capacity = self
            .sites
            .iter()
            .map(|site| site.config.mac.capacity)
            .min()
            .unwrap_or(0);
        // Its bursts are fast, but of a few frames each.
        self.family != Family::Combined
            && rate * self.history.guard.as_secs_f64() > capacity as f64 / 16.0
    }

    fn is_calm(&self, window: &Span) -> bool {
        let begins = |spans: &[Span]| {
            spans
                .iter()
                .any(|span| window.contains(&span.start) || window.contains(&span.end))
        };
        !self.history.links.iter().any(|link| begins(&link.outages))
            && (0..self.sites.len()).all(|switch| self.history.is_steady(switch, window))
    }

    fn plugged_in_at(&self, moved: &Move) -> Duration {
        moved.at + self.history.port_opening + self.history.stalled
    }

    /// When the guard lets a host that has moved speak from its new place.
    fn free_at(&self, host: usize, moved: &Move) -> Duration {
        let history = &self.history;
        // Its unicast may have been flooded, and its switch may have asked ARP in its name.
        let last = history.spoke[host].iter().rfind(|(at, _)| *at <= moved.at);
        let locked = last.map(|(at, _)| *at + history.horizon + history.guard);
        self.plugged_in_at(moved).max(locked.unwrap_or_default())
    }

    /// When the host's first frame after the guard time has had time to reach its old switch.
    pub(super) fn followed_at(&self, host: usize, moved: &Move) -> Duration {
        let (history, [from, to]) = (&self.history, moved.switches);
        let free_at = self.free_at(host, moved);
        let Some((first, _)) = history.spoke[host].iter().find(|(at, _)| *at >= free_at) else {
            return Duration::MAX;
        };
        let followed = *first + history.crossing + history.stalled;
        // Word of a move is sent only twice, so the old switch must be within reach meanwhile.
        let window = moved.at..followed;
        let losses: Vec<Span> = (self.conditions.control_loss.iter())
            .map(|loss| self.zero + loss.during.start..self.zero + loss.during.end)
            .collect();
        let is_heard = history.joined(self.topology, to, &window)[from]
            && history.serves_hosts(to, &window)
            && !overlaps(&losses, &window)
            && history.moves[host]
                .iter()
                .all(|other| other.at <= moved.at || other.at > followed);
        if is_heard { followed } else { Duration::MAX }
    }
}
