//! The changes that commands make to a configuration. The result has yet to be checked as a whole.

use serde::{Deserialize, Serialize};
use swerve_dataplane::{MacAddress, Vlan};

use super::{Config, Port, StaticEntry, VlanList};
use crate::schema::ports;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "edit", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Edit {
    /// It becomes optional.
    AddPort(Box<Port>),
    RemovePort {
        port: String,
    },
    /// Rings, mirrors and static entries follow.
    RenamePort {
        port: String,
        name: String,
    },
    /// Without one, the device's own.
    Mtu {
        port: String,
        mtu: Option<u16>,
    },
    Queues {
        port: String,
        queues: Option<u16>,
    },
    Hairpin {
        port: String,
        on: bool,
    },
    Hellos {
        port: String,
        on: bool,
    },
    Isolated {
        port: String,
        on: bool,
    },
    BpduGuard {
        port: String,
        on: bool,
    },
    ForwardLinkLocal {
        port: String,
        groups: Vec<MacAddress>,
    },
    Shutdown {
        ports: Vec<String>,
    },
    Open {
        ports: Vec<String>,
    },
    Access {
        port: String,
        vlan: Vlan,
    },
    Trunk {
        port: String,
        vlans: VlanList,
        native: Option<Vlan>,
    },
    AddVlans {
        port: String,
        vlans: VlanList,
    },
    RemoveVlans {
        port: String,
        vlans: VlanList,
    },
    /// Replaces an entry for the same address and VLAN.
    AddStatic {
        address: MacAddress,
        port: String,
        vlan: Option<Vlan>,
    },
    /// Without a VLAN, in all.
    RemoveStatic {
        address: MacAddress,
        vlan: Option<Vlan>,
    },
}

impl Config {
    /// A refusal gives its cause and remedy.
    pub(crate) fn edited(&self, edit: Edit) -> Result<Self, String> {
        let mut new = self.clone();
        match edit {
            Edit::AddPort(port) => new.add_port(*port)?,
            Edit::RemovePort { port } => new.remove_port(&port)?,
            Edit::RenamePort { port, name } => {
                new.place_of(&port)?;
                check_text("name", &name)?;
                new.rename_ports(|old| (old == port).then(|| name.clone()));
            }
            Edit::Mtu { port, mtu } => new.port_mut(&port)?.mtu = mtu,
            Edit::Queues { port, queues } => new.port_mut(&port)?.queues = queues,
            Edit::Hairpin { port, on } => new.port_mut(&port)?.hairpin = on,
            Edit::Hellos { port, on } => new.port_mut(&port)?.hellos = on,
            Edit::Isolated { port, on } => new.port_mut(&port)?.isolated = on,
            Edit::BpduGuard { port, on } => new.port_mut(&port)?.bpdu_guard = on,
            Edit::ForwardLinkLocal { port, groups } => {
                new.port_mut(&port)?.forward_link_local = groups
            }
            Edit::Shutdown { ports } => new.set_shutdown(&ports, true)?,
            Edit::Open { ports } => new.set_shutdown(&ports, false)?,
            Edit::Access { port, vlan } => {
                let port = new.port_mut(&port)?;
                (port.access_vlan, port.trunk_vlans, port.native_vlan) = (Some(vlan), None, None);
            }
            Edit::Trunk {
                port,
                vlans,
                native,
            } => {
                let port = new.port_mut(&port)?;
                (port.access_vlan, port.trunk_vlans) = (None, Some(vlans));
                port.native_vlan = native;
            }
            Edit::AddVlans { port, vlans } => {
                let trunk = trunk_of(new.port_mut(&port)?)?;
                trunk.0 = trunk.0.iter().chain(vlans.0.iter()).collect();
            }
            Edit::RemoveVlans { port, vlans } => {
                let (port, stays) = (new.port_mut(&port)?, |vlan: &Vlan| !vlans.0.contains(*vlan));
                let trunk = trunk_of(port)?;
                trunk.0 = trunk.0.iter().filter(stays).collect();
                port.native_vlan = port.native_vlan.filter(stays);
            }
            Edit::AddStatic {
                address: mac,
                port,
                vlan,
            } => new.add_static(StaticEntry { mac, vlan, port })?,
            Edit::RemoveStatic { address, vlan } => new.remove_static(address, vlan)?,
        }
        Ok(new)
    }

    fn port_mut(&mut self, name: &str) -> Result<&mut Port, String> {
        let place = self.place_of(name)?;
        Ok(&mut self.ports[place])
    }

    fn place_of(&self, name: &str) -> Result<usize, String> {
        let mut names = self.ports.iter().map(|port| port.name.as_str());
        let known = names.clone();
        (names.position(|other| other == name)).ok_or_else(|| ports::unknown(name, known))
    }

    fn add_port(&mut self, mut port: Port) -> Result<(), String> {
        check_text("name", &port.name)?;
        check_text(port.device.kind(), port.device.text())?;
        (port.device, port.optional) = (port.device.in_full(), true);
        self.pin_numbers();
        self.ports.push(port);
        Ok(())
    }

    fn remove_port(&mut self, name: &str) -> Result<(), String> {
        let place = self.place_of(name)?;
        if let Some(user) = self.user_of(name) {
            return Err(format!("port {name:?} {user}"));
        }
        if self.ports.len() == 1 {
            return Err(format!(
                "port {name:?} is the last, and a switch needs one; add another first, or use `port shutdown`"
            ));
        }
        self.pin_numbers();
        self.ports.remove(place);
        Ok(())
    }

    fn set_shutdown(&mut self, names: &[String], shutdown: bool) -> Result<(), String> {
        for name in names {
            self.port_mut(name)?.shutdown = shutdown;
        }
        Ok(())
    }

    fn add_static(&mut self, entry: StaticEntry) -> Result<(), String> {
        self.port_named(&entry.port)?;
        let is_twin = |old: &StaticEntry| {
            old.mac == entry.mac && vlan_of(old, &self.ports) == vlan_of(&entry, &self.ports)
        };
        match self.mac.static_entries.iter().position(is_twin) {
            Some(twin) => self.mac.static_entries[twin] = entry,
            None => self.mac.static_entries.push(entry),
        }
        Ok(())
    }

    fn remove_static(&mut self, address: MacAddress, vlan: Option<Vlan>) -> Result<(), String> {
        let (entries, ports) = (&mut self.mac.static_entries, &self.ports);
        let is_meant = |entry: &mut StaticEntry| {
            entry.mac == address && (vlan.is_none() || vlan_of(entry, ports) == vlan)
        };
        if entries.extract_if(.., is_meant).count() == 0 {
            let place = vlan.map(|vlan| format!(" in VLAN {vlan}"));
            return Err(format!(
                "{address} has no static entry{}; `show mac {address}` lists its entries",
                place.unwrap_or_default()
            ));
        }
        Ok(())
    }
}

/// Refuses what a file would not give back, since the change may be saved.
fn check_text(key: &str, text: &str) -> Result<(), String> {
    match text == text.trim() && !text.contains(['\0', char::REPLACEMENT_CHARACTER]) {
        true => Ok(()),
        false => Err(format!(
            "the {key} has spaces around it, a NUL or a character of an unknown encoding; remove them"
        )),
    }
}

fn trunk_of(port: &mut Port) -> Result<&mut VlanList, String> {
    port.trunk_vlans.as_mut().ok_or_else(|| {
        let name = &port.name;
        format!("port {name:?} is not a trunk; make it one with `port trunk`")
    })
}

fn vlan_of(entry: &StaticEntry, ports: &[Port]) -> Option<Vlan> {
    let port = ports.iter().find(|port| port.name == entry.port);
    entry.vlan.or(port?.untagged_vlan())
}

#[cfg(test)]
mod tests;
