//! Each switch's ports and configuration, as they follow from a topology.

use std::collections::{BTreeSet, HashMap};

use swerve_dataplane::Vlan;
use toml::{Table, Value};

use super::{Action, Topology};

const VLAN_KEYS: [&str; 3] = ["access_vlan", "trunk_vlans", "native_vlan"];

#[derive(Clone, Debug, PartialEq)]
pub struct SwitchPlan {
    /// In the order of the configuration: links, hosts, then the hosts that will move here.
    pub ports: Vec<Port>,
    /// A whole configuration file, except for where the switch keeps its socket and state.
    pub config: Table,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Port {
    /// The name of the host or switch at the far end; `s2.2` for a second link to `s2`.
    pub name: String,
    /// `eth0` for a switch's first port, and so on.
    pub interface: String,
    pub attachment: Attachment,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Attachment {
    /// `end` is this switch's place in [`super::Link::ends`].
    Link { link: usize, end: usize },
    /// The port has carrier while the host is at this switch.
    Host(usize),
}

impl Topology {
    /// Lays more settings for every switch over those that there are, key by key.
    pub fn overlay_settings(&mut self, settings: &Table) {
        overlay(&mut self.settings, settings);
    }

    /// The ports and configuration of every switch. Links carry every VLAN that has a host.
    pub fn plans(&self) -> Vec<SwitchPlan> {
        let vlans = self.hosts.iter().filter_map(|host| host.vlan);
        let tagged: BTreeSet<Vlan> = vlans.filter(|vlan| *vlan != Vlan::DEFAULT).collect();
        let plan = |(switch, ports): (&super::Switch, Vec<Port>)| {
            let mut config = self.settings.clone();
            overlay(&mut config, &switch.settings);
            let tables = ports
                .iter()
                .map(|port| self.port_table(port, &tagged, switch.ports.get(&port.name)));
            config.insert("name".into(), switch.name.as_str().into());
            config.insert("port".into(), tables.collect::<Vec<Table>>().into());
            SwitchPlan { ports, config }
        };
        self.switches.iter().zip(self.ports()).map(plan).collect()
    }

    pub(super) fn ports(&self) -> Vec<Vec<Port>> {
        let mut ports: Vec<Vec<Port>> = vec![Vec::new(); self.switches.len()];
        let mut add = |switch: usize, name: String, attachment| {
            let ports = &mut ports[switch];
            if ports.iter().all(|port| port.attachment != attachment) {
                ports.push(Port {
                    name,
                    interface: format!("eth{}", ports.len()),
                    attachment,
                });
            }
        };
        let mut parallel = HashMap::new();
        for (index, link) in self.links.iter().enumerate() {
            let earlier = parallel.entry(link.pair()).or_insert(0);
            for end in 0..2 {
                let name = numbered(&self.switches[link.ends[1 - end]].name, *earlier);
                add(link.ends[end], name, Attachment::Link { link: index, end });
            }
            *earlier += 1;
        }
        let homes = self.hosts.iter().map(|host| host.switch).enumerate();
        let moves = self.faults.iter().filter_map(|fault| match fault.action {
            Action::Move { host, to } => Some((host, to)),
            _ => None,
        });
        for (host, switch) in homes.chain(moves) {
            add(
                switch,
                self.hosts[host].name.clone(),
                Attachment::Host(host),
            );
        }
        ports
    }

    fn port_table(&self, port: &Port, tagged: &BTreeSet<Vlan>, own: Option<&Table>) -> Table {
        let id = |vlan: &Vlan| Value::from(i64::from(vlan.id()));
        let mut table = own.cloned().unwrap_or_default();
        if !VLAN_KEYS.iter().any(|key| table.contains_key(*key)) {
            match port.attachment {
                Attachment::Host(host) => {
                    table.extend(
                        self.hosts[host]
                            .vlan
                            .map(|vlan| ("access_vlan".into(), id(&vlan))),
                    );
                }
                Attachment::Link { .. } if tagged.is_empty() => {}
                Attachment::Link { .. } => {
                    table.insert(
                        "trunk_vlans".into(),
                        Value::Array(tagged.iter().map(id).collect()),
                    );
                    table.insert("native_vlan".into(), id(&Vlan::DEFAULT));
                }
            }
        }
        table.insert("name".into(), port.name.as_str().into());
        table.insert("interface".into(), port.interface.as_str().into());
        table
    }
}

/// `name` for the first of its kind, then `name.2` and so on.
pub(super) fn numbered(name: &str, earlier: usize) -> String {
    match earlier {
        0 => name.to_owned(),
        _ => format!("{name}.{}", earlier + 1),
    }
}

/// Tables merge key by key; any other value replaces the one below it.
pub(crate) fn overlay(base: &mut Table, over: &Table) {
    for (key, value) in over {
        match (base.get_mut(key), value) {
            (Some(Value::Table(base)), Value::Table(over)) => overlay(base, over),
            _ => drop(base.insert(key.clone(), value.clone())),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_switch_gets_its_ports_in_order_and_its_settings_in_layers() {
        let topology: Topology = r#"
            version = 1
            settings.mac = { ageing = "10s", capacity = 4096 }
            switch = [
                { name = "a" },
                { name = "b", settings.mac.ageing = "20s", port."a.2".access_vlan = 7 },
            ]
            link = [{ between = ["a", "b"] }, { between = ["b", "a"] }]
            host = [{ name = "x", switch = "a", vlan = 10 }, { name = "y", switch = "b" }]
            fault = [{ at = "1s", move = "x", to = "b" }, { at = "2s", move = "x", to = "a" }]
        "#
        .parse()
        .unwrap();
        let expected: Table = r#"
            name = "b"
            mac = { ageing = "20s", capacity = 4096 }
            port = [
                { name = "a", interface = "eth0", trunk_vlans = [10], native_vlan = 1 },
                { name = "a.2", interface = "eth1", access_vlan = 7 },
                { name = "y", interface = "eth2" },
                { name = "x", interface = "eth3", access_vlan = 10 },
            ]
        "#
        .parse()
        .unwrap();
        let plans = topology.plans();
        assert_eq!(plans[1].config, expected);
        assert_eq!(plans[0].ports.len(), 3);
        assert_eq!(topology.link_name(1), "b-a.2");
    }
}
