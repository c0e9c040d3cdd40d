//! Everything in one run, and how it is built from a scenario.

mod cable;
mod client;
mod controller;
mod watches;

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_control::mesh::Kind;
use swerve_dataplane::MacAddress;
use swerve_dataplane::counters::Event as Counted;

use super::agenda::{Agenda, Event};
use super::history::History;
use super::ledger::Ledger;
use super::node::Node;
use super::outcome::{RingLoad, Verdict};
use super::site::Site;
use super::{Conditions, Family, Scenario, SimError};
use crate::topology::Topology;
use cable::Cable;
pub use cable::sending_time;
pub use client::Client;
use client::Clients;
pub use controller::Channel;
use controller::Controller;
use watches::{ControlMeter, FloodMeter, RingWatch};

/// Ports are forwarding this long after the last start, and hosts begin to announce themselves.
pub const SETTLED: Duration = Duration::from_millis(300);
pub const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_micros(200);

pub struct Network<'a> {
    pub topology: &'a Topology,
    pub conditions: &'a Conditions,
    pub family: Family,
    pub random: fastrand::Rng,
    pub now: Duration,
    /// The topology's time zero.
    pub zero: Duration,
    pub sites: Vec<Site>,
    pub cables: Vec<Cable>,
    pub controller: Controller,
    pub clients: Clients,
    /// How much later than planned the reachability test is.
    pub postponed: Duration,
    /// The switch that each host is on.
    pub places: Vec<usize>,
    pub ledger: Ledger,
    pub history: History,
    pub rings: RingWatch,
    pub verdict: Verdict,
    pub meter: ControlMeter,
    pub floods: FloodMeter,
    pub ring_load: Option<RingLoad>,
    pub control_frames: BTreeMap<Kind, u64>,
    pub agenda: Agenda,
}

impl<'a> Network<'a> {
    pub fn new(
        Scenario {
            topology,
            conditions,
        }: &'a Scenario,
    ) -> Result<Self, SimError> {
        let sites = Site::all(topology, conditions)?;
        let cables = Cable::all(topology, conditions, &sites);
        let slowest = cables
            .iter()
            .map(|cable| cable.delay)
            .max()
            .unwrap_or_default();
        let settled = conditions.start_spread + SETTLED + conditions.warm_up;
        let announced = settled + 6 * slowest + BETWEEN_ANNOUNCEMENTS * topology.hosts.len() as u32;
        let history = History::new(topology, conditions, &sites, slowest);
        Ok(Self {
            family: Family::of(&sites, conditions),
            random: fastrand::Rng::with_seed(conditions.seed),
            now: Duration::ZERO,
            zero: announced + history.crossing,
            places: topology.hosts.iter().map(|host| host.switch).collect(),
            ledger: Ledger::new(topology),
            controller: Controller::new(sites.len()),
            clients: Clients::new(),
            postponed: Duration::ZERO,
            verdict: Verdict::default(),
            rings: RingWatch::default(),
            meter: ControlMeter::default(),
            floods: FloodMeter::default(),
            ring_load: None,
            control_frames: BTreeMap::new(),
            agenda: Agenda::default(),
            topology,
            conditions,
            history,
            sites,
            cables,
        })
    }

    pub fn schedule(&mut self, at: Duration, event: Event) {
        self.agenda.push(at, event);
    }

    pub fn up_to(&mut self, longest: Duration) -> Duration {
        Duration::from_nanos(self.random.u64(..=longest.as_nanos() as u64))
    }

    pub fn switch_address(switch: usize) -> MacAddress {
        let [a, b, c, d] = (switch as u32).to_be_bytes();
        MacAddress([2, 0x53, a, b, c, d])
    }

    pub fn total(&self, event: Counted) -> u64 {
        self.nodes().map(|node| node.total(event)).sum()
    }

    pub fn nodes(&self) -> impl Iterator<Item = &Node> {
        self.sites.iter().filter_map(|site| site.node.as_ref())
    }
}
