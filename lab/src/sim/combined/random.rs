//! Seeded networks that have every part, with streams between all of them.

use std::time::Duration;

use swerve_dataplane::Vlan;
use toml::toml;

use crate::sim::random::{METHODS, Maker, flow, millis, set};
use crate::sim::{ControllerConditions, DhcpServer, Scenario};
use crate::topology::{Destination, ErpsRing, Flow, Topology, generate, host_ip};

/// For a G.8032 owner to revert at its start, and for subscribers to get their leases.
const WARM_UP: Duration = millis(1300);
/// For which the streams go on after the last fault has ended.
const RECOVERY: Duration = millis(900);
/// Longer than the short leases.
const CALM: Duration = millis(4500);

impl Scenario {
    pub(in crate::sim) fn combined(seed: u64) -> Self {
        let mut maker = Maker::new(seed);
        let size = maker.random.usize(2..6);
        let mut topology = generate::random(size, maker.random.usize(1..5), seed);
        set(
            &mut topology.settings,
            "mesh",
            "method",
            METHODS[(seed % 3) as usize],
        );
        set(&mut topology.settings, "mesh", "proxy", seed % 2 == 1);
        let has_ccm = maker.random.bool();
        let rings = [
            maker.add_erps_ring(&mut topology, size, has_ccm),
            maker.add_packet_ring(&mut topology, size),
        ];
        maker.add_hosts(&mut topology, size, &rings);
        maker.choose_machines(&mut topology);
        let over = maker.add_trouble(&mut topology, rings.map(|ring| ring[0]), has_ccm);
        maker.add_streams(&mut topology, over + RECOVERY);
        maker.slow_down_interrupted(&mut topology);
        maker.add_bursts(&mut topology);
        maker.add_calm_streams(&mut topology, over + RECOVERY);
        if !maker.one_in(5) {
            let controller = ControllerConditions::random(&topology, &mut maker.random);
            maker.conditions.controller = Some(controller);
        }
        Self {
            topology,
            conditions: maker.conditions,
        }
    }
}

impl Maker {
    /// A circle of new switches and one of the mesh's, which comes first; and its links.
    fn add_circle(&mut self, topology: &mut Topology, mesh: usize) -> [Vec<usize>; 2] {
        let mut nodes = vec![self.random.usize(..mesh)];
        nodes.extend((0..self.random.usize(2..5)).map(|_| topology.add_switch()));
        let next = nodes.iter().cycle().skip(1);
        let links = nodes
            .iter()
            .zip(next)
            .map(|(a, b)| topology.add_link(*a, *b));
        let links = links.collect();
        [nodes, links]
    }

    fn add_erps_ring(&mut self, topology: &mut Topology, mesh: usize, has_ccm: bool) -> Vec<usize> {
        let [nodes, links] = self.add_circle(topology, mesh);
        let wait = self.pick(["100ms", "700ms"]);
        let mut settings = toml! { control_vlan = 100 wait_to_restore = wait };
        if has_ccm {
            settings.extend(toml! { ccm.interval = "100ms" });
        }
        let rpl = links[self.random.usize(..links.len())];
        let ring = ErpsRing {
            owner: topology.links[rpl].ends[self.random.usize(..2)],
            has_neighbour: self.random.bool(),
            links,
            rpl,
            settings,
        };
        topology.add_erps(&ring);
        nodes
    }

    fn add_packet_ring(&mut self, topology: &mut Topology, mesh: usize) -> Vec<usize> {
        let [nodes, _] = self.add_circle(topology, mesh);
        topology.make_stations(&nodes);
        for station in &nodes {
            let bridging = self.pick(["basic", "enhanced", "enhanced"]);
            let flooding = self.pick(["one-way", "both-ways"]);
            let (wait, count) = (self.pick(["0s", "300ms"]), self.random.u32(..2));
            let announces = self.random.bool();
            let settings = toml! {
                bridging = bridging
                flooding = flooding
                wait_to_restore = wait
                fnt_count = count
                learning_frames = announces
                client_capacity = 1024
            };
            topology.overlay_packet_ring(*station, &settings);
        }
        nodes
    }

    /// The server and another host on the mesh, and a plain host and a subscriber on each ring. The
    /// access node is a node of the ring, or hangs off one by a mesh of its own.
    fn add_hosts(&mut self, topology: &mut Topology, mesh: usize, rings: &[Vec<usize>; 2]) {
        let vlan = self.one_in(4).then(|| Vlan::new(10)).flatten();
        let [server, _] = [(); 2].map(|()| topology.add_host(self.random.usize(..mesh)));
        for ring in rings {
            let [plain, mut node] = [(); 2].map(|()| ring[self.random.usize(1..ring.len())]);
            topology.add_host(plain);
            if self.one_in(3) {
                let station = std::mem::replace(&mut node, topology.add_switch());
                for _ in 0..self.random.usize(1..3) {
                    topology.add_link(station, node);
                }
            }
            self.add_subscriber(topology, node, vlan, server);
        }
        if self.one_in(3) {
            let node = self.random.usize(..mesh);
            self.add_subscriber(topology, node, vlan, server);
        }
        for host in &mut topology.hosts {
            (host.vlan, host.silent) = (vlan, self.one_in(3));
        }
        self.conditions.dhcp = Some(DhcpServer {
            host: server,
            lease_seconds: self.pick([2, 4, 3600, u32::MAX]),
            broadcasts: self.one_in(3),
        });
    }

    fn add_subscriber(
        &mut self,
        topology: &mut Topology,
        node: usize,
        vlan: Option<Vlan>,
        server: usize,
    ) {
        let host = topology.add_host(node);
        let switch = &mut topology.switches[node];
        let port = toml! { dhcp_role = "subscriber" };
        switch.ports.insert(topology.hosts[host].name.clone(), port);
        let binding = self.pick(["lease-only", "pause-ageing"]);
        let [labels, guards, inspects] = [(); 3].map(|()| self.random.bool());
        let mut dhcp = toml! {
            binding = binding
            option_82 = labels
            source_guard = guards
            arp_inspection = inspects
        };
        if self.one_in(3) {
            let (server, address) = (host_ip(server).to_string(), format!("10.0.1.{host}/16"));
            let vlan = vlan.unwrap_or(Vlan::DEFAULT).id();
            dhcp.extend(toml! {
                mode = "relay"
                servers = [server]
                relay = [{ vlan = vlan, address = address }]
            });
        }
        switch.settings.insert("dhcp".into(), dhcp.into());
    }

    fn choose_machines(&mut self, topology: &mut Topology) {
        let slowest = Duration::from_micros(self.pick([50, 500, 2000]));
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(2) + self.up_to(slowest));
        }
        for switch in 0..topology.switches.len() {
            let workers = self.pick([1, 1, 2, 3]);
            self.conditions.workers_at.insert(switch, workers);
        }
        self.conditions.control_delay = Duration::from_micros(self.pick([20, 200, 1000]));
        self.conditions.carrier_delay = Duration::from_micros(self.pick([100, 2000, 20_000]));
        self.conditions.downtime = millis(self.pick([1, 30, 400]));
        self.conditions.partial_stalls = true;
        self.conditions.has_nics = self.one_in(3);
        self.conditions.warm_up = WARM_UP;
        set(&mut topology.settings, "mac", "capacity", 8192);
        if self.one_in(3) {
            set(&mut topology.settings, "mac", "ageing", "1s");
        }
    }

    /// Some hosts only listen, so that their entries are flushed, or age out, and stay away.
    fn add_streams(&mut self, topology: &mut Topology, stop: Duration) {
        let hosts = topology.hosts.len();
        for stream in 0..self.random.usize(2..6) {
            let from = self.random.usize(..hosts);
            let to = match stream == 0 {
                true => Destination::Broadcast,
                false => Destination::Host((from + self.random.usize(1..hosts)) % hosts),
            };
            topology.flows.push(Flow {
                from,
                to,
                rate: self.pick([2, 5, 10]),
                start: self.up_to(millis(20)),
                stop: Some(stop),
            });
        }
    }

    /// Once the faults are over each host sends to another, while leases are renewed and entries age.
    fn add_calm_streams(&mut self, topology: &mut Topology, start: Duration) {
        let hosts = topology.hosts.len();
        for from in 0..hosts {
            let to = Destination::Host((from + self.random.usize(1..hosts)) % hosts);
            let start = start + self.up_to(millis(20));
            topology.flows.push(Flow {
                start,
                ..flow(from, to, 240)
            });
        }
        topology.duration = start + CALM;
    }

    /// Around some faults one host sends fast, and then no more, so that no later frame mends what
    /// a race has left behind.
    fn add_bursts(&mut self, topology: &mut Topology) {
        let hosts = topology.hosts.len();
        for at in Vec::from_iter(topology.faults.iter().map(|fault| fault.at)) {
            let from = self.random.usize(..hosts);
            let to = Destination::Host((from + self.random.usize(1..hosts)) % hosts);
            let (rate, lead) = self.pick([(1000, 4), (200, 20), (20, 200)]);
            for to in [to, Destination::Broadcast] {
                let start = at.saturating_sub(self.up_to(millis(lead)));
                let stop = Some(start + self.up_to(millis(2 * lead)).max(millis(1)));
                let flow = Flow {
                    from,
                    to,
                    rate,
                    start,
                    stop,
                };
                topology.flows.extend(self.random.bool().then_some(flow));
            }
        }
    }
}
