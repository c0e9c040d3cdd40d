//! What makes a topology wrong, and its limits.

use std::collections::HashSet;
use std::time::Duration;

use swerve_dataplane::MAX_PORTS;

use super::{Action, Destination, Flow, Topology};

const MAX_SWITCHES: usize = 10_000;
const MAX_HOSTS: usize = 65_000;
const MAX_FLOWS: usize = 65_000;
const MAX_FAULTS: usize = 100_000;
const MAX_NAME: usize = 32;
const MAX_RATE: u32 = 1_000_000;
/// Bounds the memory that telling duplicates takes: a bit for each frame.
const MAX_FRAMES: u64 = 1_000_000_000;
const MAX_DURATION: Duration = Duration::from_secs(24 * 3600);
const MAX_DELAY: Duration = Duration::from_secs(1);

/// The cause, and the remedy.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct TopologyError(pub(super) String);

macro_rules! require {
    ($condition:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(TopologyError(format!($($message)+)));
        }
    };
}

impl Topology {
    /// Checks everything except the switches' own settings.
    pub fn validate(&self) -> Result<(), TopologyError> {
        require!(
            !self.switches.is_empty(),
            "there is no switch; add a [[switch]] with a name"
        );
        for (what, count, limit) in [
            ("switches", self.switches.len(), MAX_SWITCHES),
            ("links", self.links.len(), MAX_SWITCHES * MAX_PORTS / 2),
            ("hosts", self.hosts.len(), MAX_HOSTS),
            ("flows", self.flows.len(), MAX_FLOWS),
            ("faults", self.faults.len(), MAX_FAULTS),
        ] {
            require!(
                count <= limit,
                "there are {count} {what}; use at most {limit}"
            );
        }
        require!(
            !self.duration.is_zero() && self.duration <= MAX_DURATION,
            "the duration is {:?}; use more than 0s and at most 24h",
            self.duration
        );
        self.validate_names()?;
        self.validate_cabling()?;
        for (index, flow) in self.flows.iter().enumerate() {
            self.validate_flow(flow)
                .map_err(|error| error.within("flow", index))?;
        }
        for (index, fault) in self.faults.iter().enumerate() {
            self.validate_fault(fault.at, fault.action)
                .map_err(|error| error.within("fault", index))?;
        }
        self.validate_ports()
    }

    fn validate_names(&self) -> Result<(), TopologyError> {
        let mut seen = HashSet::new();
        let switches = self.switches.iter().map(|switch| &switch.name);
        for name in switches.chain(self.hosts.iter().map(|host| &host.name)) {
            require!(
                (1..=MAX_NAME).contains(&name.len())
                    && name
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'),
                "{name:?} cannot be a name; use 1 to {MAX_NAME} letters, digits and underscores"
            );
            require!(
                name != "broadcast",
                "\"broadcast\" is kept for flows; choose another name"
            );
            require!(
                seen.insert(name),
                "{name:?} names two things; give each its own name"
            );
        }
        Ok(())
    }

    fn validate_cabling(&self) -> Result<(), TopologyError> {
        for (number, link) in (1..).zip(&self.links) {
            for end in link.ends {
                exists("switch", end, &self.switches)?;
            }
            require!(
                link.ends[0] != link.ends[1],
                "link {number} joins a switch to itself; name two different switches"
            );
            require!(
                link.delay.unwrap_or_default() <= MAX_DELAY,
                "link {number} is too slow; use a delay of at most {MAX_DELAY:?}"
            );
        }
        self.hosts
            .iter()
            .try_for_each(|host| exists("switch", host.switch, &self.switches))
    }

    fn validate_flow(&self, flow: &Flow) -> Result<(), TopologyError> {
        exists("host", flow.from, &self.hosts)?;
        if let Destination::Host(to) = flow.to {
            exists("host", to, &self.hosts)?;
            require!(
                to != flow.from,
                "it goes from a host to itself; name two different hosts"
            );
        }
        require!(
            (1..=MAX_RATE).contains(&flow.rate),
            "the rate is {}; use 1 to {MAX_RATE} frames a second",
            flow.rate
        );
        let stop = flow.stop.unwrap_or(self.duration);
        require!(
            stop <= self.duration,
            "it stops after the run ends at {:?}; raise the duration",
            self.duration
        );
        require!(
            flow.start < stop,
            "it would send nothing; start it before {stop:?}"
        );
        require!(
            flow.frames(self.duration) <= MAX_FRAMES,
            "it has more than {MAX_FRAMES} frames; make it slower or shorter"
        );
        Ok(())
    }

    fn validate_fault(&self, at: Duration, action: Action) -> Result<(), TopologyError> {
        require!(
            at <= self.duration,
            "it comes after the run ends at {:?}; raise the duration",
            self.duration
        );
        match action {
            Action::Cut { link } | Action::Restore { link } | Action::Silence { link } => {
                exists("link", link, &self.links)
            }
            Action::OneWay { link, from }
            | Action::Erps {
                link, switch: from, ..
            } => {
                exists("link", link, &self.links)?;
                require!(
                    self.links[link].ends.contains(&from),
                    "`{}` must be one of the ends of {}",
                    if matches!(action, Action::Erps { .. }) {
                        "node"
                    } else {
                        "from"
                    },
                    self.link_name(link)
                );
                Ok(())
            }
            Action::Restart { switch } => exists("switch", switch, &self.switches),
            Action::Stall { switch, length } => {
                require!(
                    length <= MAX_DURATION,
                    "the stall is too long; use at most 24h"
                );
                exists("switch", switch, &self.switches)
            }
            Action::Move { host, to } => {
                exists("host", host, &self.hosts)?;
                exists("switch", to, &self.switches)
            }
        }
    }

    fn validate_ports(&self) -> Result<(), TopologyError> {
        for (switch, ports) in self.switches.iter().zip(self.ports()) {
            let name = &switch.name;
            require!(
                !ports.is_empty(),
                "nothing is plugged into {name}; give it a link or a host"
            );
            require!(
                ports.len() <= MAX_PORTS,
                "{name} has {} links and hosts; a switch takes at most {MAX_PORTS}",
                ports.len()
            );
            for key in ["name", "port", "socket", "state_dir"] {
                require!(
                    !self.settings.contains_key(key) && !switch.settings.contains_key(key),
                    "the settings of {name} include `{key}`, which the lab chooses; remove it"
                );
            }
            let names: Vec<&str> = ports.iter().map(|port| port.name.as_str()).collect();
            for (port, settings) in &switch.ports {
                require!(
                    names.contains(&port.as_str()),
                    "{name} has no port {port:?}; use one of {}",
                    names.join(", ")
                );
                for key in ["name", "interface", "pci", "vdev", "number"] {
                    require!(
                        !settings.contains_key(key),
                        "port {port} of {name} sets `{key}`, which the lab chooses; remove it"
                    );
                }
            }
        }
        Ok(())
    }
}

impl TopologyError {
    /// Says which entry of a list is wrong, counting from 1.
    fn within(self, list: &str, index: usize) -> Self {
        Self(format!("{list} {}: {self}", index + 1))
    }
}

fn exists<T>(what: &str, index: usize, all: &[T]) -> Result<(), TopologyError> {
    require!(
        index < all.len(),
        "there is no {what} with index {index}; use one below {}",
        all.len()
    );
    Ok(())
}
