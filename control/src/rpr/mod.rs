//! Packet rings, without I/O or a clock: everything that the workers do not do themselves.
//!
//! Each `span` finds its neighbour by keepalives. Stations broadcast what they have found, and
//! `topology` makes a ring map of that for the workers. `fairness` sets the rates that they may add
//! frames at, and `upkeep` sweeps the client table and sends learning frames.

pub(crate) mod clients;
mod echo;
mod echo_log;
mod fairness;
#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
pub(crate) mod metrics;
pub(crate) mod section;
mod span;
mod station;
mod status;
#[cfg(test)]
pub(crate) mod tests;
mod topology;
mod upkeep;
mod wire;

use std::collections::VecDeque;
use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use swerve_dataplane::feature::rpr::{Header, Ringlet};
use swerve_dataplane::{PortId, Time};

use crate::protocol::{Action, Event, Protocol, Start};
pub(crate) use echo_log::EchoReply;
pub use span::SpanState;
use station::Station;
pub use status::{Alarm, RingState, RingStatus, SpanStatus, StationStatus};

/// The control core's settings for one ring.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Config {
    pub keepalive: Duration,
    pub wait_to_restore: Duration,
    pub flooding: Flooding,
    /// Without it, each link's own speed.
    pub span_megabits: Option<u32>,
}

impl Config {
    pub(crate) const KEEPALIVE_RANGE: RangeInclusive<Duration> =
        Duration::from_millis(1)..=Duration::from_secs(10);
}

impl Default for Config {
    fn default() -> Self {
        Self {
            keepalive: Duration::from_millis(100),
            wait_to_restore: Duration::from_secs(10),
            flooding: Flooding::default(),
            span_megabits: None,
        }
    }
}

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Flooding {
    /// Each station gets its copy by the shorter way.
    #[default]
    BothWays,
    /// One copy goes all the way round, while the ring is whole.
    OneWay,
}

type Outbox = VecDeque<(PortId, Vec<u8>)>;

/// This switch's station on each of its rings.
pub(crate) struct Rings(Vec<Station>);

impl Rings {
    /// `configs` has one for each packet ring of the bridge, in order.
    pub fn new(start: &Start, configs: &[Config]) -> Self {
        let mut random = fastrand::Rng::with_seed(!start.seed);
        let rings = start.bridge.features.rpr.rings().iter().zip(configs);
        let stations =
            rings.map(|(ring, config)| Station::new(start, ring.clone(), *config, random.u32(1..)));
        Self(stations.collect())
    }

    pub fn status(&self, now: Time) -> Vec<RingStatus> {
        self.0.iter().map(|station| station.status(now)).collect()
    }

    /// With the ringlet that leaves by the port.
    fn station_on(&mut self, port: PortId) -> Option<(&mut Station, Ringlet)> {
        self.0.iter_mut().find_map(|station| {
            let side = station.ring.settings().leaving_by(port)?;
            Some((station, side))
        })
    }
}

impl Protocol for Rings {
    fn wants(&self, port: PortId, frame: &[u8]) -> bool {
        let has_port = |station: &Station| station.ring.settings().leaving_by(port).is_some();
        self.0.iter().any(has_port) && Header::parse(frame).is_some()
    }

    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Frame(port, frame)
                if let Some((station, side)) = self.station_on(port)
                    && let Some(header) = Header::parse(frame) =>
            {
                station.handle_frame(now, side, &header, frame);
            }
            Event::Link(port, up) if let Some((station, side)) = self.station_on(port) => {
                station.handle_link(now, side, up);
            }
            Event::Speed(port, megabits) if let Some((station, side)) = self.station_on(port) => {
                station.handle_speed(side, megabits);
            }
            Event::LinkFault(port) if let Some((station, _)) = self.station_on(port) => {
                station.set_mode()
            }
            Event::Timeout => self.0.iter_mut().for_each(|it| it.handle_timeout(now)),
            _ => {}
        }
    }

    fn poll(&mut self) -> Option<Action> {
        let (port, frame) = self.0.iter_mut().find_map(|it| it.outbox.pop_front())?;
        Some(Action::Transmit(port, frame))
    }

    fn next_deadline(&self) -> Option<Time> {
        self.0.iter().map(Station::next_deadline).min()
    }
}
