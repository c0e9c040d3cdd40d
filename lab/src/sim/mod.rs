//! The simulator: the shipping pipeline and control code on heap buffers and simulated time.
//!
//! A [`Scenario`] is a topology and the conditions that a real network adds to it. One seed decides
//! everything random, so a run replays exactly. `network` is the state of a run. `events` drives
//! each `site`'s `node` through its `threads`, and frames pass over `cables` and to `hosts`;
//! `ledger` and `history` record what happened; `promises` judges it.

mod agenda;
mod cables;
mod campaign;
mod combined;
mod command;
mod comparison;
mod controller;
mod dhcp;
mod erps;
mod error;
mod events;
mod fabric;
mod family;
mod faults;
mod history;
mod hosts;
mod ledger;
mod network;
mod node;
mod outcome;
mod promises;
mod random;
mod reload;
mod rpr;
mod scenario;
mod site;
#[cfg(test)]
mod tests;
mod threads;
mod traffic;
#[cfg(test)]
mod trunk_tests;

pub use command::SimArgs;
use error::MAX_FRAMES;
pub use error::SimError;
pub use family::Family;
use network::Network;
pub use outcome::{Outcome, Promise, RingLoad, Violation};
pub use scenario::{
    Conditions, ControlLoss, ControllerConditions, ControllerOutage, DhcpServer, Reload, Safeguard,
    Scenario, Setting,
};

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
