//! What the protocols of one switch are told at the start, and at each change.

use crate::mesh::{self, PortSetup};
use crate::{dhcp, erps, lldp, rpr};

#[derive(Clone, Debug)]
pub struct SwitchSetup {
    pub name: String,
    /// One for each port of the bridge, in order.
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
