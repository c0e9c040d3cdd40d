//! What the protocols of one switch are told at the start, and at each change.

use std::any::Any;

use crate::mesh::{self, PortSetup};
use crate::{dhcp, erps, lldp, rpr};

#[derive(Clone, Debug)]
pub struct SwitchSetup {
    pub name: String,
    /// One for each slot of the bridge, in order.
    pub ports: Vec<PortSetup>,
    pub mesh: mesh::Config,
    pub dhcp: dhcp::Config,
    pub lldp: lldp::section::Lldp,
    /// One for each packet ring of the bridge, in order.
    pub rpr: Vec<rpr::Config>,
    pub erps: Vec<erps::Setup>,
    /// Different at each start.
    pub seed: u64,
    /// Since 1970. It need not be right.
    pub wall_clock_micros: u64,
}

impl SwitchSetup {
    pub(crate) fn port_names(&self) -> Vec<String> {
        self.ports.iter().map(|port| port.name.clone()).collect()
    }

    /// What protocols can take while they run.
    pub(crate) fn live_parts(&self) -> [&dyn Any; 3] {
        [&self.ports, &self.mesh, &self.lldp]
    }
}

#[cfg(test)]
impl SwitchSetup {
    /// Starts one protocol without a switch.
    pub(crate) fn start<P>(
        &self,
        bridge: &std::sync::Arc<swerve_dataplane::Bridge>,
        new: impl FnOnce(&crate::protocol::Start, &Self) -> P,
    ) -> P {
        let port_names = crate::protocol::PortNames::default();
        port_names.set(self.port_names());
        let start = crate::protocol::Start {
            bridge,
            switch_name: &self.name,
            port_names: &port_names,
            seed: self.seed,
            now: swerve_dataplane::Time::ZERO,
        };
        new(&start, self)
    }
}
