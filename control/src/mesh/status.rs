//! What the mesh shows to operators: neighbours and the counts of its repairs.

use std::collections::BTreeMap;
use std::time::Duration;

use serde::Serialize;
use strum::IntoEnumIterator;
use swerve_dataplane::MacAddress;

use super::auth::Refusal;
use super::link::LinkState;
use super::mismatch::Mismatch;
use super::wire::{Kind, WireError};
use super::{Method, Role};
use crate::schema::vlans::VlanList;

#[derive(Clone, Debug, Serialize)]
pub struct LinkStatus {
    pub port: String,
    pub role: Role,
    pub state: LinkState,
    pub neighbour: Option<NeighbourStatus>,
    /// Those in which it stands by, if there are any.
    pub standby_vlans: Option<VlanList>,
    /// A key's can be there without a neighbour.
    pub mismatches: Vec<Mismatch>,
}

/// The names are the neighbour's own text.
#[derive(Clone, Debug, Serialize)]
pub struct NeighbourStatus {
    pub address: MacAddress,
    pub name: String,
    pub port: String,
    pub hello_seconds: f64,
    pub up_seconds: f64,
    /// Whether its hellos pass the check of a key.
    pub authenticated: bool,
}

#[derive(Clone, Debug, Default, Serialize)]
pub struct RepairStatus {
    pub method: Method,
    pub proxy: bool,
    pub controller: ControllerState,
    pub started: u64,
    pub completed: Completed,
    pub fallbacks: Fallbacks,
    /// Searches that found nobody, after which frames are flooded.
    pub unanswered: u64,
    /// Destinations in the repair log now.
    pub pending: u64,
    /// Hosts that left an edge port here for another switch.
    pub moves_followed: u64,
    /// Searches that this switch answered as a proxy.
    pub proxied: u64,
    /// Times that an alternative was noted and the old route stayed.
    pub routes_kept: u64,
    /// Times that an alternative took over.
    pub routes_changed: u64,
    /// Loops found by a probe and broken. Anything but zero is a fault to report.
    pub fuse_blown: u64,
    pub time: Histogram,
    pub sent: FrameCounts,
    pub received: FrameCounts,
    pub ignored: Ignored,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Completed {
    pub distributed: u64,
    pub cooperative: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
#[serde(rename_all = "kebab-case")]
pub enum ControllerState {
    /// None is configured.
    #[default]
    None,
    Connected,
    Unreachable,
}

/// Repairs that were searched for although a controller is configured.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Fallbacks {
    pub no_controller: u64,
    /// Nothing came in time.
    pub no_answer: u64,
    /// The controller does not know the host, or cannot reach its switch.
    pub declined: u64,
}

impl std::ops::Add for Fallbacks {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self {
            no_controller: self.no_controller + other.no_controller,
            no_answer: self.no_answer + other.no_answer,
            declined: self.declined + other.declined,
        }
    }
}

/// Control frames that changed nothing.
#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Ignored {
    pub malformed: u64,
    pub unknown_version: u64,
    pub unknown_kind: u64,
    /// Came by a port that is not a core port of the message's VLAN.
    pub not_core: u64,
    pub too_old: u64,
    /// Stamped thousands of years ahead.
    pub too_new: u64,
    /// A Path Reply after the first.
    pub late_reply: u64,
    /// No room to remember it, or its route.
    pub no_room: u64,
    /// This and the rest are refused under `mesh.key_file`.
    pub unsealed: u64,
    pub wrong_key: u64,
    pub replayed: u64,
    /// Its sender has yet to answer a challenge on this link.
    pub unconfirmed: u64,
}

impl Ignored {
    pub(super) fn refuse(&mut self, refusal: Refusal) {
        match refusal {
            Refusal::Unsealed => self.unsealed += 1,
            Refusal::WrongKey => self.wrong_key += 1,
            Refusal::Replayed => self.replayed += 1,
            Refusal::Unconfirmed(_) => self.unconfirmed += 1,
        }
    }

    pub(super) fn count(&mut self, error: WireError) {
        match error {
            WireError::Malformed | WireError::Bare => self.malformed += 1,
            WireError::UnknownVersion => self.unknown_version += 1,
            WireError::UnknownKind => self.unknown_kind += 1,
        }
    }
}

/// Control frames by kind.
#[derive(Clone, Debug, Serialize)]
pub struct FrameCounts(pub BTreeMap<Kind, u64>);

impl Default for FrameCounts {
    fn default() -> Self {
        Self(Kind::iter().map(|kind| (kind, 0)).collect())
    }
}

impl FrameCounts {
    pub(super) fn add(&mut self, kind: Kind, count: u64) {
        *self.0.entry(kind).or_default() += count;
    }
}

/// How long completed repairs took.
#[derive(Clone, Debug, Serialize)]
pub struct Histogram {
    pub count: u64,
    pub sum_seconds: f64,
    pub buckets: Vec<Bucket>,
}

/// Counts are cumulative, as Prometheus has them.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Bucket {
    pub up_to_seconds: f64,
    pub count: u64,
}

impl Default for Histogram {
    fn default() -> Self {
        let bounds = [
            0.00025, 0.0005, 0.001, 0.0025, 0.005, 0.01, 0.025, 0.05, 0.1, 0.25,
        ];
        let buckets = bounds
            .map(|up_to_seconds| Bucket {
                up_to_seconds,
                count: 0,
            })
            .into();
        Self {
            count: 0,
            sum_seconds: 0.0,
            buckets,
        }
    }
}

impl Histogram {
    pub(super) fn observe(&mut self, time: Duration) {
        let seconds = time.as_secs_f64();
        self.count += 1;
        self.sum_seconds += seconds;
        for bucket in &mut self.buckets {
            bucket.count += u64::from(seconds <= bucket.up_to_seconds);
        }
    }
}
