//! The mesh protocol's own settings. Those that workers need are in the data plane's snapshot.

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::{Display, EnumString, VariantNames};

/// What a port may become.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Role {
    /// A core port if another Swerve answers on it, otherwise an edge port.
    #[default]
    Auto,
    /// For hosts, whatever they send.
    Edge,
    /// Blocked until another Swerve answers.
    Core,
}

/// How a lost destination is searched for.
#[derive(
    Clone,
    Copy,
    Debug,
    Default,
    PartialEq,
    Eq,
    Serialize,
    Deserialize,
    Display,
    EnumString,
    VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case", ascii_case_insensitive)]
pub enum Method {
    /// Path Fail is flooded, and the destination's switch floods Path Request.
    #[default]
    Forward,
    /// Path Request is flooded, and the destination's switch answers with Path Reply.
    Backward,
    /// An ARP request is flooded, and the destination itself answers.
    Arp,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// Between hellos on ports that face another Swerve.
    pub hello: Duration,
    /// Between hellos on edge ports.
    pub edge_hello: Duration,
    pub method: Method,
    /// Whether a switch with a route answers a search in place of relaying it.
    pub proxy: bool,
}

impl Config {
    pub const HELLO_RANGE: RangeInclusive<Duration> =
        Duration::from_micros(3300)..=Duration::from_secs(10);
}

impl Default for Config {
    fn default() -> Self {
        Self {
            hello: Duration::from_millis(100),
            edge_hello: Duration::from_secs(1),
            method: Method::default(),
            proxy: false,
        }
    }
}

#[derive(Clone, Debug)]
pub struct PortSetup {
    pub name: String,
    pub role: Role,
    /// False for a ring's ports, whose mode the ring sets.
    pub in_mesh: bool,
}

impl PortSetup {
    /// For a slot that has no port.
    pub fn vacant() -> Self {
        Self {
            name: String::new(),
            role: Role::default(),
            in_mesh: true,
        }
    }
}
