//! A place for a switch: what outlives its restarts.

use swerve_control::config::Config;

use super::SimError;
use super::node::Node;
use crate::topology::{Attachment, SwitchPlan, Topology};

pub struct Site {
    pub config: Config,
    pub attachments: Vec<Attachment>,
    pub node: Option<Node>,
}

impl Site {
    /// One for each switch.
    pub fn all(topology: &Topology) -> Result<Vec<Self>, SimError> {
        // The default table is far larger than a simulation needs, and there may be thousands.
        let frame_rate: usize = topology.flows.iter().map(|flow| flow.rate as usize).sum();
        let enough = (2 * topology.hosts.len() + 8 * frame_rate.min(1 << 12)).max(1024);
        let site = |(plan, switch): (SwitchPlan, &crate::topology::Switch)| {
            let origin = format!("the configuration of switch {}", switch.name);
            let mut config = Config::parse(&plan.config.to_string(), &origin)?;
            config.mac.capacity = config.mac.capacity.min(enough);
            Ok(Self {
                config,
                attachments: plan.ports.iter().map(|port| port.attachment).collect(),
                node: None,
            })
        };
        let plans = topology.plans().into_iter().zip(&topology.switches);
        plans.map(site).collect()
    }
}
