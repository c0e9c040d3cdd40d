//! The arguments of `swerve port add`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args};
use serde::de::DeserializeOwned;
use strum::VariantNames;
use swerve_control::config::{Device, Port, VlanList};
use swerve_control::{dhcp, mesh};
use swerve_dataplane::{MacAddress, Vlan};

#[derive(Args)]
#[command(group = ArgGroup::new("device").required(true))]
pub struct NewPort {
    /// The new port's name
    name: String,
    /// A Linux interface
    #[arg(long, group = "device", value_name = "NAME")]
    interface: Option<String>,
    /// A NIC's PCI address, such as 0000:3b:00.0
    #[arg(long, group = "device", value_name = "ADDRESS")]
    pci: Option<String>,
    /// A DPDK virtual device, such as net_vhost0,iface=/run/vm.sock
    #[arg(long, group = "device", value_name = "ARGUMENTS")]
    vdev: Option<String>,
    /// The one VLAN, untagged [default: 1]
    #[arg(long, value_name = "VLAN", conflicts_with = "trunk_vlans")]
    access_vlan: Option<Vlan>,
    /// Tagged VLANs, such as 10,20-29, or all
    #[arg(long, value_name = "VLANS")]
    trunk_vlans: Option<VlanList>,
    /// The VLAN of a trunk's untagged frames; without one they are dropped
    #[arg(long, value_name = "VLAN", requires = "trunk_vlans")]
    native_vlan: Option<Vlan>,
    /// Whether the port faces hosts or switches [default: auto]
    #[arg(long, value_parser = keyword::<mesh::Role>())]
    role: Option<mesh::Role>,
    /// The largest payload [default: the device's own]
    #[arg(long, value_name = "BYTES")]
    mtu: Option<u16>,
    /// Receive queues [default: one, or on a NIC one for each worker]
    #[arg(long, value_name = "COUNT")]
    queues: Option<u16>,
    /// The port's number towards OpenFlow and the mesh [default: a free one]
    #[arg(long)]
    number: Option<u16>,
    /// Whether the port faces DHCP clients or servers [default: network]
    #[arg(long, value_name = "ROLE", value_parser = keyword::<dhcp::Role>())]
    dhcp_role: Option<dhcp::Role>,
    /// Let frames leave by the port that they came in by
    #[arg(long)]
    hairpin: bool,
    /// Keep the port's frames from other isolated ports
    #[arg(long)]
    isolated: bool,
    /// Send nothing of the switch's own
    #[arg(long)]
    no_hellos: bool,
    /// Close the port when a spanning tree's BPDU comes by it
    #[arg(long)]
    bpdu_guard: bool,
    /// Link-local groups that enter and leave by the port, such as 01:80:c2:00:00:03
    #[arg(long, value_name = "GROUPS", value_delimiter = ',')]
    forward_link_local: Vec<MacAddress>,
    /// Add the port shut, until `port open`
    #[arg(long)]
    shutdown: bool,
}

impl NewPort {
    pub(crate) fn port(self) -> Port {
        let mut port = Port::new(match (self.pci, self.vdev) {
            (Some(address), _) => Device::Pci(address),
            (_, Some(arguments)) => Device::Vdev(arguments),
            _ => Device::Interface(self.interface.unwrap_or_default()),
        });
        port.name = self.name;
        port.number = self.number;
        port.access_vlan = self.access_vlan;
        port.trunk_vlans = self.trunk_vlans;
        port.native_vlan = self.native_vlan;
        port.role = self.role.unwrap_or_default();
        port.mtu = self.mtu;
        port.queues = self.queues;
        port.dhcp_role = self.dhcp_role;
        port.hairpin = self.hairpin;
        port.isolated = self.isolated;
        port.hellos = !self.no_hellos;
        port.bpdu_guard = self.bpdu_guard;
        port.forward_link_local = self.forward_link_local;
        port.shutdown = self.shutdown;
        port
    }
}

/// One of an enum's names, as a file spells them.
fn keyword<T>() -> impl TypedValueParser<Value = T>
where
    T: VariantNames + DeserializeOwned + Clone + Send + Sync + 'static,
{
    PossibleValuesParser::new(T::VARIANTS).try_map(|name| serde_json::from_value(name.into()))
}
