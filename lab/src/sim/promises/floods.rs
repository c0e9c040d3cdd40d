//! M1 for the floods that have no number: ARP and DHCP, from hosts and from switches.

use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};

use super::Promise;
use crate::sim::network::Network;

/// How many frames with the same bytes may follow each other closely, as held ARP replies do.
const REPEATS: usize = 16;

impl Network<'_> {
    /// One such flood may cross `most` links.
    pub fn meter_flood(&mut self, header: &Header, frame: &[u8], most: usize) {
        let kind = match header.ether_type {
            ETHER_TYPE_ARP => "an ARP",
            ETHER_TYPE_IPV4 => "a DHCP",
            _ => return,
        };
        let (crossings, last) = self.floods.0.entry(frame.to_vec()).or_default();
        if self.now - std::mem::replace(last, self.now) > self.history.crossing {
            *crossings = 0;
        }
        *crossings += 1;
        let most = REPEATS * most;
        if crossings.is_multiple_of(most + 1) {
            let source = header.source;
            let detail = format!("{kind} flood from {source} has crossed more than {most} links");
            self.circulates(Promise::M1, detail);
        }
    }
}
