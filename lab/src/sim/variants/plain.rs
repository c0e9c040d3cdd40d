//! Meshes with plain switches at their edges.

use std::time::Duration;

use toml::{Value, toml};

use crate::sim::Plain;
use crate::sim::random::{Maker, flow, millis};
use crate::topology::{Action, Destination, Fault, Flow, Topology, generate};

/// For a spanning tree to open its ports.
const CONVERGENCE: Duration = millis(700);
const HOSTS_ON_FULL_SWITCH: usize = 240;

impl Maker {
    pub(super) fn plain_switches(&mut self) -> Topology {
        let mut topology = self.untagged_mesh();
        for host in self.settled_hosts(&topology) {
            let uplink = topology.hosts[host].switch;
            topology.hosts[host].switch = self.add_plain(&mut topology, Plain::Learning, &[uplink]);
        }
        topology
    }

    pub(super) fn spanning_tree(&mut self) -> Topology {
        let mut topology = self.untagged_mesh();
        let uplink = self.random.usize(..topology.switches.len());
        let a = self.add_plain(&mut topology, Plain::SpanningTree, &[uplink]);
        let b = self.add_plain(&mut topology, Plain::SpanningTree, &[a]);
        let c = self.add_plain(&mut topology, Plain::SpanningTree, &[a, b]);
        for host in self.settled_hosts(&topology) {
            topology.hosts[host].switch = self.pick([a, b, c]);
        }
        self.conditions.warm_up = CONVERGENCE;
        topology
    }

    /// Without a failover, only the mesh loses a link.
    pub(super) fn dual_homed(&mut self, fails_over: bool) -> Topology {
        let (mut topology, size) = self.small_ring(millis(if fails_over { 9000 } else { 1500 }));
        let uplinks = [0, self.random.usize(..size)];
        let plain = self.add_plain(&mut topology, Plain::Learning, &uplinks);
        let [near, far] = [plain, size - 1].map(|switch| topology.add_host(switch));
        topology.flows.push(flow(near, Destination::Host(far), 20));
        let (link, at) = match fails_over {
            true => (size, millis(100)),
            false => (self.random.usize(..size), self.up_to(millis(1000))),
        };
        topology.flows.push(flow(far, Destination::Host(near), 20));
        topology.flows.push(flow(far, Destination::Broadcast, 3));
        let faults = [
            (at, Action::Cut { link }),
            (at * 5, Action::Restore { link }),
        ];
        let faults = faults.map(|(at, action)| Fault { at, action });
        (topology.faults).extend(faults.into_iter().filter(|it| it.at < topology.duration));
        topology
    }

    /// The second switch's own uplink is blocked until it loses its link to the root.
    pub(super) fn spanning_tree_failover(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(2000));
        let root = self.add_plain(&mut topology, Plain::SpanningTree, &[]);
        let second = self.add_plain(&mut topology, Plain::SpanningTree, &[root, 1]);
        topology.add_link(root, 0);
        let [quiet, far] = [second, size - 1].map(|switch| topology.add_host(switch));
        topology.flows.push(flow(far, Destination::Host(quiet), 20));
        topology.faults.push(Fault {
            at: self.up_to(millis(200)),
            action: Action::Cut { link: size },
        });
        self.conditions.warm_up = CONVERGENCE;
        topology
    }

    pub(super) fn crowd(&mut self) -> Topology {
        let mut topology = self.untagged_mesh();
        // A scan's small table would not hold them.
        if let Some(Value::Table(mac)) = topology.settings.get_mut("mac") {
            mac.remove("capacity");
        }
        // Each broadcast would count thousands of times, and outweigh other runs in the ledger.
        for flow in &mut topology.flows {
            if flow.to == Destination::Broadcast {
                flow.to = Destination::Host(usize::from(flow.from == 0));
            }
        }
        let size = topology.switches.len();
        for _ in 0..self.random.usize(9..14) {
            let uplink = self.random.usize(..size);
            self.add_full_switch(&mut topology, uplink);
        }
        topology
    }

    pub(super) fn cut_before_crowd(&mut self) -> Topology {
        let (mut topology, _) = self.small_ring(millis(600));
        let from = topology.add_host(0);
        (topology.switches[0].ports).insert("h1".into(), toml! { storm_limit = 100 });
        (0..9).for_each(|_| self.add_full_switch(&mut topology, 1));
        topology.faults.push(Fault {
            at: millis(10),
            action: Action::Cut { link: 0 },
        });
        for to in 1..topology.hosts.len() {
            topology.flows.push(Flow {
                start: millis(20) + self.up_to(millis(300)),
                ..flow(from, Destination::Host(to), 1)
            });
        }
        topology
    }

    /// Some of the hosts that never move: plain switches here keep no spare ports.
    fn settled_hosts(&mut self, topology: &Topology) -> Vec<usize> {
        let moves = |host: usize| {
            let mut actions = topology.faults.iter().map(|fault| fault.action);
            actions.any(|it| matches!(it, Action::Move { host: moved, .. } if moved == host))
        };
        let hosts = 0..topology.hosts.len();
        hosts
            .filter(|host| !moves(*host) && !self.one_in(3))
            .collect()
    }

    pub(super) fn add_plain(
        &mut self,
        topology: &mut Topology,
        kind: Plain,
        neighbours: &[usize],
    ) -> usize {
        let switch = topology.add_switch();
        self.conditions.plain_switches.insert(switch, kind);
        for neighbour in neighbours {
            topology.add_link(*neighbour, switch);
        }
        switch
    }

    fn add_full_switch(&mut self, topology: &mut Topology, uplink: usize) {
        let switch = self.add_plain(topology, Plain::Learning, &[uplink]);
        for _ in 0..HOSTS_ON_FULL_SWITCH {
            topology.add_host(switch);
        }
    }

    /// Three to five switches, and their number.
    pub(super) fn small_ring(&mut self, duration: Duration) -> (Topology, usize) {
        let size = self.random.usize(3..6);
        let mut topology = generate::ring(size);
        topology.duration = duration;
        (topology, size)
    }
}
