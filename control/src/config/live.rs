//! Which settings a running switch can take, and the names of those that differ.
//!
//! A setting needs a restart unless [`Config::with_live_settings_of`] copies it, so a new one is
//! safe, and is reported by name, before anyone has thought about it.

use std::collections::{BTreeSet, HashMap};

use toml::{Table, Value};

use super::numbers::predecessors;
use super::{Config, ConfigError, Port};
use crate::schema::error::Fault;

impl Config {
    /// The settings in which `new` differs, and that need a restart. `longest_queue` is the
    /// `repair_queue` that the pools and the workers' queues were sized for.
    pub(crate) fn needing_restart(
        &self,
        new: &Self,
        longest_queue: usize,
    ) -> Result<Vec<String>, ConfigError> {
        let live = self.with_live_settings_of(new, longest_queue);
        if live != *new {
            return live.differences(new);
        }
        // A ring knows its ports by their slots.
        let moved = (self.ports_by_id()).filter(|(id, port)| {
            self.is_ring_port(&port.name) && self.successor(*id, new).is_none()
        });
        let name = |(_, port): (_, &Port)| format!("port.number of ring port {:?}", port.name);
        Ok(moved.map(name).collect())
    }

    /// This configuration, with every setting of `new` that needs no restart.
    fn with_live_settings_of(&self, new: &Self, longest_queue: usize) -> Self {
        let mut live = self.with_names_of(new);
        let (mac, mesh) = (&mut live.mac, &mut live.mesh);
        mac.ageing = new.mac.ageing;
        mac.guard = new.mac.guard;
        mac.static_entries.clone_from(&new.mac.static_entries);
        mesh.hello = new.mesh.hello;
        mesh.edge_hello = new.mesh.edge_hello;
        mesh.method = new.mesh.method;
        mesh.proxy = new.mesh.proxy;
        mesh.repair_queue = new.mesh.repair_queue.min(longest_queue);
        mesh.repair_time = new.mesh.repair_time;
        mesh.repair_rate = new.mesh.repair_rate;
        mesh.group_address = new.mesh.group_address;
        mesh.ether_type = new.mesh.ether_type;
        mesh.key_file.clone_from(&new.mesh.key_file);
        live.lldp = new.lldp.clone();
        live.mirrors.clone_from(&new.mirrors);
        live.ports.clone_from(&new.ports);
        live
    }

    /// This configuration, with the names that its ports have in `new`.
    fn with_names_of(&self, new: &Self) -> Self {
        let names: HashMap<_, _> = (self.ports_by_id())
            .filter_map(|(id, port)| Some((port.name.as_str(), &self.successor(id, new)?.name)))
            .collect();
        let mut renamed = self.clone();
        renamed.rename_ports(|name| names.get(name).copied().cloned());
        renamed
    }

    /// The settings that differ, as the manual names them: `mac.ageing`, `port.mtu of "uplink"`.
    pub(crate) fn differences(&self, new: &Self) -> Result<Vec<String>, ConfigError> {
        let mut sections = [self.with_names_of(new).to_table()?, new.to_table()?];
        sections
            .iter_mut()
            .for_each(|table| drop(table.remove("port")));
        let mut names = Vec::new();
        compare(&sections[0], &sections[1], "", "", &mut names);

        let places = predecessors(&self.ports, &new.ports);
        let gone = (self.ports.iter().enumerate()).filter(|(at, _)| !places.contains(&Some(*at)));
        names.extend(gone.map(|(_, port)| format!("port {:?} (removed)", port.name)));
        let (mut old, mut new) = (self.clone(), new.clone());
        old.pin_numbers();
        new.pin_numbers();
        for (port, place) in new.ports.iter().zip(places) {
            let Some(before) = place.map(|at| &mut old.ports[at]) else {
                names.push(format!("port {:?} (added)", port.name));
                continue;
            };
            if before.name != port.name {
                names.push(format!("port {:?} (renamed {:?})", before.name, port.name));
                before.name.clone_from(&port.name);
            }
            if before != port {
                let table = |port| Table::try_from(port).map_err(Fault::unwritable);
                let owner = format!(" of {:?}", port.name);
                compare(
                    &table(&*before)?,
                    &table(port)?,
                    "port.",
                    &owner,
                    &mut names,
                );
            }
        }
        Ok(names)
    }

    pub(super) fn to_table(&self) -> Result<Table, ConfigError> {
        Ok(Table::try_from(self).map_err(Fault::unwritable)?)
    }
}

/// The keys of either table whose values differ, with both values.
pub(super) fn changed_keys<'a>(
    old: &'a Table,
    new: &'a Table,
) -> impl Iterator<Item = (&'a str, Option<&'a Value>, Option<&'a Value>)> {
    let keys: BTreeSet<&String> = old.keys().chain(new.keys()).collect();
    let values = keys
        .into_iter()
        .map(|key| (key.as_str(), old.get(key), new.get(key)));
    values.filter(|(_, old, new)| old != new)
}

fn compare(old: &Table, new: &Table, section: &str, owner: &str, names: &mut Vec<String>) {
    for (key, old, new) in changed_keys(old, new) {
        let path = format!("{section}{key}");
        let inner = format!("{path}.");
        match (old, new) {
            (Some(Value::Table(old)), Some(Value::Table(new))) => {
                compare(old, new, &inner, owner, names);
            }
            _ => names.push(path + owner),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::config::FormerPorts;

    const BASE: &str =
        "mesh.repair_queue = 16\n[[port]]\ninterface = 'a'\n[[port]]\ninterface = 'b'\n";

    /// What changes at once, and what needs a restart.
    fn sorted(text: &str) -> [String; 2] {
        sorted_from(BASE, text)
    }

    fn sorted_from(old: &str, new: &str) -> [String; 2] {
        let [old, new] = [old, new].map(|text| Config::parse(text, "s.toml").unwrap());
        let new = FormerPorts::default().number(&old, new);
        let live = old.with_live_settings_of(&new, 32);
        [old.differences(&live), old.needing_restart(&new, 32)].map(|it| it.unwrap().join(", "))
    }

    #[test]
    fn each_difference_is_named_as_live_or_not() {
        let top = |keys: &str| sorted(&format!("{keys}\n{BASE}"));
        assert_eq!(top("# nothing"), ["", ""]);
        assert_eq!(
            top("mac.ageing = 9\nmac.capacity = 9\ndpdk.workers = [1]\nmetrics = '127.0.0.1:9'"),
            ["mac.ageing", "dpdk.workers, mac.capacity, metrics"]
        );
    }

    #[test]
    fn every_change_to_the_ports_is_live_and_named() {
        for (text, changed) in [
            (
                format!("{BASE}mtu = 900\ndhcp_role = 'subscriber'"),
                r#"port.dhcp_role of "b", port.mtu of "b""#,
            ),
            (
                format!("{BASE}[[port]]\ninterface = 'c'"),
                r#"port "c" (added)"#,
            ),
            (format!("{BASE}name = 'c'"), r#"port "b" (renamed "c")"#),
            (format!("{BASE}number = 9"), r#"port.number of "b""#),
            (
                BASE.replace("'b'", "'c'\nname = 'b'"),
                r#"port.interface of "b""#,
            ),
            (
                BASE.replace("[[port]]\ninterface = 'a'\n", ""),
                r#"port "a" (removed)"#,
            ),
            (BASE.replace("'b'", "'a'").replacen("'a'", "'b'", 1), ""),
        ] {
            assert_eq!(sorted(&text), [changed, ""]);
        }
    }

    #[test]
    fn a_rings_port_may_be_renamed_but_not_exchanged() {
        let ring = format!("rpr = [{{ west = 'a', east = 'b' }}]\n{BASE}");
        let renamed = ring.replace("east = 'b'", "east = 'c'");
        for (text, expected) in [
            (format!("{renamed}name = 'c'"), ""),
            (format!("{renamed}[[port]]\ninterface = 'c'"), "rpr"),
            (
                format!("{ring}number = 3"),
                r#"port.number of ring port "b""#,
            ),
        ] {
            assert_eq!(sorted_from(&ring, &text)[1], expected);
        }
    }

    #[test]
    fn the_repair_queue_cannot_outgrow_its_room() {
        let restart = |length| sorted(&BASE.replace("16", length))[1].clone();
        assert_eq!(
            ["0", "32", "33"].map(restart),
            ["", "", "mesh.repair_queue"]
        );
    }
}
