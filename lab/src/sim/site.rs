//! A place for a switch: what outlives its restarts.

use swerve_control::config::Config;
use swerve_control::dhcp::MemoryStore;
use swerve_dataplane::{PortId, PortMode, PortSet, Vlan};

use super::node::Node;
use super::plain::PlainSwitch;
use super::{Conditions, SimError};
use crate::topology::{Attachment, Port, SwitchPlan, Topology};

/// The protocol that a link belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Part {
    Mesh,
    Erps,
    Rpr,
    /// It has a plain switch at an end.
    Plain,
}

impl Part {
    pub fn is_ring(self) -> bool {
        matches!(self, Self::Erps | Self::Rpr)
    }
}

pub struct Site {
    /// With the ports that are removed, so that a port's place in it is its slot.
    pub config: Config,
    pub removed: PortSet,
    /// By port.
    pub attachments: Vec<Attachment>,
    pub parts: Vec<Part>,
    pub workers: usize,
    pub disk: MemoryStore,
    /// While the switch runs it is one of these two.
    pub node: Option<Node>,
    pub plain: Option<PlainSwitch>,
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
            let is_plain = conditions.plain_switches.contains_key(&index);
            let part = |port: &Port| match is_plain {
                true => Part::Plain,
                false => part_of(&config, &port.name),
            };
            Ok(Self {
                parts: plan.ports.iter().map(part).collect(),
                config,
                removed: PortSet::EMPTY,
                plain: None,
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

    pub fn running_config(&self) -> Config {
        let mut config = self.config.clone();
        for (port, number) in config.ports.iter_mut().zip(1..) {
            port.number = Some(number);
        }
        let mut ids = PortId::all(config.ports.len());
        (config.ports).retain(|_| ids.next().is_some_and(|id| !self.removed.contains(id)));
        config
    }

    pub fn is_running(&self) -> bool {
        self.node.is_some() || self.plain.is_some()
    }

    /// Whether nothing but a Swerve's own protocols keeps the port from forwarding.
    pub fn is_up(&self, port: PortId) -> bool {
        self.is_running()
            && !self.config.ports[port.index()].shutdown
            && !self.removed.contains(port)
            && !(self.plain.as_ref()).is_some_and(|plain| plain.blocked().contains(port))
    }

    pub fn mode(&self, port: PortId) -> PortMode {
        match (&self.node, &self.plain) {
            (Some(node), _) => node.bridge.mode(port),
            (None, Some(_)) => PortMode::Edge,
            (None, None) => PortMode::Down,
        }
    }

    pub fn carries(&self, port: PortId, vlan: Vlan) -> bool {
        let port = &self.config.ports[port.index()];
        port.untagged_vlan() == Some(vlan)
            || (port.trunk_vlans.as_ref()).is_some_and(|list| list.0.contains(vlan))
    }

    pub fn links(&self) -> impl Iterator<Item = usize> {
        self.attachments.iter().map_while(|it| match it {
            Attachment::Link { link, .. } => Some(*link),
            Attachment::Host(_) => None,
        })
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

fn part_of(config: &Config, port: &String) -> Part {
    let (mut erps, mut rpr) = (config.erps.iter(), config.rpr.iter());
    match () {
        _ if erps.any(|ring| ring.ports.contains(port)) => Part::Erps,
        _ if rpr.any(|ring| [&ring.west, &ring.east].contains(&port)) => Part::Rpr,
        _ => Part::Mesh,
    }
}
