//! The simulator: the shipping pipeline and control code on heap buffers and simulated time.
//!
//! A [`Scenario`] is a topology and the conditions that a real network adds to it. One seed decides
//! everything random, so a run replays exactly. `events` drives each `site`'s `node` through
//! its `threads`, and frames pass over `cables` and to `hosts`; `ledger` and `history` record what
//! happened; `promises` judges it.

mod cables;
mod campaign;
mod combined;
mod command;
mod comparison;
mod controller;
mod dhcp;
mod erps;
mod events;
mod fabric;
mod family;
mod faults;
mod history;
mod hosts;
mod ledger;
mod network;
mod node;
mod promises;
mod random;
mod reload;
mod rpr;
mod site;
#[cfg(test)]
mod tests;
mod threads;
mod traffic;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use serde::Serialize;
use swerve_control::config::ConfigError;
use swerve_control::mesh::{Fallbacks, Kind};
use swerve_dataplane::{TableError, TableFull};

use crate::topology::{FlowOutcome, Topology};
pub use command::SimArgs;
pub use controller::{ControllerConditions, ControllerOutage};
pub use dhcp::DhcpServer;
pub use family::Family;
use network::Network;
pub use promises::{Promise, Violation};
pub use reload::{Reload, Setting};
pub use rpr::RingLoad;

/// Each frame's fate is kept until the end of the run.
const MAX_FRAMES: u64 = 5_000_000;

#[derive(Clone, Debug)]
pub struct Scenario {
    pub topology: Topology,
    pub conditions: Conditions,
}

/// What a topology file does not say. Times count from the topology's zero.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Conditions {
    pub seed: u64,
    /// Of a link that has none of its own. Each frame takes up to a quarter longer.
    pub link_delay: Duration,
    /// The longest that a control core takes to wake.
    pub control_delay: Duration,
    /// The longest that a change of carrier goes unnoticed.
    pub carrier_delay: Duration,
    pub workers: usize,
    /// By switch, for those that have another number.
    pub workers_at: BTreeMap<usize, usize>,
    /// The switches start at random within this time, so in any order.
    pub start_spread: Duration,
    /// More time between the last start and time zero, for rings to settle.
    pub warm_up: Duration,
    /// How long a restart takes.
    pub downtime: Duration,
    /// Whether a stall may hit only the control core or one worker, in place of the whole switch.
    pub partial_stalls: bool,
    /// Whether the port that a host leaves keeps its carrier, as when a virtual machine migrates.
    pub old_port_stays_up: bool,
    pub control_loss: Vec<ControlLoss>,
    /// With one, repair is cooperative.
    pub controller: Option<ControllerConditions>,
    /// Flows whose every frame goes to another address that nobody has.
    pub scans: Vec<usize>,
    /// With one, the hosts on subscriber ports ask it for their addresses.
    pub dhcp: Option<DhcpServer>,
    pub reloads: Vec<Reload>,
    /// Flows that start at this time or later wait until the network is at rest, and must lose
    /// nothing. It makes the scenario one of [`Family::Combined`].
    pub roll_call: Option<Duration>,
    pub without: Option<Safeguard>,
}

/// For a while, one link loses a share of the mesh's control frames.
#[derive(Clone, Debug)]
pub struct ControlLoss {
    pub link: usize,
    pub during: Range<Duration>,
    pub share: f32,
}

/// A part of the protocol that can be switched off, to show that the checks notice.
#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Safeguard {
    /// The guard against copies of a flood
    Guard,
    /// Relaying an offer of a route only once the route is chosen
    Choice,
    /// Keeping DHCP bindings through a restart
    Store,
}

impl Conditions {
    /// A quiet network of short links.
    pub fn calm(seed: u64) -> Self {
        Self {
            seed,
            link_delay: Duration::from_micros(20),
            control_delay: Duration::from_micros(100),
            carrier_delay: Duration::from_millis(1),
            workers: 1,
            workers_at: BTreeMap::new(),
            start_spread: Duration::from_millis(20),
            warm_up: Duration::ZERO,
            downtime: Duration::from_millis(100),
            partial_stalls: false,
            old_port_stays_up: false,
            control_loss: Vec::new(),
            controller: None,
            scans: Vec::new(),
            dhcp: None,
            reloads: Vec::new(),
            roll_call: None,
            without: None,
        }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SimError {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Table(#[from] TableError),
    #[error(transparent)]
    Static(#[from] TableFull),
    #[error(
        "the flows have {0} frames, and the simulator takes {MAX_FRAMES}; shorten the run or lower the rates"
    )]
    TooManyFrames(u64),
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outcome {
    pub flows: Vec<FlowOutcome>,
    /// Repairs that found their host, and searches that found nobody.
    pub repairs: u64,
    pub unanswered: u64,
    /// Repairs that a controller brought about, and those that fell back to a search.
    pub cooperative: u64,
    pub fallbacks: Fallbacks,
    /// The mean, from a switch's first word of a missing route until it has one.
    pub seconds_per_repair: f64,
    /// Frames sent back towards their source.
    pub returned: u64,
    /// Control frames sent on links and channels after time zero, hellos aside.
    pub control_frames: BTreeMap<Kind, u64>,
    /// Frames that the switches dropped since they last started, by reason.
    pub drops: BTreeMap<&'static str, u64>,
    /// Where there is a packet ring.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ring_load: Option<RingLoad>,
    /// The first few.
    pub violations: Vec<Violation>,
}

impl Scenario {
    /// The topology must be valid.
    pub fn run(&self) -> Result<Outcome, SimError> {
        let topology = &self.topology;
        let frames = topology
            .flows
            .iter()
            .map(|flow| flow.frames(topology.duration))
            .sum();
        if frames > MAX_FRAMES {
            return Err(SimError::TooManyFrames(frames));
        }
        let mut network = Network::new(self)?;
        network.run()?;
        Ok(network.conclude())
    }
}
