//! Turns a file's names into indices, or says on which line one is wrong.

use std::collections::HashMap;
use std::time::Duration;

use toml::Spanned;

use super::{ErpsEntry, FaultEntry, File, Name, at};
use crate::topology::plan::numbered;
use crate::topology::{
    Action, Destination, ErpsRing, Fault, Flow, Host, Link, Switch, Topology, TopologyError,
};

const DEFAULT_RATE: u32 = 1000;

pub(super) struct Resolver<'a> {
    text: &'a str,
    switches: HashMap<&'a str, usize>,
    hosts: HashMap<&'a str, usize>,
    /// Under both orders of their ends.
    links: HashMap<String, usize>,
}

impl<'a> Resolver<'a> {
    pub fn new(text: &'a str, file: &'a File) -> Self {
        let mut links = HashMap::new();
        let mut parallel = HashMap::new();
        for (index, link) in file.link.iter().enumerate() {
            if let [a, b] = &link.between.get_ref()[..] {
                for name in [format!("{a}-{b}"), format!("{b}-{a}")] {
                    let earlier = parallel.entry(name.clone()).or_insert(0);
                    links.insert(numbered(&name, *earlier), index);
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

    pub fn resolve(&self, file: &File) -> Result<Topology, TopologyError> {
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
        for entry in &file.erps {
            let ring = self.ring(entry, &topology)?;
            topology.add_erps(&ring);
        }
        Ok(topology)
    }

    fn ring(&self, entry: &ErpsEntry, topology: &Topology) -> Result<ErpsRing, TopologyError> {
        let links = entry.links.iter().map(|link| self.link(link));
        let ring = ErpsRing {
            links: links.collect::<Result<_, _>>()?,
            rpl: self.link(&entry.rpl)?,
            owner: self.switch(&entry.owner)?,
            has_neighbour: entry.neighbour,
            settings: entry.settings.clone(),
        };
        if ring.links.contains(&ring.rpl) && topology.links[ring.rpl].ends.contains(&ring.owner) {
            return Ok(ring);
        }
        let cause = "`rpl` must be one of `links`, with `owner` at one end";
        Err(at(self.text, entry.rpl.span(), cause))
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
            &entry.node,
            &entry.link,
        ];
        let keys = names.into_iter().flatten().count()
            + entry.length.iter().count()
            + entry.erps.iter().count();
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
            (
                3,
                FaultEntry {
                    erps: Some(command),
                    node: Some(switch),
                    link: Some(link),
                    ..
                },
            ) => Action::Erps {
                switch: self.switch(switch)?,
                link: self.link(link)?,
                command: *command,
            },
            _ => {
                let cause = "a fault takes one of `cut`, `restore`, `silence` (with or without `from`), \
                             `restart`, `stall` with `for`, `move` with `to`, and `erps` with `node` and `link`";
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
