//! Hosts that share an address, and loops and echoes behind an edge port.

use crate::sim::Plain;
use crate::sim::random::{Maker, flow, millis};
use crate::topology::{Destination, Topology};

impl Maker {
    /// As an anycast gateway: both send, and either may take what is sent to the address.
    pub(super) fn shared_address(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(1000));
        let places = [0, self.random.usize(..size), size - 1];
        let [first, second, peer] = places.map(|switch| topology.add_host(switch));
        self.conditions.shared_addresses.insert(second, first);
        topology.flows = vec![
            flow(first, Destination::Broadcast, 10),
            flow(second, Destination::Host(peer), 50),
            flow(peer, Destination::Host(first), 50),
        ];
        topology
    }

    /// No host is behind the loop, so none may come to harm.
    pub(super) fn loop_behind_edge(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(1500));
        let desk = self.add_plain(&mut topology, Plain::Learning, &[0]);
        self.add_plain(&mut topology, Plain::Learning, &[desk, desk]);
        for link in &mut topology.links[size + 1..] {
            link.delay = Some(millis(10));
        }
        let [a, b] = [1, 2].map(|switch| topology.add_host(switch));
        topology.flows.push(flow(a, Destination::Host(b), 20));
        topology.flows.push(flow(b, Destination::Host(a), 20));
        topology
    }
}
