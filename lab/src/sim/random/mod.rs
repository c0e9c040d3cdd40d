//! Scenarios made from a seed: a shape, settings, hosts, flows, and faults aimed at those flows.

mod faults;
mod traffic;

use std::time::Duration;

use fastrand::Rng;
use swerve_dataplane::Vlan;
use toml::{Table, Value, toml};

use super::{Conditions, ControllerConditions, Scenario};
use crate::topology::{Action, Destination, Fault, Flow, Topology, generate};

pub const fn millis(count: u64) -> Duration {
    Duration::from_millis(count)
}

/// The method and the proxy cycle with the seed, so that any six seeds in a row cover them all.
/// Two seeds in five have a controller.
pub const METHODS: [&str; 3] = ["forward", "backward", "arp"];
/// One seed in this many is the network in which relaying before choosing makes a lasting loop.
const LOOPING_EVERY: u64 = 49;

impl Scenario {
    pub fn random(seed: u64) -> Self {
        let mut maker = Maker::new(seed);
        let topology = match seed.is_multiple_of(LOOPING_EVERY) {
            true => looping_example(),
            false => maker.any(true),
        };
        maker.finish(topology)
    }
}

/// For the whole run.
pub fn flow(from: usize, to: Destination, rate: u32) -> Flow {
    Flow {
        from,
        to,
        rate,
        start: Duration::ZERO,
        stop: None,
    }
}

/// Switches are 0 to 4, and the first host is on 0. The delays make its routes 1→0, 2→0, 3→2 and
/// 4→2. Once 0-2 is cut its floods run 0, 3, 4, 2, and 2 relays them back to 3.
pub fn looping_example() -> Topology {
    let links = [
        (0, 1, 10),
        (0, 2, 1),
        (0, 3, 4),
        (1, 2, 10),
        (1, 4, 10),
        (2, 3, 2),
        (2, 4, 1),
        (3, 4, 1),
    ];
    let mut topology = generate::from_links(5, links.map(|(a, b, _)| (a, b)));
    for (link, (.., delay)) in topology.links.iter_mut().zip(links) {
        link.delay = Some(Duration::from_micros(100 * delay));
    }
    // From 3, the way by 4 must beat the direct link to 2 only after the cut.
    topology.links[6].delay = Some(Duration::from_micros(50));
    topology.links[7].delay = Some(Duration::from_micros(50));
    let (host, far) = (topology.add_host(0), topology.add_host(3));
    let flow = |from, to, start| Flow {
        from,
        to,
        rate: 20,
        start: millis(start),
        stop: None,
    };
    topology.flows = vec![
        flow(host, Destination::Broadcast, 600),
        flow(far, Destination::Host(host), 710),
    ];
    topology.faults = vec![Fault {
        at: millis(100),
        action: Action::Cut { link: 1 },
    }];
    topology.duration = millis(900);
    topology
}

pub fn set(settings: &mut Table, section: &str, key: &str, value: impl Into<Value>) {
    if let Value::Table(section) = settings
        .entry(section)
        .or_insert_with(|| Table::new().into())
    {
        section.insert(key.to_owned(), value.into());
    }
}

pub struct Maker {
    pub random: Rng,
    pub conditions: Conditions,
}

impl Maker {
    pub fn new(seed: u64) -> Self {
        Self {
            random: Rng::with_seed(seed),
            conditions: Conditions::calm(seed),
        }
    }

    /// Adds what follows from the seed's place among its neighbours.
    pub fn finish(mut self, mut topology: Topology) -> Scenario {
        let (seed, settings) = (self.conditions.seed, &mut topology.settings);
        set(settings, "mesh", "method", METHODS[(seed % 3) as usize]);
        set(settings, "mesh", "proxy", seed % 2 == 1);
        self.conditions.has_key = seed % 7 == 2;
        if seed % 5 >= 3 {
            let controller = ControllerConditions::random(&topology, &mut self.random);
            self.conditions.controller = Some(controller);
        }
        Scenario {
            topology,
            conditions: self.conditions,
        }
    }

    /// A mesh under faults, to which plain switches can be added.
    pub fn untagged_mesh(&mut self) -> Topology {
        self.any(false)
    }

    fn any(&mut self, may_tag: bool) -> Topology {
        let mut topology = self.shape();
        topology.duration = millis(self.pick([400, 400, 800, 1600]));
        self.machines(&mut topology);
        self.hosts(&mut topology, may_tag);
        self.flows(&mut topology);
        if self.one_in(5) {
            self.differences(&mut topology);
        }
        self.faults(&mut topology);
        self.run_through_recovery(&mut topology);
        self.slow_down_interrupted(&mut topology);
        self.flood_before_restarts(&mut topology);
        topology
    }

    /// Settings in which switches, and so the two ends of a link, may differ and still work.
    fn differences(&mut self, topology: &mut Topology) {
        for switch in &mut topology.switches {
            let settings = &mut switch.settings;
            set(settings, "mesh", "hello", self.pick(["30ms", "100ms"]));
            set(settings, "mesh", "method", self.pick(METHODS));
            set(settings, "mesh", "proxy", self.random.bool());
            set(settings, "mac", "ageing", self.pick(["1s", "300s", "300s"]));
        }
        for keys in [toml! { role = "core" }, toml! { access_vlan = 1 }] {
            let link = self.random.usize(..topology.links.len());
            let switch = self.pick(topology.links[link].ends);
            let name = topology.port_on(switch, link).unwrap_or_default();
            topology.switches[switch].ports.insert(name, keys);
        }
    }

    pub fn pick<T: Copy, const N: usize>(&mut self, choices: [T; N]) -> T {
        choices[self.random.usize(..N)]
    }

    pub fn one_in(&mut self, count: u32) -> bool {
        self.random.u32(..count) == 0
    }

    pub fn up_to(&mut self, longest: Duration) -> Duration {
        Duration::from_micros(self.random.u64(..=longest.as_micros() as u64))
    }

    pub fn shape(&mut self) -> Topology {
        let mut topology = match self.random.u32(..24) {
            0..2 => generate::line(self.random.usize(2..6)),
            2..6 => generate::ring(self.random.usize(2..9)),
            6..9 => generate::grid(self.random.usize(2..4), self.random.usize(2..4)),
            9 => generate::fat_tree(4),
            10..13 => generate::five_switch_mesh(),
            _ => generate::random(
                self.random.usize(3..10),
                self.random.usize(1..8),
                self.random.u64(..),
            ),
        };
        if self.one_in(4) {
            let [a, b] = topology.links[self.random.usize(..topology.links.len())].ends;
            topology.add_link(a, b);
        }
        let slowest = Duration::from_micros(self.pick([50, 500, 3000]));
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(2) + self.up_to(slowest));
        }
        topology
    }

    fn machines(&mut self, topology: &mut Topology) {
        self.conditions.control_delay = Duration::from_micros(self.pick([20, 200, 2000]));
        self.conditions.carrier_delay = Duration::from_micros(self.pick([100, 2000, 20_000]));
        self.conditions.workers = self.pick([1, 1, 2, 3]);
        self.conditions.has_nics = self.one_in(3);
        self.conditions.queue_length = self.pick([32, 256, 1024, 1024]);
        if self.conditions.workers > 1 && self.random.bool() {
            self.conditions.receive_queues = self.conditions.workers;
            self.conditions.worker_delay = Duration::from_micros(self.pick([0, 20, 200]));
        }
        self.conditions.downtime = millis(self.pick([1, 30, 400]));
        self.conditions.partial_stalls = true;
        self.conditions.old_port_stays_up = self.random.bool();
        if self.one_in(4) {
            set(&mut topology.settings, "mesh", "hello", "30ms");
        }
        if self.one_in(5) {
            set(&mut topology.settings, "mac", "ageing", "1s");
            topology.duration *= 2;
        }
    }

    fn hosts(&mut self, topology: &mut Topology, may_tag: bool) {
        let vlan = (may_tag && self.one_in(4)).then(|| Vlan::new(10)).flatten();
        while topology.hosts.len() < 2 || topology.hosts.len() < 6 && !self.one_in(3) {
            topology.add_host(self.random.usize(..topology.switches.len()));
        }
        for host in &mut topology.hosts {
            (host.vlan, host.silent) = (vlan, self.one_in(4));
        }
        if vlan.is_some() {
            topology.add_host(self.random.usize(..topology.switches.len()));
        }
    }

    fn flows(&mut self, topology: &mut Topology) {
        let talkers = topology
            .hosts
            .iter()
            .filter(|host| host.vlan == topology.hosts[0].vlan)
            .count();
        for _ in 0..self.random.usize(1..5) {
            let from = self.random.usize(..talkers);
            let (to, frames) = match self.one_in(4) {
                true => (Destination::Broadcast, self.pick([3, 40])),
                false => (
                    Destination::Host((from + self.random.usize(1..talkers)) % talkers),
                    self.pick([5, 60, 250]),
                ),
            };
            let start = if self.random.bool() {
                Duration::ZERO
            } else {
                self.up_to(topology.duration * 3 / 4)
            };
            let length = if self.one_in(3) {
                (topology.duration - start) / 4
            } else {
                topology.duration - start
            };
            let rate = (frames * 1000 / length.as_millis() as u32).clamp(1, 2000);
            topology.flows.push(Flow {
                from,
                to,
                rate,
                start,
                stop: Some(start + length),
            });
        }
        if self.one_in(40) {
            self.conditions.scans.push(topology.flows.len());
            let (to, stop) = (Destination::Host(1), Some(millis(300)));
            topology.flows.push(Flow {
                from: 0,
                to,
                rate: 600,
                start: Duration::ZERO,
                stop,
            });
            set(&mut topology.settings, "mesh", "repair_rate", 10);
            set(
                &mut topology.settings,
                "mac",
                "capacity",
                self.pick([256, 1 << 14]),
            );
        }
    }
}
