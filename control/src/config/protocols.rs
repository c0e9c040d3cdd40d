//! What the protocols' sections are told of the ports.

use swerve_dataplane::PortId;
use swerve_dataplane::feature::access::{AccessSettings, DIVERTED_QUEUE};

use super::{Config, Port};
use crate::dhcp::{self, section::PortKeys};
use crate::mesh::Role;
use crate::schema::error::{Checked, require};
use crate::schema::ports::Outline;

impl Config {
    pub(super) fn port_outlines(&self) -> Vec<Outline<'_>> {
        let outlines = self.ports_by_id().map(|(id, port)| Outline {
            id,
            name: &port.name,
            vlans: port.vlans(),
            untagged: port.untagged_vlan(),
            names_vlans: port.access_vlan.is_some() || port.trunk_vlans.is_some(),
            has_mesh_role: port.role != Role::Auto,
            is_subscriber: port.is_subscriber(),
            is_on_packet_ring: self.rpr.iter().any(|ring| ring.has_port(&port.name)),
        });
        outlines.collect()
    }

    pub(super) fn access_settings(&self) -> AccessSettings {
        self.dhcp.settings(self.ports_by_id().map(dhcp_keys))
    }

    /// The most buffers that wait for the access node.
    pub(super) fn max_diverted(&self) -> usize {
        usize::from(self.ports.iter().any(Port::is_subscriber)) * self.ports.len() * DIVERTED_QUEUE
    }

    /// Refuses `hellos = false` on a port whose work is to speak.
    pub(super) fn check_quiet_ports(&self) -> Checked {
        let mut quiet = self
            .ports
            .iter()
            .enumerate()
            .filter(|(_, port)| !port.hellos);
        quiet.try_for_each(|(index, port)| {
            let cause = match () {
                _ if port.role == Role::Core => {
                    "a core port finds its neighbour by hellos; remove hellos = false, or role = \"core\""
                }
                _ if self.is_ring_port(&port.name) => {
                    "a ring's port must send the ring's messages; remove hellos = false"
                }
                _ if port.is_subscriber() && self.dhcp.mode == dhcp::Mode::Relay => {
                    "the relay agent must answer this subscriber; remove hellos = false, or use dhcp.mode = \"snoop\""
                }
                _ => return Ok(()),
            };
            require(false, &format!("port[{index}].hellos"), || cause.to_owned())
        })
    }

    pub(super) fn check_edge_keys(&self) -> Checked {
        for (index, port) in self.ports.iter().enumerate() {
            let may_be_edge = port.role != Role::Core && !self.is_ring_port(&port.name);
            for (key, is_set) in [("hairpin", port.hairpin), ("isolated", port.isolated)] {
                require(
                    may_be_edge || !is_set,
                    &format!("port[{index}].{key}"),
                    || {
                        "only an edge port can have this, not a core port or a ring's; remove it"
                            .to_owned()
                    },
                )?;
            }
        }
        Ok(())
    }

    pub(super) fn check_dhcp(&self) -> Checked {
        let ports = self.ports_by_id().map(dhcp_keys);
        (ports.enumerate()).try_for_each(|(index, port)| port.check(index))?;
        self.dhcp.check(&self.port_outlines())
    }
}

fn dhcp_keys((id, port): (PortId, &Port)) -> PortKeys {
    PortKeys {
        id,
        role: port.dhcp_role,
        rate_limit: port.dhcp_rate_limit,
        binding_limit: port.dhcp_binding_limit,
        is_core: port.role == Role::Core,
    }
}
