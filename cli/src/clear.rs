//! `swerve clear`. A new subject is a variant of [`Clear`] and a request.

use clap::{ArgGroup, Subcommand};
use swerve_control::management::Request;

use crate::hosts::Hosts;

#[derive(Subcommand)]
pub enum Clear {
    /// Forget learnt addresses; static entries stay
    Mac(Hosts),
    /// Count from zero in `show counters` and `show ports`; metrics go on rising
    Counters {
        /// Only this port's
        #[arg(long, value_name = "PORT")]
        port: Option<String>,
    },
    /// End DHCP bindings; neither client nor server is told
    #[command(group = ArgGroup::new("which").required(true).multiple(true).args(["address", "port", "vlan", "all"]))]
    Dhcp {
        #[command(flatten)]
        hosts: Hosts,
        /// Every binding
        #[arg(long, conflicts_with = "Hosts")]
        all: bool,
    },
}

impl Clear {
    pub(crate) fn request(self) -> Request {
        match self {
            Self::Mac(hosts) => Request::ClearMac(hosts.filter()),
            Self::Counters { port } => Request::ClearCounters { port },
            Self::Dhcp { hosts, .. } => Request::ClearDhcp(hosts.filter()),
        }
    }
}
