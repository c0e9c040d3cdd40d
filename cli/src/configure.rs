//! `swerve port` and `swerve static`, which change the running configuration.

use std::io::Write;
use std::path::Path;
use std::str::FromStr;

use clap::builder::BoolishValueParser;
use clap::{ArgAction, Args, Subcommand};
use swerve_control::config::{Edit, VlanList};
use swerve_control::management::Request;
use swerve_dataplane::{MacAddress, Vlan};

use crate::Error;
use crate::change::Output;
use crate::new_port::NewPort;

/// One of a group of commands, and how to tell what came of it.
#[derive(Args)]
pub struct Configure<T: Subcommand> {
    #[command(subcommand)]
    action: T,
    #[command(flatten)]
    output: Output,
}

impl<T: Subcommand + Into<Edit>> Configure<T> {
    pub(crate) fn run(self, socket: &Path, out: &mut impl Write) -> Result<(), Error> {
        let request = Request::Configure(Box::new(self.action.into()));
        self.output.order(socket, &request, out)
    }
}

#[derive(Subcommand)]
pub enum Port {
    /// Add a port; if its device is absent, it is taken when it appears
    Add(Box<NewPort>),
    /// Remove a port, and release its device
    Remove {
        /// The port's name
        port: String,
    },
    /// Give a port another name, without interrupting it
    Rename {
        /// The port's name
        port: String,
        /// Its new name
        name: String,
    },
    /// Set the largest payload that a port carries
    Mtu {
        /// The port's name
        port: String,
        /// A number, or default for the device's own
        bytes: Size,
    },
    /// Set the number of a port's receive queues
    Queues {
        /// The port's name
        port: String,
        /// A number, or default
        count: Size,
    },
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
    /// Let frames leave by the port that they came in by
    Hairpin(Toggle),
    /// Keep a port's frames from other isolated ports
    Isolated(Toggle),
    /// Let a port send hellos and the switch's other frames
    Hellos(Toggle),
    /// Close a port when a spanning tree's BPDU comes by it
    BpduGuard(Toggle),
    /// Set the link-local groups that enter and leave by a port
    ForwardLinkLocal {
        /// The port's name
        port: String,
        /// Such as 01:80:c2:00:00:03; without any, none
        #[arg(value_name = "GROUP", value_delimiter = ',')]
        groups: Vec<MacAddress>,
    },
}

#[derive(Args)]
pub struct Toggle {
    /// The port's name
    port: String,
    /// on or off
    #[arg(value_name = "on|off", action = ArgAction::Set, value_parser = BoolishValueParser::new(), hide_possible_values = true)]
    on: bool,
}

/// A number, or none for the default.
#[derive(Clone)]
pub struct Size(Option<u16>);

impl FromStr for Size {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        match text.parse() {
            Ok(number) => Ok(Self(Some(number))),
            Err(_) if text.eq_ignore_ascii_case("default") => Ok(Self(None)),
            Err(_) => Err("use a number up to 65535, or default"),
        }
    }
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

impl From<Port> for Edit {
    fn from(command: Port) -> Self {
        match command {
            Port::Add(new) => Self::AddPort(Box::new(new.port())),
            Port::Remove { port } => Self::RemovePort { port },
            Port::Rename { port, name } => Self::RenamePort { port, name },
            Port::Mtu { port, bytes } => Self::Mtu { port, mtu: bytes.0 },
            Port::Queues { port, count } => Self::Queues {
                port,
                queues: count.0,
            },
            Port::Hairpin(Toggle { port, on }) => Self::Hairpin { port, on },
            Port::Isolated(Toggle { port, on }) => Self::Isolated { port, on },
            Port::Hellos(Toggle { port, on }) => Self::Hellos { port, on },
            Port::BpduGuard(Toggle { port, on }) => Self::BpduGuard { port, on },
            Port::ForwardLinkLocal { port, groups } => Self::ForwardLinkLocal { port, groups },
            Port::Shutdown(Names { ports }) => Self::Shutdown { ports },
            Port::Open(Names { ports }) => Self::Open { ports },
            Port::Access { port, vlan } => Self::Access { port, vlan },
            Port::Trunk { trunk, native } => Self::Trunk {
                port: trunk.port,
                vlans: *trunk.vlans,
                native,
            },
            Port::AddVlans(TrunkVlans { port, vlans }) => Self::AddVlans {
                port,
                vlans: *vlans,
            },
            Port::RemoveVlans(TrunkVlans { port, vlans }) => Self::RemoveVlans {
                port,
                vlans: *vlans,
            },
        }
    }
}

impl From<Static> for Edit {
    fn from(command: Static) -> Self {
        match command {
            Static::Add {
                address,
                port,
                vlan,
            } => Self::AddStatic {
                address,
                port,
                vlan,
            },
            Static::Remove { address, vlan } => Self::RemoveStatic { address, vlan },
        }
    }
}
