//! Meshes with plain switches at their edges.

use std::time::Duration;

use swerve_dataplane::Vlan;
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

    /// Only the mesh loses a link.
    pub(super) fn dual_homed(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(1500));
        let uplinks = [0, self.random.usize(..size)];
        let plain = self.add_plain(&mut topology, Plain::Learning, &uplinks);
        let [near, far] = [plain, size - 1].map(|switch| topology.add_host(switch));
        let (link, at) = (self.random.usize(..size), self.up_to(millis(1000)));
        topology.flows.push(flow(near, Destination::Host(far), 20));
        topology.flows.push(flow(far, Destination::Host(near), 20));
        topology.flows.push(flow(far, Destination::Broadcast, 3));
        fail_for_a_while(&mut topology, Action::Cut { link }, link, [at, at * 5]);
        topology
    }

    /// A chain of plain switches has up to three uplinks, of which the first fails and returns. One
    /// of the hosts only listens.
    pub(super) fn dual_homed_failover(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(9000));
        let mut chain = vec![self.add_plain(&mut topology, Plain::Learning, &[0])];
        while chain.len() < 3 && self.random.bool() {
            let last = chain[chain.len() - 1];
            chain.push(self.add_plain(&mut topology, Plain::Learning, &[last]));
        }
        for _ in 0..self.random.usize(1..3) {
            let plain = chain[self.random.usize(..chain.len())];
            topology.add_link(self.random.usize(..size), plain);
        }
        let homes = [chain[chain.len() - 1], self.random.usize(1..size)];
        let mut hosts = homes.map(|switch| topology.add_host(switch));
        self.random.shuffle(&mut hosts);
        topology
            .flows
            .push(flow(hosts[0], Destination::Host(hosts[1]), 20));
        if self.random.bool() {
            topology
                .flows
                .push(flow(hosts[0], Destination::Broadcast, 3));
        }
        let (link, switch) = (size, 0);
        let failure = self.pick([
            Action::Cut { link },
            Action::Cut { link },
            Action::Silence { link },
            Action::Restart { switch },
        ]);
        self.conditions.downtime = millis(self.pick([30, 400, 5000]));
        let at = self.up_to(millis(1000));
        let times = [at, at + self.up_to(millis(6000))];
        fail_for_a_while(&mut topology, failure, link, times);
        self.vary_delays(&mut topology);
        topology
    }

    /// Two trunks without a native VLAN share some VLANs. A Swerve beyond the plain switch has a
    /// host in each.
    pub(super) fn dual_homed_trunks(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(2500));
        let uplinks = [0, self.random.usize(..size)];
        let plain = self.add_plain(&mut topology, Plain::Learning, &uplinks);
        let beyond = topology.add_switch();
        topology.add_link(beyond, plain);
        let second = self.pick([&[20, 30][..], &[10, 20, 30], &[30]]);
        for (link, vlans) in [(size, &[10, 20][..]), (size + 1, second)] {
            let switch = topology.links[link].ends[0];
            let name = topology.port_on(switch, link).unwrap_or_default();
            let keys = [("trunk_vlans".to_owned(), vlans.to_vec().into())];
            (topology.switches[switch].ports).insert(name, keys.into_iter().collect());
        }
        for vlan in [10, 20, 30] {
            let mut hosts = [beyond, self.random.usize(..size)].map(|it| topology.add_host(it));
            hosts
                .iter()
                .for_each(|host| topology.hosts[*host].vlan = Vlan::new(vlan));
            self.random.shuffle(&mut hosts);
            topology
                .flows
                .push(flow(hosts[0], Destination::Host(hosts[1]), 20));
            topology
                .flows
                .push(flow(hosts[0], Destination::Broadcast, 3));
        }
        let (link, at) = (size + self.random.usize(..2), self.up_to(millis(800)));
        let times = [at, at + self.up_to(millis(1200))];
        fail_for_a_while(&mut topology, Action::Cut { link }, link, times);
        self.vary_delays(&mut topology);
        topology
    }

    /// Swerves with no cable between them each join the same plain switches.
    pub(super) fn plain_loop(&mut self) -> Topology {
        let size = self.random.usize(2..4);
        let mut topology = generate::from_links(size, []);
        topology.duration = millis(2000);
        let swerves = Vec::from_iter(0..size);
        for _ in 0..self.random.usize(2..4) {
            let plain = self.add_plain(&mut topology, Plain::Learning, &swerves);
            topology.add_host(plain);
        }
        topology.add_host(self.random.usize(..size));
        let hosts = topology.hosts.len();
        for from in 0..hosts {
            let to = (from + self.random.usize(1..hosts)) % hosts;
            topology.flows.push(flow(from, Destination::Host(to), 20));
        }
        topology.flows.push(flow(0, Destination::Broadcast, 5));
        let (link, at) = (
            self.random.usize(..topology.links.len()),
            self.up_to(millis(800)),
        );
        let times = [at, at + self.up_to(millis(1200))];
        fail_for_a_while(&mut topology, Action::Cut { link }, link, times);
        self.vary_delays(&mut topology);
        topology
    }

    /// The second switch's own uplink is blocked until it loses its link to the root. With a third,
    /// the tree and standby both have a loop to break.
    pub(super) fn spanning_tree_failover(&mut self) -> Topology {
        let (mut topology, size) = self.small_ring(millis(3000));
        let root = self.add_plain(&mut topology, Plain::SpanningTree, &[]);
        let uplink = self.random.usize(..size);
        let second = self.add_plain(&mut topology, Plain::SpanningTree, &[root, uplink]);
        topology.add_link(root, 0);
        if self.random.bool() {
            topology.add_link(self.random.usize(..size), self.pick([root, second]));
        }
        let [quiet, far] = [second, self.random.usize(..size)].map(|it| topology.add_host(it));
        topology.flows.push(flow(far, Destination::Host(quiet), 20));
        let (link, at) = (size + 2 * self.random.usize(..2), self.up_to(millis(500)));
        let times = [at, at + millis(1000) + self.up_to(millis(3000))];
        fail_for_a_while(&mut topology, Action::Cut { link }, link, times);
        self.conditions.warm_up = CONVERGENCE;
        topology
    }

    fn vary_delays(&mut self, topology: &mut Topology) {
        let slowest = Duration::from_micros(self.pick([50, 500, 2000]));
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(2) + self.up_to(slowest));
        }
        self.conditions.control_delay = Duration::from_micros(self.pick([20, 200, 2000]));
        self.conditions.carrier_delay = Duration::from_micros(self.pick([100, 2000, 20_000]));
        self.conditions.workers = self.pick([1, 2]);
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

/// The link is restored at the second time, if the run lasts that long.
fn fail_for_a_while(topology: &mut Topology, failure: Action, link: usize, times: [Duration; 2]) {
    let faults = times.into_iter().zip([failure, Action::Restore { link }]);
    let faults = faults.map(|(at, action)| Fault { at, action });
    (topology.faults).extend(faults.filter(|it| it.at < topology.duration));
}
