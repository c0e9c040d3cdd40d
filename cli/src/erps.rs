//! `swerve erps`: an operator's commands to a G.8032 ring.

use clap::{Args, Subcommand};
use swerve_control::erps::Command;
use swerve_control::management::Request;
use swerve_dataplane::Vlan;

#[derive(Args)]
pub struct Erps {
    #[command(subcommand)]
    action: Action,
    /// Only the instance with this control VLAN [default: all on the port]
    #[arg(long, global = true, value_name = "VLAN")]
    control_vlan: Option<Vlan>,
}

#[derive(Subcommand)]
enum Action {
    /// Block a ring port whatever fails elsewhere
    ForcedSwitch {
        /// The ring port to block
        #[arg(value_name = "PORT")]
        port: String,
    },
    /// Block a ring port until a link fails
    ManualSwitch {
        /// The ring port to block
        #[arg(value_name = "PORT")]
        port: String,
    },
    /// End this node's forced or manual switch; at the owner, revert now
    Clear {
        /// Only the ring with this port [default: every ring]
        #[arg(value_name = "PORT")]
        port: Option<String>,
    },
}

impl Erps {
    pub(crate) fn request(self) -> Request {
        let (action, port) = match self.action {
            Action::ForcedSwitch { port } => (Command::ForcedSwitch, Some(port)),
            Action::ManualSwitch { port } => (Command::ManualSwitch, Some(port)),
            Action::Clear { port } => (Command::Clear, port),
        };
        Request::Erps {
            action,
            port,
            control_vlan: self.control_vlan,
        }
    }
}
