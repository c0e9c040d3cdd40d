//! What a link may carry, given the settings of the port at its far end.

use super::settings::PortSettings;
use crate::{Vlan, VlanSet};

/// What the switch at a link's far end has said of its port. `None` restricts nothing.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct FarEnd {
    pub vlans: Option<VlanSet>,
    pub native: Option<NativeVlans>,
    pub mtu: Option<u16>,
}

/// The untagged VLANs of a link's two ports, as one of them has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NativeVlans {
    pub own: Option<Vlan>,
    /// The other port's. Until that is current, a change at both ends could pass for agreement.
    pub heard: Option<Vlan>,
}

impl FarEnd {
    /// The port's settings, less all that the far end would drop or take for another VLAN's.
    pub(crate) fn narrow(&self, port: &PortSettings) -> PortSettings {
        let mut port = port.clone();
        // Without VLANs, a shut port would look vacant.
        if port.shutdown {
            return port;
        }
        if let Some(theirs) = &self.vlans {
            port.vlans = &port.vlans & theirs;
        }
        if let Some(native) = self.native
            && [native.own, native.heard] != [port.untagged; 2]
        {
            let disputed = [port.untagged, native.own].into_iter().flatten();
            port.vlans = &port.vlans - &disputed.collect();
        }
        port.untagged = port.untagged.filter(|vlan| port.vlans.contains(*vlan));
        port.mtu = port.mtu.min(self.mtu.unwrap_or(u16::MAX));
        port
    }
}
