//! The file's lists: switches, links, hosts, flows, faults and rings.

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_control::schema::{Checked, FromToml, Node, Table};

use super::names::Names;
use crate::topology::{Action, Destination, ErpsRing, Fault, Flow, Host, Link, Switch, Topology};

const DEFAULT_RATE: u32 = 1000;

struct Known {
    switches: Names,
    links: Names,
    hosts: Names,
}

/// One item of a list.
struct Entry<'a> {
    node: &'a Node<'a>,
    table: Table<'a>,
}

impl Entry<'_> {
    fn required(&self, key: &str) -> Checked<&Node<'_>> {
        (self.table.node(key)).ok_or_else(|| self.node.fault(format!("it has no {key}; add one")))
    }

    fn value<T: FromToml>(&self, key: &str) -> Checked<T> {
        T::read(self.required(key)?)
    }

    fn or_default<T: FromToml + Default>(&self, key: &str) -> Checked<T> {
        Ok(self.table.get(key)?.unwrap_or_default())
    }

    fn index(&self, key: &str, names: &Names) -> Checked<usize> {
        names.find(self.required(key)?)
    }
}

fn list<T>(file: &Table, key: &str, read: impl Fn(&Entry) -> Checked<T>) -> Checked<Vec<T>> {
    let nodes = file.node(key).map(Node::items).unwrap_or_default();
    let each = nodes.iter().map(|node| {
        let table = node.table()?;
        read(&Entry { node, table })
    });
    each.collect()
}

/// The rings have yet to be added to their switches.
pub(super) fn read(file: &Node) -> Checked<(Topology, Vec<ErpsRing>)> {
    let (file, mut topology) = (file.table()?, Topology::default());
    file.set("duration", &mut topology.duration)?;
    file.set("settings", &mut topology.settings)?;
    topology.switches = list(&file, "switch", switch)?;
    let switches = Names::of_switches(topology.switches.iter().map(|it| &it.name));
    topology.links = list(&file, "link", |entry| link(entry, &switches))?;
    topology.hosts = list(&file, "host", |entry| host(entry, &switches))?;
    let ends = |link: &Link| link.ends.map(|end| &topology.switches[end].name);
    let known = Known {
        switches,
        links: Names::of_links(topology.links.iter().map(ends)),
        hosts: Names::of_hosts(topology.hosts.iter().map(|it| &it.name)),
    };
    topology.flows = list(&file, "flow", |entry| flow(entry, &known.hosts))?;
    topology.faults = list(&file, "fault", |entry| {
        let (at, action) = (entry.value("at")?, action(entry, &known)?);
        Ok(Fault { at, action })
    })?;
    let rings = list(&file, "erps", |entry| ring(entry, &known, &topology.links))?;
    Ok((topology, rings))
}

fn switch(entry: &Entry) -> Checked<Switch> {
    Ok(Switch {
        name: entry.value("name")?,
        settings: entry.or_default("settings")?,
        ports: entry.or_default::<BTreeMap<_, _>>("port")?,
    })
}

fn link(entry: &Entry, switches: &Names) -> Checked<Link> {
    let between = entry.required("between")?;
    let [a, b] = &between.items()[..] else {
        return Err(between.fault("a link has two ends; write between = [\"s1\", \"s2\"]"));
    };
    Ok(Link {
        ends: [switches.find(a)?, switches.find(b)?],
        delay: entry.table.get("delay")?,
    })
}

fn host(entry: &Entry, switches: &Names) -> Checked<Host> {
    Ok(Host {
        name: entry.value("name")?,
        switch: entry.index("switch", switches)?,
        vlan: entry.table.get("vlan")?,
        silent: entry.or_default("silent")?,
    })
}

fn flow(entry: &Entry, hosts: &Names) -> Checked<Flow> {
    let is_broadcast = entry
        .value::<String>("to")?
        .eq_ignore_ascii_case("broadcast");
    Ok(Flow {
        from: entry.index("from", hosts)?,
        to: match entry.index("to", hosts) {
            Err(_) if is_broadcast => Destination::Broadcast,
            host => Destination::Host(host?),
        },
        rate: entry.table.get("rate")?.unwrap_or(DEFAULT_RATE),
        start: entry.or_default::<Duration>("start")?,
        stop: entry.table.get("stop")?,
    })
}

fn action(entry: &Entry, known: &Known) -> Checked<Action> {
    let link = |key| entry.index(key, &known.links);
    let switch = |key| entry.index(key, &known.switches);
    let mut keys = Vec::from_iter(entry.table.keys().filter(|key| *key != "at"));
    keys.sort_unstable();
    Ok(match keys[..] {
        ["cut"] => Action::Cut { link: link("cut")? },
        ["restore"] => Action::Restore {
            link: link("restore")?,
        },
        ["silence"] => Action::Silence {
            link: link("silence")?,
        },
        ["from", "silence"] => Action::OneWay {
            link: link("silence")?,
            from: switch("from")?,
        },
        ["restart"] => Action::Restart {
            switch: switch("restart")?,
        },
        ["for", "stall"] => Action::Stall {
            switch: switch("stall")?,
            length: entry.value("for")?,
        },
        ["move", "to"] => Action::Move {
            host: entry.index("move", &known.hosts)?,
            to: switch("to")?,
        },
        ["erps", "link", "node"] => Action::Erps {
            switch: switch("node")?,
            link: link("link")?,
            command: entry.value("erps")?,
        },
        _ => {
            return Err(entry.node.fault(
                "a fault takes one of `cut`, `restore`, `silence` (with or without `from`), \
                 `restart`, `stall` with `for`, `move` with `to`, and `erps` with `node` and `link`",
            ));
        }
    })
}

fn ring(entry: &Entry, known: &Known, links: &[Link]) -> Checked<ErpsRing> {
    let named = entry.required("links")?.items();
    let ring = ErpsRing {
        links: (named.iter().map(|it| known.links.find(it))).collect::<Checked<_>>()?,
        rpl: entry.index("rpl", &known.links)?,
        owner: entry.index("owner", &known.switches)?,
        has_neighbour: entry.or_default("neighbour")?,
        settings: entry.or_default("settings")?,
    };
    match ring.links.contains(&ring.rpl) && links[ring.rpl].ends.contains(&ring.owner) {
        true => Ok(ring),
        false => {
            Err((entry.required("rpl")?)
                .fault("`rpl` must be one of `links`, with `owner` at one end"))
        }
    }
}
