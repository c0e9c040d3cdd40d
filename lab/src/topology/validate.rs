//! What makes a topology wrong, and its limits.

use std::collections::HashSet;
use std::time::Duration;

use swerve_control::schema::{Checked, Fault};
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
    ($condition:expr, $key:expr, $($message:tt)+) => {
        let holds: bool = $condition;
        if !holds {
            return Err(Fault::new($key, format!($($message)+)));
        }
    };
}

impl Topology {
    /// Checks everything except the switches' own settings.
    pub fn validate(&self) -> Result<(), TopologyError> {
        self.check().map_err(|fault| TopologyError(fault.message))
    }

    /// The same, blaming a key of the file.
    pub(super) fn check(&self) -> Checked {
        require!(
            !self.switches.is_empty(),
            "switch",
            "there is no switch; add a [[switch]] with a name"
        );
        for (list, what, count, limit) in [
            ("switch", "switches", self.switches.len(), MAX_SWITCHES),
            (
                "link",
                "links",
                self.links.len(),
                MAX_SWITCHES * MAX_PORTS / 2,
            ),
            ("host", "hosts", self.hosts.len(), MAX_HOSTS),
            ("flow", "flows", self.flows.len(), MAX_FLOWS),
            ("fault", "faults", self.faults.len(), MAX_FAULTS),
        ] {
            require!(
                count <= limit,
                &format!("{list}[{limit}]"),
                "there are {count} {what}; use at most {limit}"
            );
        }
        require!(
            !self.duration.is_zero() && self.duration <= MAX_DURATION,
            "duration",
            "the duration is {:?}; use more than 0s and at most 24h",
            self.duration
        );
        self.validate_names()?;
        self.validate_cabling()?;
        for (index, flow) in self.flows.iter().enumerate() {
            self.validate_flow(flow)
                .map_err(|error| within(error, "flow", index))?;
        }
        for (index, fault) in self.faults.iter().enumerate() {
            self.validate_fault(fault.at, fault.action)
                .map_err(|error| within(error, "fault", index))?;
        }
        self.validate_ports()
    }

    fn validate_names(&self) -> Checked {
        let mut seen = HashSet::new();
        let switches = (self.switches.iter().zip(0..)).map(|(it, at)| ("switch", at, &it.name));
        let hosts = (self.hosts.iter().zip(0..)).map(|(it, at)| ("host", at, &it.name));
        for (list, index, name) in switches.chain(hosts) {
            let key = format!("{list}[{index}].name");
            require!(
                (1..=MAX_NAME).contains(&name.len())
                    && name
                        .bytes()
                        .all(|byte| byte.is_ascii_alphanumeric() || byte == b'_'),
                &key,
                "{name:?} cannot be a name; use 1 to {MAX_NAME} letters, digits and underscores"
            );
            require!(
                name != "broadcast",
                &key,
                "\"broadcast\" is kept for flows; choose another name"
            );
            require!(
                seen.insert(name),
                &key,
                "{name:?} names two things; give each its own name"
            );
        }
        Ok(())
    }

    fn validate_cabling(&self) -> Checked {
        for (index, link) in self.links.iter().enumerate() {
            let number = index + 1;
            for end in link.ends {
                exists("switch", end, &self.switches)?;
            }
            require!(
                link.ends[0] != link.ends[1],
                &format!("link[{index}].between"),
                "link {number} joins a switch to itself; name two different switches"
            );
            require!(
                link.delay.unwrap_or_default() <= MAX_DELAY,
                &format!("link[{index}].delay"),
                "link {number} is too slow; use a delay of at most {MAX_DELAY:?}"
            );
        }
        self.hosts
            .iter()
            .try_for_each(|host| exists("switch", host.switch, &self.switches))
    }

    fn validate_flow(&self, flow: &Flow) -> Checked {
        exists("host", flow.from, &self.hosts)?;
        if let Destination::Host(to) = flow.to {
            exists("host", to, &self.hosts)?;
            require!(
                to != flow.from,
                ".to",
                "it goes from a host to itself; name two different hosts"
            );
        }
        require!(
            (1..=MAX_RATE).contains(&flow.rate),
            ".rate",
            "the rate is {}; use 1 to {MAX_RATE} frames a second",
            flow.rate
        );
        let stop = flow.stop.unwrap_or(self.duration);
        require!(
            stop <= self.duration,
            ".stop",
            "it stops after the run ends at {:?}; raise the duration",
            self.duration
        );
        require!(
            flow.start < stop,
            ".start",
            "it would send nothing; start it before {stop:?}"
        );
        require!(
            flow.frames(self.duration) <= MAX_FRAMES,
            ".rate",
            "it has more than {MAX_FRAMES} frames; make it slower or shorter"
        );
        Ok(())
    }

    fn validate_fault(&self, at: Duration, action: Action) -> Checked {
        require!(
            at <= self.duration,
            ".at",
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
                let key = match action {
                    Action::Erps { .. } => "node",
                    _ => "from",
                };
                require!(
                    self.links[link].ends.contains(&from),
                    &format!(".{key}"),
                    "`{key}` must be one of the ends of {}",
                    self.link_name(link)
                );
                Ok(())
            }
            Action::Restart { switch } => exists("switch", switch, &self.switches),
            Action::Stall { switch, length } => {
                require!(
                    length <= MAX_DURATION,
                    ".for",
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

    fn validate_ports(&self) -> Checked {
        for (index, (switch, ports)) in self.switches.iter().zip(self.ports()).enumerate() {
            let (name, place) = (&switch.name, format!("switch[{index}]"));
            require!(
                !ports.is_empty(),
                &place,
                "nothing is plugged into {name}; give it a link or a host"
            );
            require!(
                ports.len() <= MAX_PORTS,
                &place,
                "{name} has {} links and hosts; a switch takes at most {MAX_PORTS}",
                ports.len()
            );
            for key in ["name", "port", "socket", "state_dir"] {
                let layer = match self.settings.contains_key(key) {
                    true => String::new(),
                    false => format!("{place}."),
                };
                require!(
                    !self.settings.contains_key(key) && !switch.settings.contains_key(key),
                    &format!("{layer}settings.{key}"),
                    "the settings of {name} include `{key}`, which the lab chooses; remove it"
                );
            }
            let names: Vec<&str> = ports.iter().map(|port| port.name.as_str()).collect();
            for (port, settings) in &switch.ports {
                require!(
                    names.contains(&port.as_str()),
                    &format!("{place}.port.{port}"),
                    "{name} has no port {port:?}; use one of {}",
                    names.join(", ")
                );
                for key in ["name", "interface", "pci", "vdev", "number"] {
                    require!(
                        !settings.contains_key(key),
                        &format!("{place}.port.{port}.{key}"),
                        "port {port} of {name} sets `{key}`, which the lab chooses; remove it"
                    );
                }
            }
        }
        Ok(())
    }
}

/// Says which entry of a list is wrong, counting from 1.
fn within(fault: Fault, list: &str, index: usize) -> Fault {
    let message = format!("{list} {}: {}", index + 1, fault.message);
    Fault::new(&format!("{list}[{index}]{}", fault.key), message)
}

fn exists<T>(what: &str, index: usize, all: &[T]) -> Checked {
    require!(
        index < all.len(),
        "",
        "there is no {what} with index {index}; use one below {}",
        all.len()
    );
    Ok(())
}
