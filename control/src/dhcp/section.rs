//! The `[dhcp]` section, its relay addresses, and the DHCP keys of `[[port]]`.

use std::collections::HashSet;
use std::ops::RangeInclusive;

use swerve_dataplane::PortId;
use swerve_dataplane::feature::access::{AccessSettings, Subscriber};

use super::config::{
    BindingMode, Config, Mode, RelayVlan, Role, SubnetAddress, is_unicast, way_to,
};
use crate::schema::error::{Checked, require, within};
use crate::schema::keys::Keys;
use crate::schema::ports::Outline;
use crate::schema::reader::{FromToml, Node};
use crate::schema::values;

pub(crate) const KEYS: Keys = &[
    "mode",
    "binding",
    "option_82",
    "source_guard",
    "arp_inspection",
    "isolation",
    "servers",
    "max_hops",
    "relay",
];
pub(crate) const RELAY_KEYS: Keys = &["vlan", "address", "gateway"];

const DEFAULT_RATE_LIMIT: u32 = 500;
const DEFAULT_BINDING_LIMIT: u32 = 1024;
const LIMIT_RANGE: RangeInclusive<u32> = 1..=1_000_000;
/// RFC 1542, 4.1.1.
const HOPS_RANGE: RangeInclusive<u16> = 0..=16;
const MAX_SERVERS: usize = 8;

/// What one `[[port]]` section says of DHCP.
pub(crate) struct PortKeys {
    pub id: PortId,
    pub role: Option<Role>,
    pub rate_limit: Option<u32>,
    pub binding_limit: Option<u32>,
    /// Whether its role in the mesh is `core`.
    pub is_core: bool,
}

impl PortKeys {
    pub fn is_subscriber(&self) -> bool {
        self.role == Some(Role::Subscriber)
    }

    /// `index` counts the `[[port]]` sections.
    pub fn check(&self, index: usize) -> Checked {
        let key = |name: &str| format!("port[{index}].{name}");
        require(
            !self.is_subscriber() || !self.is_core,
            &key("dhcp_role"),
            || {
                "a subscriber port faces hosts; remove role = \"core\", or use \"network\""
                    .to_owned()
            },
        )?;
        for (name, limit) in [
            ("dhcp_rate_limit", self.rate_limit),
            ("dhcp_binding_limit", self.binding_limit),
        ] {
            require(limit.is_none() || self.is_subscriber(), &key(name), || {
                "only a subscriber port has this limit; add dhcp_role = \"subscriber\", or remove the key".to_owned()
            })?;
            within(&key(name), limit, LIMIT_RANGE)?;
        }
        Ok(())
    }
}

impl Config {
    pub(crate) fn settings(&self, ports: impl Iterator<Item = PortKeys>) -> AccessSettings {
        let subscribers = ports.filter(PortKeys::is_subscriber);
        let subscribers = subscribers.map(|port| Subscriber {
            port: port.id,
            rate_limit: port.rate_limit.unwrap_or(DEFAULT_RATE_LIMIT),
            binding_limit: port.binding_limit.unwrap_or(DEFAULT_BINDING_LIMIT),
        });
        let relays = self.active_relays().iter();
        let mut own_addresses: Vec<_> = relays.map(|it| (it.vlan, it.address.ip)).collect();
        own_addresses.sort_unstable();
        AccessSettings {
            subscribers: subscribers.collect(),
            lease_only: self.binding == BindingMode::LeaseOnly,
            source_guard: self.source_guard,
            arp_inspection: self.arp_inspection,
            isolation: self.isolation,
            own_addresses,
        }
    }

    pub(crate) fn check(&self, ports: &[Outline]) -> Checked {
        within("dhcp.max_hops", self.max_hops, HOPS_RANGE)?;
        if self.mode == Mode::Snoop {
            return Ok(());
        }
        require(!self.relays.is_empty(), "dhcp.mode", || {
            "a relay agent needs an address in each VLAN; add [[dhcp.relay]] sections, as with vlan = 1 and address = \"192.0.2.1/24\"".to_owned()
        })?;
        require(
            ports.iter().any(|port| port.is_subscriber),
            "dhcp.mode",
            || "there is nobody to relay for; give some port dhcp_role = \"subscriber\"".to_owned(),
        )?;
        self.check_relays(ports)?;
        self.check_servers()
    }

    fn check_relays(&self, ports: &[Outline]) -> Checked {
        let (mut vlans, mut addresses) = (HashSet::new(), HashSet::new());
        for (index, relay) in self.relays.iter().enumerate() {
            let key = |name: &str| format!("dhcp.relay[{index}].{name}");
            let RelayVlan {
                vlan,
                address,
                gateway,
            } = *relay;
            require(
                ports.iter().any(|port| port.vlans.contains(vlan)),
                &key("vlan"),
                || format!("no port is in VLAN {vlan}; add it to a port, or remove this section"),
            )?;
            require(vlans.insert(vlan), &key("vlan"), || {
                format!("the agent already has an address in VLAN {vlan}; remove one")
            })?;
            require(
                is_unicast(address.ip) && addresses.insert(address.ip),
                &key("address"),
                || {
                    format!(
                        "{} cannot name this VLAN to a server; use a unicast address that no other VLAN has",
                        address.ip
                    )
                },
            )?;
            let is_near = |gateway| address.contains(gateway) && gateway != address.ip;
            require(gateway.is_none_or(is_near), &key("gateway"), || {
                format!("the gateway must be a neighbour; use another address within {address}")
            })?;
        }
        Ok(())
    }

    fn check_servers(&self) -> Checked {
        let (servers, relays) = (&self.servers, &self.relays);
        require(
            (1..=MAX_SERVERS).contains(&servers.len()),
            "dhcp.servers",
            || {
                format!(
                    "a relay agent needs 1 to {MAX_SERVERS} servers; list them, as in servers = [\"192.0.2.10\"]"
                )
            },
        )?;
        for (index, &server) in servers.iter().enumerate() {
            let key = format!("dhcp.servers[{index}]");
            let is_ours = relays.iter().any(|relay| relay.address.ip == server);
            require(
                is_unicast(server) && !is_ours && !servers[..index].contains(&server),
                &key,
                || {
                    format!(
                        "{server} is listed twice, is the agent's own or is not unicast; give each server's address once"
                    )
                },
            )?;
            require(way_to(relays, server).is_some(), &key, || {
                format!(
                    "there is no way to {server}; add a [[dhcp.relay]] in its subnet, or give one a gateway"
                )
            })?;
        }
        Ok(())
    }
}

values::keywords!(Role, Mode, BindingMode);

impl FromToml for SubnetAddress {
    fn read(node: &Node) -> Checked<Self> {
        let kind = "an IPv4 address with its prefix length";
        node.parsed(kind, "it as \"192.0.2.1/24\"", |text| text.parse().ok())
    }
}

impl FromToml for RelayVlan {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let missing = |key| {
            node.fault(format!(
                "the section has no {key}; give it vlan and address"
            ))
        };
        Ok(Self {
            vlan: table.get("vlan")?.ok_or_else(|| missing("vlan"))?,
            address: table.get("address")?.ok_or_else(|| missing("address"))?,
            gateway: table.get("gateway")?,
        })
    }
}

impl FromToml for Config {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        let mut dhcp = Self::default();
        table.set("mode", &mut dhcp.mode)?;
        table.set("binding", &mut dhcp.binding)?;
        table.set("option_82", &mut dhcp.option_82)?;
        table.set("source_guard", &mut dhcp.source_guard)?;
        table.set("arp_inspection", &mut dhcp.arp_inspection)?;
        table.set("isolation", &mut dhcp.isolation)?;
        table.set("servers", &mut dhcp.servers)?;
        table.set("max_hops", &mut dhcp.max_hops)?;
        table.set("relay", &mut dhcp.relays)?;
        Ok(dhcp)
    }
}
