//! What tries the guard: shared addresses, loops and echoes behind a port, and too many floods.

use std::time::Duration;

use swerve_control::loops::PortFault;
use toml::toml;

use crate::sim::random::{Maker, flow, millis, set};
use crate::sim::{EdgeFault, Plain};
use crate::topology::{Action, Destination, Fault, Flow, Topology};

/// For a port to open again after its loop has ended.
const RECOVERY: Duration = millis(3600);

impl Maker {
    /// As anycast gateways, VRRP routers or the links of a bond: each sends, and any may take what
    /// is sent to the address.
    pub(super) fn shared_address(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(1000));
        self.conditions.workers = self.random.usize(1..4);
        self.conditions.link_delay = Duration::from_micros(self.pick([5, 100, 2000]));
        let count = self.random.usize(3..5);
        let hosts =
            Vec::from_iter((0..count).map(|_| topology.add_host(self.random.usize(..size))));
        let [peer, first] = [hosts[0], hosts[1]];
        for host in &hosts[2..] {
            self.conditions.shared_addresses.insert(*host, first);
        }
        for host in &hosts[1..] {
            for to in [Destination::Broadcast, Destination::Host(peer)] {
                let flow = self.some_flow(*host, to);
                topology.flows.extend((!self.one_in(3)).then_some(flow));
            }
        }
        (topology.flows).push(self.some_flow(peer, Destination::Host(first)));
        topology
    }

    pub(super) fn loop_behind_edge(&mut self) -> Topology {
        let (begins, ends) = (millis(100) + self.up_to(millis(300)), millis(1500));
        let (mut topology, size) = self.small_ring(ends + RECOVERY);
        self.conditions.workers = self.random.usize(1..4);
        let desk = self.add_plain(&mut topology, Plain::Learning, &[0]);
        let kind = self.pick([PortFault::Loop, PortFault::Loop, PortFault::Echo]);
        self.conditions.edge_fault = Some(EdgeFault { link: size, kind });
        if kind == PortFault::Loop {
            self.add_plain(&mut topology, Plain::Learning, &[desk, desk]);
            let (link, delay) = (size + 2, millis(self.pick([5, 10, 25])));
            (topology.links[size + 1..].iter_mut()).for_each(|it| it.delay = Some(delay));
            let faults = [
                (Duration::ZERO, Action::Cut { link }),
                (begins, Action::Restore { link }),
                (ends, Action::Cut { link }),
            ];
            // Some loops are there before the port opens.
            let faults = faults.into_iter().skip(2 * self.random.usize(..2));
            (topology.faults).extend(faults.map(|(at, action)| Fault { at, action }));
        }
        if self.one_in(3) {
            let name = topology.port_on(0, size).unwrap_or_default();
            (topology.switches[0].ports).insert(name, toml! { role = "edge" hellos = false });
        }
        let places = [self.random.usize(..size), self.random.usize(..size), desk];
        let [a, b, behind] = places.map(|switch| topology.add_host(switch));
        topology.flows = vec![
            flow(a, Destination::Host(b), 20),
            flow(b, Destination::Host(a), 20),
            flow(a, Destination::Host(behind), 20),
            flow(a, Destination::Broadcast, self.pick([2, 20])),
            // A loop leaves the plain switches with wrong entries, which only this corrects.
            flow(b, Destination::Broadcast, 2),
            flow(behind, Destination::Broadcast, 2),
        ];
        topology
    }

    /// Streams of several times what a small table's flood cache holds, perhaps beside an echo.
    pub(super) fn full_cache(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(700));
        topology.add_link(0, 2);
        set(&mut topology.settings, "mac", "capacity", 512);
        self.conditions.workers = self.random.usize(1..4);
        if self.one_in(2) {
            self.add_plain(&mut topology, Plain::Learning, &[1]);
            let (link, kind) = (size + 1, PortFault::Echo);
            self.conditions.edge_fault = Some(EdgeFault { link, kind });
        }
        for _ in 0..4 {
            let host = topology.add_host(self.random.usize(..size));
            let rate = self.pick([20, 500, 1000]).max(1000 * u32::from(host == 0));
            topology
                .flows
                .push(flow(host, Destination::Broadcast, rate));
        }
        topology
    }

    fn some_flow(&mut self, from: usize, to: Destination) -> Flow {
        Flow {
            start: self.up_to(millis(100)),
            ..flow(from, to, self.pick([2, 10, 50, 400]))
        }
    }
}
