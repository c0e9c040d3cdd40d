//! What the access node counts, in the shapes that `show dhcp` and the metrics give.

use std::collections::BTreeMap;
use std::net::Ipv4Addr;

use serde::Serialize;
use strum::{EnumIter, IntoEnumIterator};
use swerve_dataplane::{MacAddress, Vlan};

use super::message::Kind;
use super::{BindingMode, Mode};

/// Why the control core dropped a frame. `docs/dhcp.md` explains each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter)]
#[serde(rename_all = "kebab-case")]
pub enum Refusal {
    Malformed,
    ServerMessage,
    ForgedRelay,
    Spoofed,
    BindingLimit,
    TableFull,
    Unsolicited,
    HopLimit,
    Unreachable,
    Busy,
    NotForRelay,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, EnumIter)]
#[serde(rename_all = "kebab-case")]
pub enum Ending {
    Expired,
    Released,
    Declined,
    Nak,
    ForceRenew,
    /// The server has given the address to another host, or the host another address.
    Replaced,
    Cleared,
    /// Its port had no link, and the host has turned up elsewhere.
    Moved,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum Storage {
    /// There is no state directory.
    Off,
    Working,
    /// A write has failed, and the file is out of date.
    Failing,
    /// A write has not ended in time.
    Stuck,
}

/// A count for every value of an enum.
#[derive(Clone, Debug, Serialize)]
pub struct Tally<T: Ord>(BTreeMap<T, u64>);

impl<T: Ord + IntoEnumIterator> Default for Tally<T> {
    fn default() -> Self {
        Self(T::iter().map(|each| (each, 0)).collect())
    }
}

impl<T: Ord> Tally<T> {
    pub fn add(&mut self, what: T) {
        *self.0.entry(what).or_default() += 1;
    }
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct PortStatus {
    pub name: String,
    pub bindings: u32,
    /// Only a subscriber port has one.
    pub binding_limit: Option<u32>,
    pub received: Tally<Kind>,
    pub dropped: Tally<Refusal>,
}

#[derive(Clone, Debug, Serialize)]
pub struct Status {
    pub mode: Mode,
    pub binding: BindingMode,
    pub storage: Storage,
    pub bindings: usize,
    pub ended: Tally<Ending>,
    /// Requests passed on without option 82, for lack of room.
    pub option_82_omitted: u64,
    pub ports: Vec<PortStatus>,
}

#[derive(Clone, Debug, Serialize)]
pub struct BindingReport {
    pub mac: MacAddress,
    pub ip: Ipv4Addr,
    pub vlan: Vlan,
    pub port: String,
    /// `None` for an infinite lease.
    pub remaining_seconds: Option<u64>,
}
