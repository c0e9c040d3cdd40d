//! The arguments that pick entries of the MAC table, for `show mac` and `clear mac`.

use clap::Args;
use swerve_control::management::HostFilter;
use swerve_dataplane::{MacAddress, Vlan};

#[derive(Args, Clone)]
pub struct Hosts {
    /// Only this address
    address: Option<MacAddress>,
    /// Only entries on this port
    #[arg(long, value_name = "PORT")]
    port: Option<String>,
    /// Only entries in this VLAN
    #[arg(long)]
    vlan: Option<Vlan>,
}

impl Hosts {
    pub(crate) fn filter(&self) -> HostFilter {
        HostFilter {
            address: self.address,
            port: self.port.clone(),
            vlan: self.vlan,
        }
    }
}
