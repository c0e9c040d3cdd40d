//! The immutable snapshot of settings that workers read.

use std::any::Any;
use std::ops::RangeInclusive;
use std::sync::Arc;
use std::time::Duration;

use crate::fdb::Moment;
use crate::{MacAddress, PortSet, Time, Vlan, VlanSet};

/// Ageing times that an entry's clock can express.
pub const AGEING_RANGE: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(12 * 3600);
/// Guard times that an entry's clock can express.
pub const GUARD_RANGE: RangeInclusive<Duration> =
    Duration::from_millis(20)..=Duration::from_secs(30);

pub(crate) struct BridgeSettings {
    /// By slot.
    pub ports: Vec<PortSettings>,
    /// The slots that have a port.
    pub occupied: PortSet,
    pub address: MacAddress,
    pub ageing: Duration,
    pub guard: Duration,
    /// The features' settings, each of a type of its own.
    pub features: Vec<Arc<dyn Any + Send + Sync>>,
}

impl BridgeSettings {
    /// A feature's settings. Too slow for each frame: a worker keeps them when it renews its view.
    pub fn of<T: Any + Default + Send + Sync>(&self) -> Arc<T> {
        let found = self.features.iter().find(|part| part.is::<T>());
        (found.and_then(|part| part.clone().downcast().ok())).unwrap_or_default()
    }

    pub fn moment(&self, now: Time) -> Moment {
        Moment::new(now, self.ageing, self.guard)
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortSettings {
    /// Every VLAN that the port is a member of, the untagged one included.
    pub vlans: VlanSet,
    /// The access or native VLAN. Without one, untagged frames are dropped.
    pub untagged: Option<Vlan>,
    /// The most bytes after the Ethernet header and one tag.
    pub mtu: u16,
    /// The most addresses that the port may learn while it is an edge port.
    pub address_limit: Option<u32>,
    /// The most frames a second that the port may have flooded.
    pub storm_limit: Option<u32>,
    /// Whether frames may leave by the port that they came in by, while it is an edge port.
    pub hairpin: bool,
    /// Without them, the port sends nothing of the switch's own.
    pub hellos: bool,
    /// Isolated ports exchange no frames with each other.
    pub isolated: bool,
    /// Whether a BPDU closes the port.
    pub bpdu_guard: bool,
    /// Bit `n` lets frames for 01:80:c2:00:00:0`n` enter and leave by the port.
    pub forward_link_local: u16,
    /// The control core keeps such a port down, whatever its carrier.
    pub shutdown: bool,
}

impl PortSettings {
    /// What a slot has while it has no port.
    pub fn vacant() -> Self {
        Self {
            vlans: VlanSet::EMPTY,
            untagged: None,
            shutdown: true,
            ..Self::default()
        }
    }

    pub fn is_vacant(&self) -> bool {
        self.shutdown && self.vlans == VlanSet::EMPTY
    }

    pub fn has_vlans_of(&self, other: &Self) -> bool {
        self.vlans == other.vlans && self.untagged == other.untagged
    }
}

impl Default for PortSettings {
    fn default() -> Self {
        Self {
            vlans: [Vlan::DEFAULT].into_iter().collect(),
            untagged: Some(Vlan::DEFAULT),
            mtu: 1500,
            address_limit: None,
            storm_limit: None,
            hairpin: false,
            hellos: true,
            isolated: false,
            bpdu_guard: false,
            forward_link_local: 0,
            shutdown: false,
        }
    }
}
