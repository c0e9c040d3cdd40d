//! The access node's settings.

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use serde::{Deserialize, Serialize, Serializer};
use strum::VariantNames;
use swerve_dataplane::Vlan;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, VariantNames)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Role {
    Subscriber,
    #[default]
    Network,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, VariantNames)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Mode {
    #[default]
    Snoop,
    Relay,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, VariantNames)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum BindingMode {
    #[default]
    PauseAgeing,
    LeaseOnly,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Config {
    pub mode: Mode,
    pub binding: BindingMode,
    pub option_82: bool,
    pub source_guard: bool,
    pub arp_inspection: bool,
    pub isolation: bool,
    pub servers: Vec<Ipv4Addr>,
    pub max_hops: u16,
    #[serde(rename = "relay", skip_serializing_if = "Vec::is_empty")]
    pub relays: Vec<RelayVlan>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::default(),
            binding: BindingMode::default(),
            option_82: false,
            source_guard: false,
            arp_inspection: false,
            isolation: false,
            servers: Vec::new(),
            // RFC 1542, 4.1.1.
            max_hops: 4,
            relays: Vec::new(),
        }
    }
}

impl Config {
    /// Whether a subscriber may use only the addresses that are leased to it.
    pub(super) fn is_guarded(&self) -> bool {
        self.source_guard || self.arp_inspection
    }

    /// Whether a subscriber can do nothing with an address that is not bound.
    pub(super) fn needs_bindings(&self) -> bool {
        self.is_guarded() || self.binding == BindingMode::LeaseOnly
    }

    /// The VLANs in which the relay agent has an address: none when snooping.
    pub(crate) fn active_relays(&self) -> &[RelayVlan] {
        match self.mode {
            Mode::Relay => &self.relays,
            Mode::Snoop => &[],
        }
    }
}

/// The relay agent in one VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct RelayVlan {
    pub vlan: Vlan,
    pub address: SubnetAddress,
    /// The way to servers that are in none of the agent's subnets.
    pub gateway: Option<Ipv4Addr>,
}

/// The VLAN by which `server` is reached, and the next hop there. A subnet goes before a gateway.
pub(crate) fn way_to(relays: &[RelayVlan], server: Ipv4Addr) -> Option<(RelayVlan, Ipv4Addr)> {
    let direct = relays.iter().find(|relay| relay.address.contains(server));
    let routed = || {
        relays
            .iter()
            .find_map(|relay| Some((*relay, relay.gateway?)))
    };
    direct.map(|relay| (*relay, server)).or_else(routed)
}

/// An address, with the length of its subnet's prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SubnetAddress {
    pub ip: Ipv4Addr,
    prefix: u8,
}

impl SubnetAddress {
    pub fn contains(self, other: Ipv4Addr) -> bool {
        (self.ip.to_bits() ^ other.to_bits()).leading_zeros() >= self.prefix.into()
    }
}

impl FromStr for SubnetAddress {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (ip, prefix) = text.split_once('/').ok_or(())?;
        match (ip.trim().parse(), prefix.trim().parse()) {
            (Ok(ip), Ok(prefix @ 1..=32)) => Ok(Self { ip, prefix }),
            _ => Err(()),
        }
    }
}

impl fmt::Display for SubnetAddress {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{}/{}", self.ip, self.prefix)
    }
}

impl Serialize for SubnetAddress {
    fn serialize<S: Serializer>(&self, out: S) -> Result<S::Ok, S::Error> {
        out.collect_str(self)
    }
}

/// Whether one host could have this address.
pub(crate) fn is_unicast(address: Ipv4Addr) -> bool {
    !(address.is_unspecified()
        || address.is_broadcast()
        || address.is_multicast()
        || address.is_loopback())
}
