//! The ports of packet rings, and the MTU that they need to carry the other ports' frames.

use swerve_dataplane::engine::MTU_RANGE;
use swerve_dataplane::rpr::MTU_OVERHEAD;
use swerve_dataplane::{PortId, PortSettings};

use super::{Config, ConfigError, Device, Rpr, port};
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

    /// Refuses a ring port that has opened with too small an MTU. `mtus` are in the ports' order.
    pub(crate) fn check_opened_mtus(&self, mtus: &[u16]) -> Result<(), ConfigError> {
        let opened = || PortId::all(mtus.len()).zip(mtus.iter().copied());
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
        let has_port = |name| port::named(&self.ports, name) == Ok(port);
        (self.rpr.iter()).find(|ring| has_port(&ring.west) || has_port(&ring.east))
    }

    /// The least MTU that the port must have, if it is a packet ring's.
    pub fn ring_port_mtu(&self, port: PortId) -> Option<u16> {
        let ring = self.packet_ring_of(port)?;
        let others = self
            .ports_by_id()
            .filter(|(id, _)| self.packet_ring_of(*id).is_none());
        let standard = PortSettings::default().mtu;
        let largest = others.map(|(_, port)| port.mtu.unwrap_or(standard)).max();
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
        let port = &self.ports[id.index()];
        let remedy = match (&port.device, port.mtu) {
            (Device::Interface(name), None) => format!("run: ip link set {name:?} mtu {needed}"),
            _ => format!("set its mtu to {needed}"),
        };
        let message = format!(
            "ring port {:?} has an MTU of {mtu}, and needs {needed} for the ring's header; {remedy}, or lower rpr.mtu",
            port.name
        );
        Err(Fault::new(&format!("port[{}].mtu", id.index()), message))
    }
}
