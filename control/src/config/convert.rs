//! A configuration as the parts of a switch take it, whether they are real or simulated.

use swerve_dataplane::runtime::engine::{EngineConfig, PortKind, PortPlan, PortSpec};
use swerve_dataplane::{
    HeapBuffer, Host, MacAddress, MeshSettings, Pipeline, PortId, PortSettings, Settings,
};

use super::{Config, ConfigError, Device, LldpMode, Port, Rpr, link_local, numbers};
use crate::mesh::{self, PortSetup};
use crate::schema::ports;
use crate::setup::SwitchSetup;

impl Config {
    pub(crate) fn ports_by_id(&self) -> impl Iterator<Item = (PortId, &Port)> {
        numbers::ids(&self.ports).zip(&self.ports)
    }

    /// The port in this slot.
    pub fn port(&self, id: PortId) -> Option<&Port> {
        let (_, port) = self.ports_by_id().find(|(other, _)| *other == id)?;
        Some(port)
    }

    pub(crate) fn port_names(&self) -> impl Iterator<Item = (PortId, &str)> {
        self.ports_by_id()
            .map(|(id, port)| (id, port.name.as_str()))
    }

    /// Something for every slot, up to the last that has a port.
    fn by_slot<T>(&self, vacant: impl Fn() -> T, of: impl Fn(PortId, &Port) -> T) -> Vec<T> {
        let mut slots = Vec::new();
        for (id, port) in self.ports_by_id() {
            slots.resize_with(slots.len().max(id.index() + 1), &vacant);
            slots[id.index()] = of(id, port);
        }
        slots
    }

    /// The port that an operator means, or a refusal that lists the ports.
    pub fn port_named(&self, name: &str) -> Result<PortId, String> {
        let found = self.ports_by_id().find(|(_, port)| port.name == name);
        let names = self.ports.iter().map(|port| port.name.as_str());
        found
            .map(|(id, _)| id)
            .ok_or_else(|| ports::unknown(name, names))
    }

    /// What workers read. A port without an `mtu` has 1500, until its device tells better.
    pub fn settings(&self, address: MacAddress) -> Settings {
        let outlines = self.port_outlines();
        Settings {
            ports: self.by_slot(PortSettings::vacant, |id, port| PortSettings {
                shutdown: port.shutdown || self.is_mirror_port(&port.name),
                ..port_settings(port, self.ring_port_mtu(id))
            }),
            address,
            ageing: self.mac.ageing,
            guard: self.mac.guard,
            access: self.access_settings(),
            mirrors: self.mirror_settings(),
            hears_lldp: self.lldp.mode != LldpMode::Off,
            mesh: MeshSettings {
                group: self.mesh.group_address,
                ether_type: self.mesh.ether_type,
                repair_queue: self.mesh.repair_queue,
                repair_time: self.mesh.repair_time,
                repair_rate: self.mesh.repair_rate,
            },
            rings: self
                .rpr
                .iter()
                .filter_map(|ring| ring.settings(&outlines))
                .collect(),
            erps: self
                .erps
                .iter()
                .map(|ring| ring.settings(&self.erps, &outlines))
                .collect(),
        }
    }

    /// What to give [`swerve_dataplane::Bridge::add_static`].
    pub fn static_entries(&self) -> Result<Vec<(Host, PortId)>, ConfigError> {
        Ok(self.mac.resolve_static(&self.ports)?)
    }

    pub fn engine_config(&self) -> EngineConfig {
        let settings = self.settings(MacAddress::default());
        EngineConfig {
            ports: self
                .ports_by_id()
                .map(|(id, port)| port_spec(port, self.ring_port_mtu(id)))
                .collect(),
            workers: self.dpdk.workers.clone(),
            hugepages: self.dpdk.hugepages,
            idle: self.dpdk.idle,
            eal_args: self.dpdk.eal_args.clone(),
            buffers: self.dpdk.buffers,
            held: Pipeline::<HeapBuffer>::max_held(&settings) + self.max_diverted(),
        }
    }

    pub(crate) fn port_plans(&self) -> Vec<PortPlan> {
        let plan = |(id, port): (PortId, &Port)| PortPlan {
            id,
            spec: port_spec(port, self.ring_port_mtu(id)),
            optional: !port.is_required(),
        };
        self.ports_by_id().map(plan).collect()
    }

    pub fn switch_setup(&self, seed: u64, wall_clock_micros: u64) -> SwitchSetup {
        let port_setup = |_, port: &Port| PortSetup {
            name: port.name.clone(),
            role: if port.is_subscriber() || port.isolated || !port.hellos {
                mesh::Role::Edge
            } else {
                port.role
            },
            in_mesh: !self.is_ring_port(&port.name),
        };
        SwitchSetup {
            name: self.name.clone(),
            ports: self.by_slot(PortSetup::vacant, port_setup),
            mesh: mesh::Config {
                hello: self.mesh.hello,
                edge_hello: self.mesh.edge_hello,
                method: self.mesh.method,
                proxy: self.mesh.proxy,
            },
            dhcp: self.dhcp.clone(),
            lldp: self.lldp.clone(),
            rpr: self.rpr.iter().map(Rpr::protocol).collect(),
            erps: self
                .erps
                .iter()
                .map(|ring| ring.setup(&self.erps))
                .collect(),
            seed,
            wall_clock_micros,
        }
    }
}

fn port_settings(port: &Port, ring_mtu: Option<u16>) -> PortSettings {
    PortSettings {
        vlans: port.vlans(),
        untagged: port.untagged_vlan(),
        mtu: port.mtu.or(ring_mtu).unwrap_or(PortSettings::default().mtu),
        address_limit: port.address_limit,
        storm_limit: port.storm_limit,
        hairpin: port.hairpin,
        hellos: port.hellos,
        isolated: port.isolated,
        bpdu_guard: port.bpdu_guard,
        forward_link_local: link_local::mask(&port.forward_link_local),
        shutdown: port.shutdown,
    }
}

/// An interface keeps its own MTU. Other devices are given the one that their packet ring needs.
fn port_spec(port: &Port, ring_mtu: Option<u16>) -> PortSpec {
    PortSpec {
        name: port.name.clone(),
        kind: match port.device.clone() {
            Device::Interface(name) => PortKind::Interface(name),
            Device::Pci(address) => PortKind::Pci(address),
            Device::Vdev(arguments) => PortKind::Vdev(arguments),
        },
        mtu: port
            .mtu
            .or(ring_mtu.filter(|_| !matches!(port.device, Device::Interface(_)))),
        queues: port.queues,
    }
}
