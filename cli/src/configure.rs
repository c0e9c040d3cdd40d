//! `swerve port` and `swerve static`, which change the running configuration.

use clap::{Args, Subcommand};
use swerve_control::config::{Edit, VlanList};
use swerve_control::management::Request;
use swerve_dataplane::{MacAddress, Vlan};

#[derive(Subcommand)]
pub enum Port {
    /// Stop all traffic on ports, as if they had lost their carrier
    Shutdown(Names),
    /// Put ports that were shut down back in use
    Open(Names),
    /// Make a port an untagged member of one VLAN
    Access {
        /// The port's name
        port: String,
        /// 1 to 4094
        vlan: Vlan,
    },
    /// Make a port a trunk of exactly these VLANs
    Trunk {
        #[command(flatten)]
        trunk: TrunkVlans,
        /// The VLAN of untagged frames; without one they are dropped
        #[arg(long, value_name = "VLAN")]
        native: Option<Vlan>,
    },
    /// Add VLANs to a trunk
    AddVlans(TrunkVlans),
    /// Remove VLANs from a trunk
    RemoveVlans(TrunkVlans),
}

#[derive(Args)]
pub struct Names {
    /// The ports' names
    #[arg(value_name = "PORT", required = true)]
    ports: Vec<String>,
}

#[derive(Args)]
pub struct TrunkVlans {
    /// The port's name
    port: String,
    /// Such as 10,20-29, or all
    #[arg(value_parser = |text: &str| text.parse().map(Box::<VlanList>::new))]
    vlans: Box<VlanList>,
}

#[derive(Subcommand)]
pub enum Static {
    /// Pin an address to a port, so that it neither ages nor moves
    Add {
        /// A unicast MAC address
        address: MacAddress,
        /// The port's name
        port: String,
        /// One of the port's VLANs [default: its untagged one]
        #[arg(long)]
        vlan: Option<Vlan>,
    },
    /// Remove an address's static entries
    Remove {
        /// A unicast MAC address
        address: MacAddress,
        /// Only the entry in this VLAN
        #[arg(long)]
        vlan: Option<Vlan>,
    },
}

impl Port {
    pub(crate) fn request(self) -> Request {
        Request::Configure(Box::new(match self {
            Self::Shutdown(Names { ports }) => Edit::Shutdown { ports },
            Self::Open(Names { ports }) => Edit::Open { ports },
            Self::Access { port, vlan } => Edit::Access { port, vlan },
            Self::Trunk { trunk, native } => Edit::Trunk {
                port: trunk.port,
                vlans: *trunk.vlans,
                native,
            },
            Self::AddVlans(TrunkVlans { port, vlans }) => Edit::AddVlans {
                port,
                vlans: *vlans,
            },
            Self::RemoveVlans(TrunkVlans { port, vlans }) => Edit::RemoveVlans {
                port,
                vlans: *vlans,
            },
        }))
    }
}

impl Static {
    pub(crate) fn request(self) -> Request {
        Request::Configure(Box::new(match self {
            Self::Add {
                address,
                port,
                vlan,
            } => Edit::AddStatic {
                address,
                port,
                vlan,
            },
            Self::Remove { address, vlan } => Edit::RemoveStatic { address, vlan },
        }))
    }
}
