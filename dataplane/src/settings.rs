//! The immutable snapshot of settings that workers read.

use std::ops::RangeInclusive;
use std::time::Duration;

use crate::feature::access::AccessSettings;
use crate::feature::observe::Mirror;
use crate::feature::rpr::{MTU_OVERHEAD, RingSettings};
use crate::wire::ethernet::Header;
use crate::{MacAddress, PortId, Vlan, VlanSet};

/// Ageing times that an entry's clock can express.
pub const AGEING_RANGE: RangeInclusive<Duration> =
    Duration::from_secs(1)..=Duration::from_secs(12 * 3600);
/// Guard times that an entry's clock can express.
pub const GUARD_RANGE: RangeInclusive<Duration> =
    Duration::from_millis(20)..=Duration::from_secs(30);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// At most [`crate::MAX_PORTS`], in the order of their ids.
    pub ports: Vec<PortSettings>,
    /// The switch's own address. Frames for it teach their source and go no further.
    pub address: MacAddress,
    pub ageing: Duration,
    pub guard: Duration,
    pub mesh: MeshSettings,
    pub access: AccessSettings,
    /// The packet rings, which cannot change while the bridge lives.
    pub rings: Vec<RingSettings>,
    /// The G.8032 instances, which stay the same while the switch runs.
    pub erps: Vec<crate::feature::erps::InstanceSettings>,
    /// None may watch a port that sends copies.
    pub mirrors: Vec<Mirror>,
    /// Whether LLDP frames go to the control core, rather than being dropped.
    pub hears_lldp: bool,
}

impl Settings {
    pub const DEFAULT_AGEING: Duration = Duration::from_secs(300);
    pub const DEFAULT_GUARD: Duration = Duration::from_millis(500);

    /// A switch with every other setting at its default.
    pub fn new(address: MacAddress, ports: Vec<PortSettings>) -> Self {
        Self {
            ports,
            address,
            ageing: Self::DEFAULT_AGEING,
            guard: Self::DEFAULT_GUARD,
            mesh: MeshSettings::default(),
            access: AccessSettings::default(),
            rings: Vec::new(),
            erps: Vec::new(),
            mirrors: Vec::new(),
            hears_lldp: false,
        }
    }

    /// The port's MTU for bridged frames. A packet ring keeps some of its ports' for its header.
    pub(crate) fn client_mtu(&self, port: PortId) -> u16 {
        let mtu = |port: PortId| self.ports[port.index()].mtu;
        match self.rings.iter().find(|ring| ring.west == port) {
            Some(ring) => mtu(port).min(mtu(ring.east)).saturating_sub(MTU_OVERHEAD),
            None => mtu(port),
        }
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
    /// The control core keeps such a port down, whatever its carrier.
    pub shutdown: bool,
}

impl PortSettings {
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
            shutdown: false,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct MeshSettings {
    /// Where mesh control frames are sent.
    pub group: MacAddress,
    pub ether_type: u16,
    /// The most frames that a worker holds for one destination under repair.
    pub repair_queue: usize,
    /// How long frames wait for a route before they are flooded.
    pub repair_time: Duration,
    /// The most repairs and announcements a second that one port's traffic may start.
    pub repair_rate: u32,
}

impl MeshSettings {
    /// Whether the frame is one of the mesh's own.
    #[inline]
    pub(crate) fn is_control(&self, header: &Header) -> bool {
        let for_mesh = header.destination == self.group || header.destination == header.source;
        for_mesh && header.ether_type == self.ether_type && header.tag.is_none()
    }
}

impl Default for MeshSettings {
    fn default() -> Self {
        Self {
            group: MacAddress([0x03, 0x53, 0x57, 0x52, 0x56, 0x00]),
            ether_type: 0x88b5,
            repair_queue: 1024,
            repair_time: Duration::from_millis(200),
            repair_rate: 1000,
        }
    }
}
