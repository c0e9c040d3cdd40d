//! A network, its traffic and its faults, described once for the simulator and for namespaces.
//!
//! A [`Topology`] is read from a file, made by [`generate`] or filled in by hand. Its parts refer
//! to each other by index. Call [`Topology::validate`] on one that was not read from a file: the
//! other methods panic on an index that is out of range.

mod erps;
mod file;
pub mod generate;
mod outcome;
mod plan;
mod rpr;
#[cfg(test)]
mod tests;
mod validate;

use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_control::erps::Command;
use swerve_dataplane::{MacAddress, Vlan};

pub use erps::ErpsRing;
pub use outcome::{FlowOutcome, Tally};
pub(crate) use plan::overlay;
pub use plan::{Attachment, Port, SwitchPlan};
pub use validate::TopologyError;

#[derive(Clone, Debug, PartialEq)]
pub struct Topology {
    pub switches: Vec<Switch>,
    pub links: Vec<Link>,
    pub hosts: Vec<Host>,
    pub flows: Vec<Flow>,
    /// In any order; those at the same time happen in this one.
    pub faults: Vec<Fault>,
    /// How long flows run. Time zero is when the switches have found their neighbours.
    pub duration: Duration,
    /// For every switch, in the syntax of a switch's configuration file.
    pub settings: toml::Table,
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct Switch {
    pub name: String,
    /// Laid over [`Topology::settings`], key by key.
    pub settings: toml::Table,
    /// `[[port]]` keys, by the name of the port: see [`Port::name`].
    pub ports: std::collections::BTreeMap<String, toml::Table>,
}

/// A cable between two different switches.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Link {
    pub ends: [usize; 2],
    /// One way. Only the simulator can honour it.
    pub delay: Option<Duration>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Host {
    pub name: String,
    /// Where it is plugged in at first.
    pub switch: usize,
    /// The access VLAN of its port. The host itself sends no tags.
    pub vlan: Option<Vlan>,
    /// Sends nothing but its own flows. Other hosts broadcast once at the start and after a move.
    pub silent: bool,
}

/// Numbered frames, one way, at a steady rate.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Flow {
    pub from: usize,
    pub to: Destination,
    /// Frames a second.
    pub rate: u32,
    pub start: Duration,
    /// The end of the run, if not given.
    pub stop: Option<Duration>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    Host(usize),
    Broadcast,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Fault {
    pub at: Duration,
    pub action: Action,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    /// Both ends lose carrier.
    Cut { link: usize },
    /// Undoes every failure of the link.
    Restore { link: usize },
    /// Frames vanish both ways, and carrier stays up.
    Silence { link: usize },
    /// Frames sent by the switch `from` vanish, and carrier stays up.
    OneWay { link: usize, from: usize },
    /// The switch is killed and starts again with nothing learnt. Carrier stays up.
    Restart { switch: usize },
    /// The switch does nothing for a while, and frames queue up at its ports.
    Stall { switch: usize, length: Duration },
    /// The host is unplugged, and plugged into a port kept for it on the switch `to`.
    Move { host: usize, to: usize },
    /// An operator's command to the G.8032 instances on the switch's port on `link`.
    Erps {
        switch: usize,
        link: usize,
        command: Command,
    },
}

impl Default for Topology {
    fn default() -> Self {
        Self {
            switches: Vec::new(),
            links: Vec::new(),
            hosts: Vec::new(),
            flows: Vec::new(),
            faults: Vec::new(),
            duration: Duration::from_secs(3),
            settings: toml::Table::new(),
        }
    }
}

impl Topology {
    /// Adds a switch called `s1`, `s2` and so on, and returns its index.
    pub fn add_switch(&mut self) -> usize {
        self.switches.push(Switch {
            name: format!("s{}", self.switches.len() + 1),
            ..Switch::default()
        });
        self.switches.len() - 1
    }

    /// Adds a link, and returns its index.
    pub fn add_link(&mut self, a: usize, b: usize) -> usize {
        self.links.push(Link {
            ends: [a, b],
            delay: None,
        });
        self.links.len() - 1
    }

    /// Adds a host called `h1`, `h2` and so on, and returns its index.
    pub fn add_host(&mut self, switch: usize) -> usize {
        self.hosts.push(Host {
            name: format!("h{}", self.hosts.len() + 1),
            switch,
            vlan: None,
            silent: false,
        });
        self.hosts.len() - 1
    }

    pub(crate) fn vlan_of(&self, host: usize) -> Vlan {
        self.hosts[host].vlan.unwrap_or(Vlan::DEFAULT)
    }

    /// The hosts that each frame of `flow` should reach.
    pub fn receivers(&self, flow: &Flow) -> Vec<usize> {
        let vlan = |host| self.vlan_of(host);
        match flow.to {
            Destination::Host(host) => vec![host],
            Destination::Broadcast => (0..self.hosts.len())
                .filter(|&host| host != flow.from && vlan(host) == vlan(flow.from))
                .collect(),
        }
    }

    /// The faults in the order in which they happen.
    pub fn timeline(&self) -> Vec<Fault> {
        let mut faults = self.faults.clone();
        faults.sort_by_key(|fault| fault.at);
        faults
    }

    /// The name of a link in files and reports: `s1-s2`, then `s1-s2.2` for one parallel to it.
    pub fn link_name(&self, link: usize) -> String {
        let this = &self.links[link];
        let earlier = self.links[..link].iter();
        let parallel = earlier.filter(|other| other.pair() == this.pair()).count();
        let [a, b] = this.ends.map(|end| &self.switches[end].name);
        format!("{a}-{}", plan::numbered(b, parallel))
    }

    /// What an action does, in words.
    pub fn describe(&self, action: Action) -> String {
        let name = |switch: usize| &self.switches[switch].name;
        match action {
            Action::Cut { link } => format!("cut {}", self.link_name(link)),
            Action::Restore { link } => format!("restore {}", self.link_name(link)),
            Action::Silence { link } => format!("silence {}", self.link_name(link)),
            Action::OneWay { link, from } => {
                format!("silence {} from {}", self.link_name(link), name(from))
            }
            Action::Erps {
                switch,
                link,
                command,
            } => format!("{command} at {} on {}", name(switch), self.link_name(link)),
            Action::Restart { switch } => format!("restart {}", name(switch)),
            Action::Stall { switch, length } => format!("stall {} for {length:?}", name(switch)),
            Action::Move { host, to } => format!("move {} to {}", self.hosts[host].name, name(to)),
        }
    }
}

impl Link {
    /// The ends in ascending order, which parallel links share.
    fn pair(&self) -> [usize; 2] {
        let [a, b] = self.ends;
        [a.min(b), a.max(b)]
    }
}

impl Flow {
    /// When the frame with this number, counted from 0, is sent.
    pub fn time_of(&self, number: u64) -> Duration {
        let rate = u64::from(self.rate);
        self.start
            + Duration::from_secs(number / rate)
            + Duration::from_nanos(number % rate * 1_000_000_000 / rate)
    }

    /// How many frames are sent in a run of this length.
    pub fn frames(&self, duration: Duration) -> u64 {
        let length = self.stop.unwrap_or(duration).saturating_sub(self.start);
        (length.as_nanos() * u128::from(self.rate)).div_ceil(1_000_000_000) as u64
    }
}

/// The MAC address of the host with this index: 02:00:00:00:00:01 for the first.
pub fn host_mac(host: usize) -> MacAddress {
    let [a, b, c, d] = (host as u32 + 1).to_be_bytes();
    MacAddress([2, 0, a, b, c, d])
}

/// The address, in 10.0.0.0/16, of the host with this index: 10.0.0.1 for the first.
pub fn host_ip(host: usize) -> Ipv4Addr {
    let [high, low] = (host as u16 + 1).to_be_bytes();
    Ipv4Addr::new(10, 0, high, low)
}
