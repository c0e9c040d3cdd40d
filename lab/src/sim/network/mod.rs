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
use super::fates::Fates;
use super::history::History;
use super::ledger::Ledger;
use super::node::Node;
use super::outcome::{RingLoad, Verdict};
use super::site::Site;
use super::{Conditions, Scenario, SimError};
use crate::topology::{Destination, Topology};
use cable::Cable;
pub use cable::sending_time;
pub use client::Client;
use client::Clients;
pub use controller::Channel;
use controller::Controller;
use watches::{ControlMeter, FloodMeter, QuietSpell, RingWatch};

/// Ports are forwarding this long after the last start, and hosts begin to announce themselves.
pub const SETTLED: Duration = Duration::from_millis(300);
pub const BETWEEN_ANNOUNCEMENTS: Duration = Duration::from_micros(200);
/// The ends of the first flows. There may be very many hosts.
const MAX_WATCHED: usize = 40;

pub struct Network<'a> {
    pub topology: &'a Topology,
    pub conditions: &'a Conditions,
    pub random: fastrand::Rng,
    pub now: Duration,
    /// The topology's time zero.
    pub zero: Duration,
    pub sites: Vec<Site>,
    pub cables: Vec<Cable>,
    pub controller: Controller,
    pub clients: Clients,
    pub spell: QuietSpell,
    /// The hosts whose routes are followed after each change.
    pub watched: Vec<usize>,
    /// The switch that each host is on.
    pub places: Vec<usize>,
    /// Whether the flows, if all were flooded, might be more than a switch can remember.
    pub may_saturate: bool,
    pub fates: Fates,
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
    /// `topology` is the scenario's, with the flows of the quiet spell.
    pub fn new(scenario: &'a Scenario, topology: &'a Topology) -> Result<Self, SimError> {
        let (conditions, reported_flows) = (&scenario.conditions, scenario.topology.flows.len());
        let mut watched = Vec::new();
        for flow in &topology.flows {
            let to = match flow.to {
                Destination::Host(to) => to,
                Destination::Broadcast => flow.from,
            };
            for host in [flow.from, to] {
                if watched.len() < MAX_WATCHED && !watched.contains(&host) {
                    watched.push(host);
                }
            }
        }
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
        let in_guard_time = scenario.topology.flows.iter().map(|flow| {
            let most = (f64::from(flow.rate) * history.guard.as_secs_f64()).ceil();
            most.min(flow.frames(topology.duration) as f64)
        });
        let capacity = sites.iter().map(|it| it.config.mac.capacity).min();
        Ok(Self {
            may_saturate: in_guard_time.sum::<f64>() > capacity.unwrap_or(0) as f64 / 8.0,
            random: fastrand::Rng::with_seed(conditions.seed),
            now: Duration::ZERO,
            zero: announced + history.crossing,
            places: topology.hosts.iter().map(|host| host.switch).collect(),
            fates: Fates::new(topology, reported_flows),
            ledger: Ledger::default(),
            controller: Controller::new(sites.len()),
            clients: Clients::new(),
            spell: QuietSpell {
                planned: (conditions.roll_call).unwrap_or(scenario.topology.duration),
                reported_flows,
                has_called_movers: false,
                began: None,
                ends: Duration::MAX,
                figures: None,
            },
            watched,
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

    /// The host whose addresses this one has: as a rule, itself.
    pub fn identity(&self, host: usize) -> usize {
        *self.conditions.shared_addresses.get(&host).unwrap_or(&host)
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
