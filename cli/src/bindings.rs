//! The arguments that pick DHCP bindings, for `show dhcp` and `clear dhcp`.

use clap::Args;
use swerve_control::management::Bindings;
use swerve_dataplane::{MacAddress, Vlan};

#[derive(Args, Clone)]
pub struct Which {
    /// Only this subscriber's
    address: Option<MacAddress>,
    /// Only those in this VLAN
    #[arg(long, value_parser = vlan)]
    vlan: Option<Vlan>,
    /// Only those on this port
    #[arg(long, value_name = "PORT")]
    port: Option<String>,
}

impl From<Which> for Bindings {
    fn from(
        Which {
            address,
            vlan,
            port,
        }: Which,
    ) -> Self {
        Self {
            address,
            vlan,
            port,
        }
    }
}

fn vlan(text: &str) -> Result<Vlan, &'static str> {
    text.parse().ok().and_then(Vlan::new).ok_or("use 1 to 4094")
}
