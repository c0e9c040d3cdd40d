//! Packet rings in the simulator: what crosses each span, and what is checked at the end.
//!
//! Hosts notice duplicates as they do in any network. Here a frame must also die, arrive whenever
//! the ring has had time to settle, and get its share of a span that greedy stations fight over.

mod random;
#[cfg(test)]
mod tests;

use std::time::Duration;

use swerve_dataplane::feature::rpr::{HEADER_LEN, Header, Kind};
use swerve_dataplane::wire::ethernet::{self, MIN_FRAME_LEN};

use super::Promise;
use super::history::stall_of;
use super::hosts::{self, FrameId};
use super::network::{Network, sending_time};
use crate::topology::{Action, Flow};

/// For the stations to hear of a change and make new maps, beyond the time that frames take.
const CONVERGENCE: Duration = Duration::from_millis(80);
/// How far a greedy station may be from an equal share, and how much of the span they must use.
const UNFAIRNESS: f64 = 0.1;
const LEAST_USE: f64 = 0.85;

impl Network<'_> {
    /// Notes a host's frame that crosses a span, and that none does so without end.
    pub(super) fn trace_span(&mut self, link: usize, frame: &[u8]) {
        let Some(header) = Header::parse(frame).filter(|header| header.kind == Kind::Data) else {
            return;
        };
        let client = &frame[HEADER_LEN..];
        let Some(id) = ethernet::Header::parse(client).and_then(|it| hosts::identify(&it, client))
        else {
            return;
        };
        let load = self.ring_load.get_or_insert_default();
        load.spans.resize(self.cables.len(), 0);
        load.spans[link] += 1;
        load.flooded +=
            u64::from(header.is_flood() && !self.ledger.fate(id).was_flooded_on_packet_ring);
        // To a station, wrapped on the way, and flooded from there with both copies wrapped.
        let most = 5 * self.sites.len();
        if self
            .ledger
            .crossed_span(id, link, header.is_flood(), self.now)
            == most + 1
        {
            let detail = format!("{} has crossed more than {most} spans", self.name_frame(id));
            self.breach(Promise::Loop, self.now, detail);
        }
    }

    pub(super) fn check_packet_rings(&mut self) {
        match self.cables.iter().filter_map(|cable| cable.megabits).min() {
            Some(megabits) => self.check_fairness(megabits),
            None => (0..self.topology.flows.len()).for_each(|flow| self.check_arrival(flow)),
        }
    }

    /// The longest from a failure until every station steers round it, if none stalls.
    pub(super) fn steering_time(&self) -> Duration {
        let rings = self.sites.iter().flat_map(|site| &site.config.rpr);
        let detection = rings.map(|ring| ring.keepalive * 9 / 2).max();
        detection.unwrap_or_default() + CONVERGENCE + 3 * self.history.crossing
    }

    fn check_arrival(&mut self, flow: usize) {
        let (topology, history) = (self.topology, &self.history);
        let steering = self.steering_time() + history.stalled;
        let disturbs = |at: Duration, action: Action, sent: Duration| {
            let length = match action {
                Action::Restart { .. } => self.conditions.downtime + history.port_opening,
                Action::Move { .. } => history.port_opening + history.guard,
                _ => stall_of(action).unwrap_or_default(),
            };
            at <= sent + 3 * history.crossing + history.stalled && sent <= at + length + steering
        };
        let receivers = topology.receivers(&topology.flows[flow]);
        let mut fates = self.ledger.flows[flow].iter().enumerate();
        let miss = fates.find_map(|(number, fate)| {
            let sent = fate.sent - self.zero;
            let mut missed = receivers
                .iter()
                .filter(|host| !fate.receivers.contains(host))
                .peekable();
            let is_calm = !topology
                .faults
                .iter()
                .any(|it| disturbs(it.at, it.action, sent));
            missed.peek().filter(|_| is_calm)?;
            let joined = self.joined_by_cables(fate.origin, sent);
            let host = missed.find(|host| joined[history.place(topology, **host, fate.sent)])?;
            Some((number, *host, fate.sent))
        });
        if let Some((number, host, sent)) = miss {
            let frame = self.name_frame(FrameId { flow, number });
            let detail = format!("{} never got {frame}", topology.hosts[host].name);
            self.breach(Promise::Reconnect, sent, detail);
        }
    }

    /// For each switch, whether sound cables led to it from `from` at the topology's time `at`.
    fn joined_by_cables(&self, from: usize, at: Duration) -> Vec<bool> {
        let mut is_sound = vec![true; self.cables.len()];
        for fault in self
            .topology
            .timeline()
            .iter()
            .filter(|fault| fault.at <= at)
        {
            match fault.action {
                Action::Restore { link } => is_sound[link] = true,
                Action::Cut { link } | Action::Silence { link } | Action::OneWay { link, .. } => {
                    is_sound[link] = false;
                }
                _ => {}
            }
        }
        let (mut joined, mut frontier) = (vec![false; self.sites.len()], vec![from]);
        while let Some(switch) = frontier.pop() {
            if !std::mem::replace(&mut joined[switch], true) {
                let links = self.topology.links.iter().zip(&is_sound);
                let near =
                    links.filter(|(link, is_sound)| **is_sound && link.ends.contains(&switch));
                frontier.extend(near.flat_map(|(link, _)| link.ends));
            }
        }
        joined
    }

    /// Flows that arrive by one span and each want more than an equal share must get just that,
    /// in the second half of a run without faults.
    fn check_fairness(&mut self, megabits: u32) {
        let (topology, half) = (self.topology, self.topology.duration / 2);
        let window = self.zero + half..self.zero + topology.duration;
        let frame_time = sending_time(HEADER_LEN + MIN_FRAME_LEN, Some(megabits));
        let equal = half.div_duration_f64(frame_time) / topology.flows.len() as f64;
        let is_greedy = |flow: &Flow| {
            f64::from(flow.rate) * half.as_secs_f64() > equal
                && flow.start < half
                && flow.stop.is_none()
        };
        let ends = self.ledger.flows.iter().map(|fates| {
            let last = fates.iter().rfind(|fate| fate.delivered.is_some());
            last.and_then(|fate| fate.path.last())
        });
        let ends: Vec<_> = ends.collect();
        let share_a_span = ends.iter().flatten().all(|end| Some(*end) == ends[0]);
        if !(share_a_span && topology.faults.is_empty() && topology.flows.iter().all(is_greedy)) {
            return;
        }
        let got = self.ledger.flows.iter().map(|fates| {
            let arrivals = fates.iter().filter_map(|fate| fate.delivered);
            arrivals.filter(|at| window.contains(at)).count() as f64
        });
        let got: Vec<f64> = got.collect();
        let mean = got.iter().sum::<f64>() / got.len() as f64;
        if mean < LEAST_USE * equal || got.iter().any(|it| (it / mean - 1.0).abs() > UNFAIRNESS) {
            let detail =
                format!("greedy flows got {got:?} frames, and an equal share is {equal:.0}");
            self.breach(Promise::Fairness, window.start, detail);
        }
    }
}
