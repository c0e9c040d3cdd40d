//! Which hosts an operator means, in the MAC table or among the DHCP bindings.

use swerve_dataplane::{Host, MacAddress, PortId, Vlan};

/// Picks the hosts that match all that it names.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Selector {
    pub address: Option<MacAddress>,
    pub vlan: Option<Vlan>,
    pub port: Option<PortId>,
}

impl Selector {
    pub fn picks(self, host: Host, port: PortId) -> bool {
        self.address.is_none_or(|wanted| wanted == host.address())
            && self.vlan.is_none_or(|wanted| wanted == host.vlan())
            && self.port.is_none_or(|wanted| wanted == port)
    }
}
