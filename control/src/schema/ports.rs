//! The ports, as the sections that name them see them.

use swerve_dataplane::{PortId, Vlan, VlanSet};

use super::error::shortened;

/// What one `[[port]]` section says that matters to other sections.
pub(crate) struct Outline<'a> {
    pub id: PortId,
    pub name: &'a str,
    pub vlans: VlanSet,
    pub untagged: Option<Vlan>,
    /// False if its VLAN is left to the default.
    pub names_vlans: bool,
    /// False if that is left to the default.
    pub has_mesh_role: bool,
    pub is_subscriber: bool,
    pub is_on_packet_ring: bool,
}

/// The port of this name, or a refusal that lists the ports.
pub(crate) fn named<'a>(ports: &'a [Outline], name: &str) -> Result<&'a Outline<'a>, String> {
    let found = ports.iter().find(|port| port.name == name);
    found.ok_or_else(|| unknown(name, ports.iter().map(|port| port.name)))
}

pub(crate) fn unknown<'a>(name: &str, known: impl Iterator<Item = &'a str>) -> String {
    let (name, known) = (shortened(name), Vec::from_iter(known).join(", "));
    format!("there is no port {name:?}; use one of {known}")
}
