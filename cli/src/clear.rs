//! `swerve clear`. A new subject is a variant of [`Clear`] and a request.

use clap::Subcommand;
use swerve_control::management::Request;

use crate::bindings::Which;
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
    Dhcp {
        #[command(flatten)]
        which: Which,
        /// Every binding
        #[arg(long, conflicts_with = "Which", required_unless_present = "Which")]
        all: bool,
    },
}

impl Clear {
    pub(crate) fn request(self) -> Request {
        match self {
            Self::Mac(hosts) => Request::ClearMac(hosts.filter()),
            Self::Counters { port } => Request::ClearCounters { port },
            Self::Dhcp { which, .. } => Request::ClearDhcp(which.into()),
        }
    }
}
