//! A place for a switch: what outlives its restarts.

use swerve_control::config::Config;
use swerve_control::dhcp::MemoryStore;
use swerve_dataplane::PortId;

use super::node::Node;
use super::{Conditions, SimError};
use crate::topology::{Attachment, SwitchPlan, Topology};

/// The protocol that a link belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Part {
    Mesh,
    Erps,
    Rpr,
}

pub struct Site {
    pub config: Config,
    pub attachments: Vec<Attachment>,
    pub workers: usize,
    pub disk: MemoryStore,
    pub node: Option<Node>,
}

impl Site {
    /// One for each switch.
    pub fn all(topology: &Topology, conditions: &Conditions) -> Result<Vec<Self>, SimError> {
        // The default table is far larger than a simulation needs, and there may be thousands.
        let frame_rate: usize = topology.flows.iter().map(|flow| flow.rate as usize).sum();
        let enough = (2 * topology.hosts.len() + 8 * frame_rate.min(1 << 12)).max(1024);
        let site = |(index, plan): (usize, SwitchPlan)| {
            let switch = &topology.switches[index];
            let origin = format!("the configuration of switch {}", switch.name);
            let mut config = Config::parse(&plan.config.to_string(), &origin)?;
            config.mac.capacity = config.mac.capacity.min(enough);
            Ok(Self {
                config,
                attachments: plan.ports.iter().map(|port| port.attachment).collect(),
                workers: *conditions
                    .workers_at
                    .get(&index)
                    .unwrap_or(&conditions.workers),
                disk: MemoryStore::default(),
                node: None,
            })
        };
        topology.plans().into_iter().enumerate().map(site).collect()
    }

    pub fn part_of(&self, port: PortId) -> Part {
        let name = &self.config.ports[port.index()].name;
        let (mut erps, mut rpr) = (self.config.erps.iter(), self.config.rpr.iter());
        match () {
            _ if erps.any(|ring| ring.ports.contains(name)) => Part::Erps,
            _ if rpr.any(|ring| [&ring.west, &ring.east].contains(&name)) => Part::Rpr,
            _ => Part::Mesh,
        }
    }

    /// A span's cable is as fast as its station has been told.
    pub fn span_megabits(&self, port: usize) -> Option<u32> {
        let name = &self.config.ports[port].name;
        let mut rings = self.config.rpr.iter();
        rings
            .find(|ring| [&ring.west, &ring.east].contains(&name))?
            .span_megabits
    }

    pub fn port_of(&self, host: usize) -> Option<PortId> {
        let mut attachments = self.attachments.iter();
        PortId::new(attachments.position(|it| *it == Attachment::Host(host))?)
    }
}
