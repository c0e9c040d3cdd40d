//! The topology file: TOML in which things refer to each other by name.

use std::collections::{BTreeMap, HashMap};
use std::fmt::Display;
use std::io::Read;
use std::ops::Range;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer};
use swerve_dataplane::Vlan;
use toml::{Spanned, Table};

use super::{Action, Destination, Fault, Flow, Host, Link, Switch, Topology, TopologyError};

const VERSION: i64 = 1;
const MAX_BYTES: u64 = 32 << 20;
const DEFAULT_RATE: u32 = 1000;

type Name = Spanned<String>;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct File {
    #[serde(rename = "version")]
    _version: i64,
    duration: Option<Length>,
    #[serde(default)]
    settings: Table,
    #[serde(default)]
    switch: Vec<SwitchEntry>,
    #[serde(default)]
    link: Vec<LinkEntry>,
    #[serde(default)]
    host: Vec<HostEntry>,
    #[serde(default)]
    flow: Vec<FlowEntry>,
    #[serde(default)]
    fault: Vec<Spanned<FaultEntry>>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct SwitchEntry {
    name: String,
    #[serde(default)]
    settings: Table,
    #[serde(default)]
    port: BTreeMap<String, Table>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct LinkEntry {
    between: Spanned<Vec<Name>>,
    delay: Option<Length>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct HostEntry {
    name: String,
    switch: Name,
    vlan: Option<Vlan>,
    #[serde(default)]
    silent: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FlowEntry {
    from: Name,
    to: Name,
    rate: Option<u32>,
    start: Option<Length>,
    stop: Option<Length>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct FaultEntry {
    at: Length,
    cut: Option<Name>,
    restore: Option<Name>,
    silence: Option<Name>,
    from: Option<Name>,
    restart: Option<Name>,
    stall: Option<Name>,
    #[serde(rename = "for")]
    length: Option<Length>,
    #[serde(rename = "move")]
    host: Option<Name>,
    to: Option<Name>,
}

/// A length of time, written as "1.5s" or "50us".
#[derive(Clone, Copy)]
struct Length(Duration);

impl<'de> Deserialize<'de> for Length {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        humantime::parse_duration(&text).map(Self).map_err(|_| {
            serde::de::Error::custom(format!(
                "{text:?} is not a time; write it as \"2s\" or \"50ms\""
            ))
        })
    }
}

impl Topology {
    /// Reads and validates a topology file.
    pub fn load(path: &Path) -> Result<Self, TopologyError> {
        let named = |cause: &dyn Display| TopologyError(format!("{}: {cause}", path.display()));
        let mut text = String::new();
        std::fs::File::open(path)
            .and_then(|file| file.take(MAX_BYTES + 1).read_to_string(&mut text))
            .map_err(|error| named(&format_args!("{error}; give the path of a topology file")))?;
        if text.len() as u64 > MAX_BYTES {
            return Err(named(&format_args!(
                "a topology file may hold at most {} MiB",
                MAX_BYTES >> 20
            )));
        }
        text.parse().map_err(|error| named(&error))
    }
}

impl FromStr for Topology {
    type Err = TopologyError;

    fn from_str(text: &str) -> Result<Self, TopologyError> {
        // The version comes first: a later one may have keys that this one does not know.
        let version = decode::<Table>(text)?.remove("version");
        if version != Some(VERSION.into()) {
            let found = version.map_or("no version".into(), |found| format!("version {found}"));
            return Err(TopologyError(format!(
                "the file has {found}; this release reads files that begin with `version = {VERSION}`"
            )));
        }
        let file: File = decode(text)?;
        let topology = Resolver::new(text, &file).resolve(&file)?;
        topology.validate()?;
        Ok(topology)
    }
}

fn decode<T: serde::de::DeserializeOwned>(text: &str) -> Result<T, TopologyError> {
    toml::from_str(text)
        .map_err(|error| at(text, error.span().unwrap_or_default(), error.message()))
}

fn at(text: &str, span: Range<usize>, cause: &str) -> TopologyError {
    let line = 1 + text
        .bytes()
        .take(span.start)
        .filter(|byte| *byte == b'\n')
        .count();
    TopologyError(format!(
        "line {line}: {}",
        cause.replace(char::is_control, " ")
    ))
}

/// Turns names into indices.
struct Resolver<'a> {
    text: &'a str,
    switches: HashMap<&'a str, usize>,
    hosts: HashMap<&'a str, usize>,
    /// Under both orders of their ends.
    links: HashMap<String, usize>,
}

impl<'a> Resolver<'a> {
    fn new(text: &'a str, file: &'a File) -> Self {
        let mut links = HashMap::new();
        let mut parallel = HashMap::new();
        for (index, link) in file.link.iter().enumerate() {
            if let [a, b] = &link.between.get_ref()[..] {
                for name in [format!("{a}-{b}"), format!("{b}-{a}")] {
                    let earlier = parallel.entry(name.clone()).or_insert(0);
                    links.insert(super::plan::numbered(&name, *earlier), index);
                    *earlier += 1;
                }
            }
        }
        Self {
            text,
            switches: file
                .switch
                .iter()
                .map(|switch| &*switch.name)
                .zip(0..)
                .collect(),
            hosts: file.host.iter().map(|host| &*host.name).zip(0..).collect(),
            links,
        }
    }

    fn resolve(&self, file: &File) -> Result<Topology, TopologyError> {
        let mut topology = Topology {
            settings: file.settings.clone(),
            ..Topology::default()
        };
        topology.duration = file.duration.map_or(topology.duration, |length| length.0);
        topology
            .switches
            .extend(file.switch.iter().map(|entry| Switch {
                name: entry.name.clone(),
                settings: entry.settings.clone(),
                ports: entry.port.clone(),
            }));
        for entry in &file.link {
            let [a, b] = &entry.between.get_ref()[..] else {
                return Err(at(
                    self.text,
                    entry.between.span(),
                    "a link has two ends; write between = [\"s1\", \"s2\"]",
                ));
            };
            topology.links.push(Link {
                ends: [self.switch(a)?, self.switch(b)?],
                delay: entry.delay.map(|length| length.0),
            });
        }
        for entry in &file.host {
            topology.hosts.push(Host {
                name: entry.name.clone(),
                switch: self.switch(&entry.switch)?,
                vlan: entry.vlan,
                silent: entry.silent,
            });
        }
        for entry in &file.flow {
            topology.flows.push(Flow {
                from: self.host(&entry.from)?,
                to: match entry.to.get_ref().as_str() {
                    "broadcast" => Destination::Broadcast,
                    _ => Destination::Host(self.host(&entry.to)?),
                },
                rate: entry.rate.unwrap_or(DEFAULT_RATE),
                start: entry.start.map_or(Duration::ZERO, |length| length.0),
                stop: entry.stop.map(|length| length.0),
            });
        }
        for entry in &file.fault {
            topology.faults.push(Fault {
                at: entry.get_ref().at.0,
                action: self.action(entry)?,
            });
        }
        Ok(topology)
    }

    fn action(&self, spanned: &Spanned<FaultEntry>) -> Result<Action, TopologyError> {
        let entry = spanned.get_ref();
        let names = [
            &entry.cut,
            &entry.restore,
            &entry.silence,
            &entry.from,
            &entry.restart,
            &entry.stall,
            &entry.host,
            &entry.to,
        ];
        let keys = names.into_iter().flatten().count() + entry.length.iter().count();
        Ok(match (keys, entry) {
            (
                1,
                FaultEntry {
                    cut: Some(link), ..
                },
            ) => Action::Cut {
                link: self.link(link)?,
            },
            (
                1,
                FaultEntry {
                    restore: Some(link),
                    ..
                },
            ) => Action::Restore {
                link: self.link(link)?,
            },
            (
                1,
                FaultEntry {
                    silence: Some(link),
                    ..
                },
            ) => Action::Silence {
                link: self.link(link)?,
            },
            (
                2,
                FaultEntry {
                    silence: Some(link),
                    from: Some(from),
                    ..
                },
            ) => Action::OneWay {
                link: self.link(link)?,
                from: self.switch(from)?,
            },
            (
                1,
                FaultEntry {
                    restart: Some(switch),
                    ..
                },
            ) => Action::Restart {
                switch: self.switch(switch)?,
            },
            (
                2,
                FaultEntry {
                    stall: Some(switch),
                    length: Some(length),
                    ..
                },
            ) => Action::Stall {
                switch: self.switch(switch)?,
                length: length.0,
            },
            (
                2,
                FaultEntry {
                    host: Some(host),
                    to: Some(to),
                    ..
                },
            ) => Action::Move {
                host: self.host(host)?,
                to: self.switch(to)?,
            },
            _ => {
                let cause = "a fault takes one of `cut`, `restore`, `silence` (with or without `from`), \
                             `restart`, `stall` with `for`, and `move` with `to`";
                return Err(at(self.text, spanned.span(), cause));
            }
        })
    }

    fn switch(&self, name: &Name) -> Result<usize, TopologyError> {
        self.found(
            self.switches.get(name.get_ref().as_str()),
            name,
            "switch",
            "use the name of a [[switch]]",
        )
    }

    fn host(&self, name: &Name) -> Result<usize, TopologyError> {
        self.found(
            self.hosts.get(name.get_ref().as_str()),
            name,
            "host",
            "use the name of a [[host]]",
        )
    }

    fn link(&self, name: &Name) -> Result<usize, TopologyError> {
        self.found(
            self.links.get(name.get_ref()),
            name,
            "link",
            "name its ends as \"s1-s2\", or \"s1-s2.2\" for a second link between them",
        )
    }

    fn found(
        &self,
        index: Option<&usize>,
        name: &Name,
        what: &str,
        remedy: &str,
    ) -> Result<usize, TopologyError> {
        index.copied().ok_or_else(|| {
            at(
                self.text,
                name.span(),
                &format!("there is no {what} {:?}; {remedy}", name.get_ref()),
            )
        })
    }
}
