//! Which settings a running switch can take, and the names of those that differ.
//!
//! A setting needs a restart unless [`Config::with_live_settings_of`] copies it, so a new one is
//! safe, and is reported by name, before anyone has thought about it.

use std::collections::BTreeSet;

use toml::{Table, Value};

use super::{Config, ConfigError};
use crate::schema::error::Fault;

impl Config {
    /// This configuration, with every setting of `new` that needs no restart. `longest_queue` is
    /// the `repair_queue` that the pools and the workers' queues were sized for.
    pub(crate) fn with_live_settings_of(&self, new: &Self, longest_queue: usize) -> Self {
        let mut live = self.clone();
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
        live.lldp = new.lldp.clone();
        live.mirrors.clone_from(&new.mirrors);
        for port in &mut live.ports {
            let Some(new) = new.ports.iter().find(|new| new.name == port.name) else {
                continue;
            };
            port.shutdown = new.shutdown;
            port.access_vlan = new.access_vlan;
            port.trunk_vlans.clone_from(&new.trunk_vlans);
            port.native_vlan = new.native_vlan;
            port.role = new.role;
            port.address_limit = new.address_limit;
            port.storm_limit = new.storm_limit;
        }
        live
    }

    /// The settings that differ, as the manual names them: `mac.ageing`, `port.mtu of "uplink"`.
    pub(crate) fn differences(&self, other: &Self) -> Result<Vec<String>, ConfigError> {
        let mut names = Vec::new();
        compare(&self.to_table()?, &other.to_table()?, "", "", &mut names);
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

/// Two lists of sections side by side, if they have the same names in the same order.
pub(super) fn namesakes<'a>(
    old: &'a [Value],
    new: &'a [Value],
) -> Option<Vec<(&'a str, &'a Table, &'a Table)>> {
    let pair = |(old, new): (&'a Value, &'a Value)| {
        let name = old.get("name").filter(|name| new.get("name") == Some(name));
        Some((name?.as_str()?, old.as_table()?, new.as_table()?))
    };
    (old.len() == new.len()).then(|| old.iter().zip(new).map(pair).collect())?
}

fn compare(old: &Table, new: &Table, section: &str, owner: &str, names: &mut Vec<String>) {
    for (key, old, new) in changed_keys(old, new) {
        let path = format!("{section}{key}");
        let inner = format!("{path}.");
        match (old, new) {
            (Some(Value::Table(old)), Some(Value::Table(new))) => {
                compare(old, new, &inner, owner, names);
            }
            (Some(Value::Array(old)), Some(Value::Array(new))) => match namesakes(old, new) {
                Some(pairs) => pairs.into_iter().for_each(|(name, old, new)| {
                    compare(old, new, &inner, &format!(" of {name:?}"), names);
                }),
                None if path == "port" => names.push("the list of ports".to_owned()),
                None => names.push(path + owner),
            },
            _ => names.push(path + owner),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const BASE: &str =
        "mesh.repair_queue = 16\n[[port]]\ninterface = 'a'\n[[port]]\ninterface = 'b'\n";

    /// What changes at once, and what needs a restart.
    fn sorted(text: &str) -> [String; 2] {
        let [old, new] = [BASE, text].map(|text| Config::parse(text, "s.toml").unwrap());
        let live = old.with_live_settings_of(&new, 32);
        [old.differences(&live), live.differences(&new)].map(|names| names.unwrap().join(", "))
    }

    #[test]
    fn each_difference_is_named_as_live_or_not() {
        let top = |keys: &str| sorted(&format!("{keys}\n{BASE}"));
        assert_eq!(top("# nothing"), ["", ""]);
        assert_eq!(
            top("mac.ageing = 9\nmac.capacity = 9\ndpdk.workers = [1]\nmetrics = '127.0.0.1:9'"),
            ["mac.ageing", "dpdk.workers, mac.capacity, metrics"]
        );
        assert_eq!(
            sorted(&format!("{BASE}mtu = 900\nshutdown = true")),
            ["port.shutdown of \"b\"", "port.mtu of \"b\""]
        );
        for ports in [
            format!("{BASE}[[port]]\ninterface = 'c'"),
            format!("{BASE}name = 'c'"),
            BASE.replace("'a'", "'c'")
                .replace("'b'", "'a'")
                .replace("'c'", "'b'"),
        ] {
            assert_eq!(sorted(&ports), ["", "the list of ports"]);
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
