//! The simulator: the shipping pipeline and control code on heap buffers and simulated time.
//!
//! A [`Scenario`] is a topology and the conditions that a real network adds to it. One seed decides
//! everything random, so a run replays exactly. `network` is the state of a run. `events` drives
//! each `site`'s `node` through its `threads`, and frames pass over `cables` and to `hosts`;
//! `fates` and `history` record what happened. After the `quiet` spell, `promises` judges it and
//! enters each frame in the `ledger`.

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
mod fates;
mod faults;
mod frame;
mod history;
mod hosts;
mod ledger;
#[cfg(test)]
mod ledger_tests;
mod lines;
mod network;
mod node;
mod outcome;
mod plain;
mod promises;
mod quiet;
mod random;
mod reload;
mod rpr;
mod scenario;
mod site;
mod takeovers;
#[cfg(test)]
mod tests;
mod threads;
mod trace;
mod traffic;
#[cfg(test)]
mod trunk_tests;
mod variants;

pub use command::SimArgs;
use error::MAX_FRAMES;
pub use error::SimError;
pub use family::Family;
pub use ledger::{Excuse, Ledger};
use network::Network;
pub use outcome::{Outcome, Promise, RingLoad, Violation};
pub use scenario::{
    Conditions, ControlLoss, ControllerConditions, ControllerOutage, DhcpServer, EdgeFault, Plain,
    Reload, Safeguard, Scenario, Setting,
};

impl Scenario {
    /// The topology must be valid.
    pub fn run(&self) -> Result<Outcome, SimError> {
        Ok(self.run_with_ledger()?.0)
    }

    /// The outcome's figures are those from before the quiet spell. The ledger includes it.
    pub fn run_with_ledger(&self) -> Result<(Outcome, Ledger), SimError> {
        let topology = &self.topology;
        let frames = topology
            .flows
            .iter()
            .map(|flow| flow.frames(topology.duration))
            .sum();
        if frames > MAX_FRAMES {
            return Err(SimError::TooManyFrames(frames));
        }
        let mut whole = topology.clone();
        if self.conditions.roll_call.is_none() {
            let random = &mut fastrand::Rng::with_seed(self.conditions.seed);
            quiet::add_turns(&mut whole, topology.duration, random);
        }
        let mut network = Network::new(self, &whole)?;
        network.run()?;
        Ok(network.conclude())
    }
}
