//! Packet rings in the simulator: what crosses each span, and how long steering may take, and
//! whether greedy stations share a span equally.

mod random;
#[cfg(test)]
mod tests;

use std::time::Duration;

use swerve_dataplane::feature::rpr::{HEADER_LEN, Header};
use swerve_dataplane::wire::ethernet::MIN_FRAME_LEN;

use super::Promise;
use super::frame::FrameId;
use super::network::{Network, sending_time};
use crate::topology::Flow;

/// For the stations to hear of a change and make new maps, beyond the time that frames take.
const CONVERGENCE: Duration = Duration::from_millis(80);
/// How far a greedy station may be from an equal share, and how much of the span they must use.
const UNFAIRNESS: f64 = 0.1;
const LEAST_USE: f64 = 0.85;

impl Network<'_> {
    /// Notes a host's frame that crosses a span. True if it is flooded there.
    pub(super) fn note_span(&mut self, link: usize, id: FrameId, frame: &[u8]) -> bool {
        let is_flood = Header::parse(frame).is_some_and(|header| header.is_flood());
        let load = self.ring_load.get_or_insert_default();
        load.spans.resize(self.cables.len(), 0);
        load.spans[link] += 1;
        let was_flooded = &mut self.fates.of(id).was_flooded_on_packet_ring;
        load.flooded += u64::from(is_flood && !*was_flooded);
        *was_flooded |= is_flood;
        is_flood
    }

    /// Whether the flows offer more than a span carries. They are then load, and owed only fairness.
    pub(super) fn is_ring_overloaded(&self) -> bool {
        let flows = self.topology.flows[..self.spell.reported_flows].iter();
        let rate: u32 = flows.map(|flow| flow.rate).sum();
        (self.frame_time()).is_some_and(|each| each * rate > Duration::from_secs(1))
    }

    /// On the slowest span that has a speed.
    fn frame_time(&self) -> Option<Duration> {
        let megabits = self.cables.iter().filter_map(|it| it.megabits).min()?;
        Some(sending_time(HEADER_LEN + MIN_FRAME_LEN, Some(megabits)))
    }

    /// The longest from a failure until every station steers round it, if none stalls.
    pub(super) fn steering_time(&self) -> Duration {
        let rings = self.sites.iter().flat_map(|site| &site.config.rpr);
        let detection = rings.map(|ring| ring.keepalive * 9 / 2).max();
        detection.unwrap_or_default() + CONVERGENCE + 3 * self.history.crossing
    }

    /// Flows that arrive by one span and each want more than an equal share must get just that,
    /// in the second half of a run without faults.
    pub(super) fn check_fairness(&mut self) {
        let Some(frame_time) = self.frame_time() else {
            return;
        };
        let (count, half) = (self.spell.reported_flows, self.spell.planned / 2);
        let (flows, fates) = (&self.topology.flows[..count], &self.fates.flows[..count]);
        let window = self.zero + half..self.zero + self.spell.planned;
        let equal = half.div_duration_f64(frame_time) / count as f64;
        let is_greedy = |flow: &Flow| {
            f64::from(flow.rate) * half.as_secs_f64() > equal
                && flow.start < half
                && flow.stop.is_none()
        };
        let ends = fates.iter().map(|fates| {
            let last = fates.iter().rfind(|fate| fate.delivered.is_some());
            last.and_then(|fate| fate.path.last())
        });
        let ends: Vec<_> = ends.collect();
        let share_a_span = ends.iter().flatten().all(|end| Some(*end) == ends[0]);
        if !(share_a_span && self.topology.faults.is_empty() && flows.iter().all(is_greedy)) {
            return;
        }
        let got = fates.iter().map(|fates| {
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
