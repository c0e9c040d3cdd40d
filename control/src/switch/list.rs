//! The one list of protocols.

use crate::dhcp::AccessNode;
use crate::erps::Erps;
use crate::flaps::Flaps;
use crate::lldp;
use crate::loops::Loops;
use crate::mesh::Mesh;
use crate::protocol::{Protocol, Start};
use crate::rpr::Rings;
use crate::setup::SwitchSetup;

/// In the order in which they are offered frames, get events and transmit. Rings are the most
/// urgent. The mesh wants every control frame that is left, so others must stand before it.
pub(super) fn protocols(start: &Start, setup: &SwitchSetup) -> Vec<Box<dyn Protocol>> {
    vec![
        Box::new(Rings::new(start, &setup.rpr)),
        Box::new(Erps::new(start, &setup.erps)),
        Box::new(AccessNode::new(start, &setup.dhcp)),
        Box::new(lldp::Agent::new(start, &setup.lldp)),
        Box::new(Loops::new(start)),
        Box::new(Flaps::new(start.port_names.clone())),
        Box::new(Mesh::new(
            start,
            &setup.mesh,
            &setup.ports,
            setup.wall_clock_micros,
        )),
    ]
}
