//! The settings of the bridge and of every feature, as one value.

use std::sync::Arc;
use std::time::Duration;

use crate::bridge::{BridgeSettings, PortSettings};
use crate::feature::access::AccessSettings;
use crate::feature::lldp;
use crate::feature::mesh::MeshSettings;
use crate::feature::observe::Mirror;
use crate::feature::rpr::RingSettings;
use crate::{MacAddress, PortId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Settings {
    /// By slot, up to [`crate::MAX_PORTS`]. A slot without a port is [`PortSettings::vacant`].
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

    /// The slots that have a port.
    pub fn port_ids(&self) -> impl Iterator<Item = PortId> {
        PortId::all(self.ports.len()).filter(|id| !self.ports[id.index()].is_vacant())
    }

    /// The snapshot that workers read, in which each feature finds its own part.
    pub(super) fn snapshot(&self) -> BridgeSettings {
        BridgeSettings {
            ports: self.ports.clone(),
            occupied: self.port_ids().collect(),
            address: self.address,
            ageing: self.ageing,
            guard: self.guard,
            features: vec![
                Arc::new(self.mesh.clone()),
                Arc::new(self.access.clone()),
                Arc::new(self.rings.clone()),
                Arc::new(self.erps.clone()),
                Arc::new(self.mirrors.clone()),
                Arc::new(lldp::Listening(self.hears_lldp)),
            ],
        }
    }
}
