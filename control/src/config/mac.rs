//! The `[mac]` section and its static entries.

use std::collections::{HashMap, HashSet};
use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::{AGEING_RANGE, GUARD_RANGE};
use swerve_dataplane::{CAPACITY_RANGE, Host, MacAddress, PortId, Settings, Vlan};

use super::{Port, check_station, numbers};
use crate::schema::error::{Checked, Fault, require, shortened, within};
use crate::schema::ports::unknown;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::write_duration;

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Mac {
    pub capacity: usize,
    #[serde(serialize_with = "write_duration")]
    pub ageing: Duration,
    #[serde(serialize_with = "write_duration")]
    pub guard: Duration,
    #[serde(rename = "static", skip_serializing_if = "Vec::is_empty")]
    pub static_entries: Vec<StaticEntry>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
pub struct StaticEntry {
    pub mac: MacAddress,
    /// Without one, the port's untagged VLAN.
    pub vlan: Option<Vlan>,
    pub port: String,
}

impl Default for Mac {
    fn default() -> Self {
        Self {
            capacity: 1 << 21,
            ageing: Settings::DEFAULT_AGEING,
            guard: Settings::DEFAULT_GUARD,
            static_entries: Vec::new(),
        }
    }
}

impl Mac {
    pub(super) fn check(&self, ports: &[Port]) -> Checked {
        within("mac.capacity", self.capacity, CAPACITY_RANGE)?;
        within("mac.ageing", self.ageing, AGEING_RANGE)?;
        within("mac.guard", self.guard, GUARD_RANGE)?;
        require(self.guard <= self.ageing, "mac.guard", || {
            format!(
                "entries would age out while still guarded; use at most mac.ageing, {:?}",
                self.ageing
            )
        })?;
        let count = self.static_entries.len();
        require(count <= self.capacity, "mac.capacity", || {
            format!("there are {count} static entries; use at least as many")
        })?;
        self.resolve_static(ports).map(drop)
    }

    /// The static entries as the table takes them.
    pub(super) fn resolve_static(&self, ports: &[Port]) -> Checked<Vec<(Host, PortId)>> {
        let members: HashMap<_, _> = (numbers::ids(ports).zip(ports))
            .map(|(id, port)| (&port.name, (id, port.untagged_vlan(), port.vlans())))
            .collect();
        let mut seen = HashSet::new();
        let entries = self.static_entries.iter().enumerate();
        let resolved = entries.map(|(index, entry)| {
            let key = |name: &str| format!("mac.static[{index}].{name}");
            check_station(&key("mac"), entry.mac)?;
            let name = shortened(&entry.port);
            let Some(&(id, untagged, ref vlans)) = members.get(&entry.port) else {
                let known = ports.iter().map(|port| port.name.as_str());
                return Err(Fault::new(&key("port"), unknown(&entry.port, known)));
            };
            let Some(vlan) = entry.vlan.or(untagged) else {
                let message = format!("port {name:?} has no untagged VLAN; give the entry a vlan");
                return Err(Fault::new(&key("vlan"), message));
            };
            require(vlans.contains(vlan), &key("vlan"), || {
                format!("port {name:?} is not in VLAN {vlan}; add the VLAN to the port, or use one of its own")
            })?;
            let host = Host::new(vlan, entry.mac);
            require(seen.insert(host), &key("mac"), || {
                format!("{host} already has a static entry; remove one")
            })?;
            Ok((host, id))
        });
        resolved.collect()
    }
}

impl FromToml for Mac {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let mut mac = Self::default();
        table.set("capacity", &mut mac.capacity)?;
        table.set("ageing", &mut mac.ageing)?;
        table.set("guard", &mut mac.guard)?;
        table.set("static", &mut mac.static_entries)?;
        Ok(mac)
    }
}

impl FromToml for StaticEntry {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let missing = |key| node.fault(format!("the entry has no {key}; give it mac and port"));
        Ok(Self {
            mac: table.get("mac")?.ok_or_else(|| missing("mac"))?,
            vlan: table.get("vlan")?,
            port: table.get("port")?.ok_or_else(|| missing("port"))?,
        })
    }
}
