//! The arguments of `swerve port add`.

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::{ArgGroup, Args};
use serde::de::DeserializeOwned;
use strum::VariantNames;
use swerve_control::config::{Device, Port, VlanList};
use swerve_control::{dhcp, mesh};
use swerve_dataplane::Vlan;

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
