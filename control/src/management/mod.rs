//! The management socket's protocol, and both of its ends.
//!
//! A client connects, sends one line of JSON, and reads lines: a [`Header`], then one JSON value
//! for each item, then an empty line, without which the reply was cut short. Fields may be added
//! within a version, so both ends ignore those that they do not know.

mod client;
pub(crate) mod service;
#[cfg(test)]
mod tests;
mod watch;

use serde::{Deserialize, Serialize};
use swerve_dataplane::feature::rpr::Ringlet;
use swerve_dataplane::{MacAddress, Vlan};

pub use crate::config::Direction;
use crate::config::Edit;
pub use client::{ClientError, Reply, ask};
pub(crate) use service::{Answer, Changed, Management};
pub use watch::{Captured, Selection, Watched};

const VERSION: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "command", rename_all = "kebab-case")]
#[non_exhaustive]
pub enum Request {
    ShowSwitch,
    ShowPorts,
    ShowMac(HostFilter),
    ShowCounters,
    ShowNeighbours,
    ShowRepair,
    ShowLldp,
    /// These two are answered with a list of [`Watched`].
    Capture {
        #[serde(flatten)]
        frames: Selection,
        #[serde(default)]
        direction: Direction,
        snap: Option<u16>,
    },
    Trace {
        #[serde(flatten)]
        frames: Selection,
        /// Whether to include the mesh's own frames.
        #[serde(default)]
        mesh: bool,
    },
    ShowOpenflow,
    /// These three are for `swerve controller`.
    ShowControllerSwitches,
    ShowControllerHosts,
    ShowControllerCounters,
    ShowRpr,
    /// To the station of a packet ring that has this name or address.
    RprEcho {
        station: String,
        ringlet: Option<Ringlet>,
    },
    ShowErps,
    Erps {
        action: crate::erps::Command,
        port: Option<String>,
        control_vlan: Option<swerve_dataplane::Vlan>,
    },
    ShowConfig,
    /// One string: the configuration as a file.
    ShowConfigFile,
    ShowDhcp(Bindings),
    ShowDhcpSummary,
    ClearDhcp(Bindings),
    ClearMac(HostFilter),
    ClearCounters {
        port: Option<String>,
    },
    /// Changes the running configuration.
    Configure(Box<Edit>),
    Reload,
    Save {
        #[serde(default)]
        force: bool,
    },
}

/// Which entries of the MAC table are meant: those that match everything given.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct HostFilter {
    pub address: Option<MacAddress>,
    pub port: Option<String>,
    pub vlan: Option<Vlan>,
}

/// DHCP bindings are picked as entries are.
pub type Bindings = HostFilter;

/// A request as it is sent.
#[derive(Serialize, Deserialize)]
struct Versioned<T> {
    version: u32,
    #[serde(flatten)]
    request: T,
}

/// The first line of a reply.
#[derive(Serialize, Deserialize)]
struct Header {
    version: u32,
    #[serde(flatten)]
    outcome: Outcome,
    /// After a request to change the configuration, whether anything has.
    #[serde(skip_serializing_if = "Option::is_none")]
    changed: Option<bool>,
}

#[derive(Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(tag = "reply", rename_all = "kebab-case")]
enum Outcome {
    /// Exactly one item follows.
    One,
    List,
    Error {
        message: String,
    },
}
