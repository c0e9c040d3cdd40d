//! One ring, as `show rpr` and the metrics give it.

use serde::Serialize;
use swerve_dataplane::feature::rpr::{Bridging, Ringlet};
use swerve_dataplane::{MacAddress, Time};

use super::SpanState;
use super::station::Station;

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct RingStatus {
    /// The ring's name in the MAC table, which is its west port's.
    pub port: String,
    pub station: MacAddress,
    pub bridging: Bridging,
    pub state: RingState,
    pub alarms: Vec<Alarm>,
    /// This one, and then the others from its east round to its west.
    pub stations: Vec<MacAddress>,
    /// In the same order.
    pub map: Vec<StationStatus>,
    /// East, then west.
    pub spans: [SpanStatus; 2],
    pub map_changes: u64,
    pub learning_frames_sent: u64,
    pub control_frames_ignored: u64,
    pub client_slots_in_use: usize,
    pub client_capacity: usize,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum RingState {
    /// No other station can be reached.
    Alone,
    Broken,
    /// Every span works, but one is not trusted yet.
    WaitToRestore,
    Whole,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::EnumIter)]
#[serde(rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Alarm {
    Miscabled,
    DuplicateAddress,
    TooManyStations,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct StationStatus {
    pub station: MacAddress,
    pub name: String,
    pub bridging: Bridging,
    /// The way that frames for it go. This station has none.
    pub ringlet: Option<Ringlet>,
    pub hops: u8,
}

#[derive(Clone, Debug, Serialize)]
#[non_exhaustive]
pub struct SpanStatus {
    pub side: Ringlet,
    pub port: String,
    pub state: SpanState,
    pub neighbour: Option<MacAddress>,
    pub restores_in_seconds: Option<f64>,
    pub failures: u64,
    pub megabits: Option<f64>,
    /// Each station's share, while this span is congested.
    pub fair_megabits: Option<f64>,
    /// The lowest share of a congested span further on.
    pub downstream_megabits: Option<f64>,
    pub transit_bytes: u64,
    pub added_bytes: u64,
}

impl Station {
    pub(super) fn status(&self, now: Time) -> RingStatus {
        let (layout, ways) = (&self.layout, self.ring.map());
        let others = layout.served[0].iter().chain(layout.served[1].iter().rev());
        let stations: Vec<_> = [self.address].into_iter().chain(others.copied()).collect();
        let map = stations.iter().map(|&station| {
            let said = self.topology.get(station).unwrap_or(&self.own);
            let way = ways.way_to(station);
            StationStatus {
                station,
                name: said.name.clone(),
                bridging: said.bridging,
                ringlet: way.map(|(ringlet, _)| ringlet),
                hops: way.map_or(0, |(_, hops)| hops),
            }
        });
        RingStatus {
            port: self.port_name(Ringlet::West),
            station: self.address,
            bridging: self.own.bridging,
            state: match layout.is_closed {
                true if layout.is_restoring => RingState::WaitToRestore,
                true => RingState::Whole,
                false if layout.others() == 0 => RingState::Alone,
                false => RingState::Broken,
            },
            alarms: self.alarms(now),
            map: map.collect(),
            stations,
            spans: Ringlet::BOTH.map(|side| self.span_status(now, side)),
            map_changes: self.map_changes,
            learning_frames_sent: self.upkeep.learning_frames_sent,
            control_frames_ignored: self.ignored,
            client_slots_in_use: self.ring.occupancy(),
            client_capacity: self.ring.settings().client_capacity,
        }
    }

    fn alarms(&self, now: Time) -> Vec<Alarm> {
        let has_span = |state| self.spans.iter().any(|span| span.state() == state);
        let has_twin = now < self.twin_until || has_span(SpanState::DuplicateAddress);
        let alarms = [
            has_span(SpanState::Miscabled).then_some(Alarm::Miscabled),
            has_twin.then_some(Alarm::DuplicateAddress),
            self.layout.is_too_large.then_some(Alarm::TooManyStations),
        ];
        alarms.into_iter().flatten().collect()
    }

    fn span_status(&self, now: Time, side: Ringlet) -> SpanStatus {
        let (span, fairness) = (&self.spans[side as usize], &self.fairness[side as usize]);
        let megabits = |kilobits: u32| f64::from(kilobits) / 1e3;
        let lowest = fairness.downstream.iter().map(|choke| choke.kilobits).min();
        let load = self.ring.shaper(side).load();
        SpanStatus {
            side,
            port: self.port_name(side),
            state: span.state(),
            neighbour: span.neighbour(),
            restores_in_seconds: span.restores_at.map(|at| (at - now).as_secs_f64()),
            failures: span.failures,
            megabits: fairness.span_rate.map(megabits),
            fair_megabits: fairness.fair_rate.map(megabits),
            downstream_megabits: lowest.map(megabits),
            transit_bytes: load.transit,
            added_bytes: load.added,
        }
    }
}
