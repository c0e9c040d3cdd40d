//! The arguments that pick hosts, for `show` and `clear` of `mac` and `dhcp`.

use clap::Args;
use swerve_control::management::HostFilter;
use swerve_dataplane::{MacAddress, Vlan};

#[derive(Args, Clone)]
pub struct Hosts {
    /// Only this MAC address
    address: Option<MacAddress>,
    /// Only those on this port
    #[arg(long, value_name = "PORT")]
    port: Option<String>,
    /// Only those in this VLAN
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
