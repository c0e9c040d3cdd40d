//! The ports of packet rings, and the MTU that they need to carry the other ports' frames.

use swerve_dataplane::feature::rpr::MTU_OVERHEAD;
use swerve_dataplane::runtime::engine::MTU_RANGE;
use swerve_dataplane::{PortId, PortSettings};

use super::{Config, ConfigError, Device, Rpr};
use crate::schema::error::{Checked, Fault};

impl Config {
    pub(super) fn check_packet_rings(&self) -> Checked {
        let (ports, statics) = (self.port_outlines(), || {
            self.mac.resolve_static(&self.ports)
        });
        for (index, ring) in self.rpr.iter().enumerate() {
            ring.check(&self.rpr[..index], &ports, statics, self.mac.ageing)?;
        }
        self.ports_by_id()
            .try_for_each(|(id, port)| match port.mtu {
                Some(mtu) => self.check_ring_mtu(id, mtu),
                None => Ok(()),
            })
    }

    /// Refuses a ring port that has opened with too small an MTU.
    pub(crate) fn check_opened_mtus(&self, mtus: &[(PortId, u16)]) -> Result<(), ConfigError> {
        let opened = || mtus.iter().copied();
        opened().try_for_each(|(id, mtu)| self.check_ring_mtu(id, mtu))?;
        let (rings, others): (Vec<_>, Vec<_>) =
            opened().partition(|(id, _)| self.packet_ring_of(*id).is_some());
        if let Some(carried) = rings.iter().map(|(_, mtu)| mtu - MTU_OVERHEAD).min()
            && others.iter().any(|(_, mtu)| *mtu > carried)
        {
            tracing::warn!(
                "a packet ring carries an MTU of {carried}, and another port has more; longer frames will not enter it"
            );
        }
        Ok(())
    }

    pub(super) fn packet_ring_of(&self, port: PortId) -> Option<&Rpr> {
        let name = || self.port(port).map(|port| &port.name);
        (self.rpr.iter()).find(|ring| name().is_some_and(|name| ring.has_port(name)))
    }

    /// The least MTU that the port must have, if it is a packet ring's.
    pub fn ring_port_mtu(&self, port: PortId) -> Option<u16> {
        let ring = self.packet_ring_of(port)?;
        let others = (self.ports.iter())
            .filter(|port| !self.rpr.iter().any(|ring| ring.has_port(&port.name)));
        let standard = PortSettings::default().mtu;
        let largest = others.map(|port| port.mtu.unwrap_or(standard)).max();
        let needed = ring
            .mtu
            .or(largest)
            .unwrap_or(standard)
            .saturating_add(MTU_OVERHEAD);
        Some(needed.min(*MTU_RANGE.end()))
    }

    fn check_ring_mtu(&self, id: PortId, mtu: u16) -> Checked {
        let Some(needed) = self.ring_port_mtu(id).filter(|needed| mtu < *needed) else {
            return Ok(());
        };
        let mut ports = self.ports_by_id().enumerate();
        let Some((place, (_, port))) = ports.find(|(_, (other, _))| *other == id) else {
            return Ok(());
        };
        let remedy = match (&port.device, port.mtu) {
            (Device::Interface(name), None) => format!("run: ip link set {name:?} mtu {needed}"),
            _ => format!("set its mtu to {needed}"),
        };
        let message = format!(
            "ring port {:?} has an MTU of {mtu}, and needs {needed} for the ring's header; {remedy}, or lower rpr.mtu",
            port.name
        );
        Err(Fault::new(&format!("port[{place}].mtu"), message))
    }
}
