//! Seeded scenarios for G.8032: a ring of 3 to 16 nodes, perhaps with a second instance, sub-rings
//! and a mesh, under two bouts of faults and commands, each followed by time to settle.

use std::time::Duration;

use fastrand::Rng;
use swerve_control::erps::Command;
use swerve_dataplane::Vlan;
use toml::{Table, toml};

use super::SETTLING;
use crate::sim::{Conditions, Scenario};
use crate::topology::{Action, Destination, ErpsRing, Fault, Flow, Topology, generate};

const BOUTS: u32 = 2;
const BOUT: Duration = Duration::from_secs(3);
/// For the longest stall, and for the settled ring to deliver through two more standing messages.
const SPARE: Duration = Duration::from_millis(12_500);
const SECOND_VLAN: u16 = 20;

struct Builder {
    random: Rng,
    topology: Topology,
    has_ccm: bool,
    has_sub_ring: bool,
}

impl Scenario {
    pub fn erps(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed ^ 0x8032);
        let mut builder = Builder {
            topology: generate::ring(3 + (seed % 14) as usize),
            has_ccm: random.u8(..3) == 0,
            has_sub_ring: false,
            random: random.fork(),
        };
        let vlans = builder.add_rings();
        let ring_links = builder.topology.links.len();
        if random.u8(..5) == 0 {
            builder.add_mesh();
        }
        builder.add_traffic(&vlans);
        let period = BOUT + SETTLING + SPARE;
        let has_stalls = random.u8(..3) == 0;
        (0..BOUTS).for_each(|bout| builder.add_bout(period * bout, ring_links, has_stalls));
        let mut topology = builder.topology;
        topology.duration = period * BOUTS;
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(random.u64(5..400)));
        }
        let conditions = Conditions {
            workers: random.usize(1..=2),
            partial_stalls: true,
            start_spread: Duration::from_millis([20, 500, 3000][random.usize(..3)]),
            warm_up: Duration::from_millis(random.u64(..2000)),
            has_nics: random.bool(),
            carrier_delay: Duration::from_millis([1, 20][random.usize(..2)]),
            ..Conditions::calm(seed)
        };
        Self {
            topology,
            conditions,
        }
    }
}

impl Builder {
    /// Returns the VLANs that hosts may be in.
    fn add_rings(&mut self) -> Vec<Option<Vlan>> {
        let size = self.topology.switches.len();
        let mut vlans = vec![None];
        self.add_instance(
            (0..size).collect(),
            toml! { ring_id = 1 control_vlan = 100 },
        );
        if self.random.u8(..4) == 0 {
            let keys = toml! { ring_id = 1 control_vlan = 101 vlans = [SECOND_VLAN] };
            self.add_instance((0..size).collect(), keys);
            vlans.push(Vlan::new(SECOND_VLAN));
        }
        for id in 2..[2, 2, 3, 4][self.random.usize(..4)] {
            self.has_sub_ring = true;
            let first = self.random.usize(..size);
            let last = (first + self.random.usize(1..size)) % size;
            let between: Vec<_> = (0..self.random.usize(1..5))
                .map(|_| self.topology.add_switch())
                .collect();
            let arc = [&[first], &between[..], &[last]].concat();
            let links = arc
                .windows(2)
                .map(|pair| self.topology.add_link(pair[0], pair[1]))
                .collect();
            self.add_instance(
                links,
                toml! { ring_id = id control_vlan = (id * 100) major_ring = 1 },
            );
        }
        vlans
    }

    fn add_instance(&mut self, links: Vec<usize>, mut settings: Table) {
        let wait = ["200ms", "1s", "3s", "5min"][self.random.usize(..4)];
        let hold_off = ["0s", "0s", "0s", "100ms"][self.random.usize(..4)];
        let revertive = self.random.u8(..5) > 0;
        settings.extend(toml! { wait_to_restore = wait hold_off = hold_off revertive = revertive });
        if self.has_ccm {
            settings.extend(toml! { ccm.interval = "100ms" });
        }
        let rpl = links[self.random.usize(..links.len())];
        let ring = ErpsRing {
            owner: self.topology.links[rpl].ends[self.random.usize(..2)],
            has_neighbour: self.random.bool(),
            links,
            rpl,
            settings,
        };
        self.topology.add_erps(&ring);
    }

    /// A triangle of the mesh, of which one corner is on a ring.
    fn add_mesh(&mut self) {
        let corner = self.random.usize(..self.topology.switches.len());
        let [a, b] = [(); 2].map(|()| self.topology.add_switch());
        for (from, to) in [(corner, a), (a, b), (b, corner)] {
            self.topology.add_link(from, to);
        }
    }

    /// In each VLAN, one host broadcasts, and two talk to each other and never broadcast again.
    fn add_traffic(&mut self, vlans: &[Option<Vlan>]) {
        let switches = self.topology.switches.len();
        for vlan in vlans {
            let places = [
                self.random.usize(..switches),
                self.random.usize(..switches),
                switches - 1,
            ];
            let [a, b, c] = places.map(|switch| self.topology.add_host(switch));
            self.topology.hosts[a..]
                .iter_mut()
                .for_each(|host| host.vlan = *vlan);
            let flows = [
                (a, Destination::Broadcast, 20),
                (b, Destination::Host(c), 5),
                (c, Destination::Host(b), 5),
            ];
            self.topology
                .flows
                .extend(flows.map(|(from, to, rate)| Flow {
                    from,
                    to,
                    rate,
                    start: Duration::ZERO,
                    stop: None,
                }));
        }
    }

    /// Some faults come within a crossing of the ring after the last, and some are soon undone.
    fn add_bout(&mut self, start: Duration, ring_links: usize, has_stalls: bool) {
        let (random, half) = (&mut self.random, BOUT.as_micros() as u64 / 2);
        let (mut at, has_sub_ring) = (start, self.has_sub_ring);
        for _ in 0..random.usize(1..7) {
            at = match random.bool() {
                true => at + Duration::from_micros(random.u64(..3000)),
                false => start + Duration::from_micros(random.u64(..half)),
            };
            let link = random.usize(..ring_links);
            let switch = self.topology.links[link].ends[random.usize(..2)];
            let order = |command| Action::Erps {
                switch,
                link,
                command,
            };
            let length = Duration::from_millis(random.u64(1..1200));
            let restore = Some(Action::Restore { link });
            let (action, undoing) = match random.u8(..12) {
                0 if self.has_ccm => (Action::Silence { link }, restore),
                1 if self.has_ccm => (Action::OneWay { link, from: switch }, restore),
                2 if has_stalls => (Action::Stall { switch, length }, None),
                3 | 4 => (Action::Restart { switch }, None),
                5 => (order(Command::ForcedSwitch), Some(order(Command::Clear))),
                6 => (order(Command::ManualSwitch), Some(order(Command::Clear))),
                7 => (order(Command::Clear), None),
                _ => (Action::Cut { link }, restore),
            };
            self.topology.faults.push(Fault { at, action });
            let longest = [2000, half][random.usize(..2)];
            let at = at + Duration::from_micros(random.u64(1..longest));
            // A sub-ring cannot join the halves of a major ring that has failed twice.
            let undoing = undoing.filter(|_| random.u8(..4) > 0 || has_sub_ring);
            self.topology
                .faults
                .extend(undoing.map(|action| Fault { at, action }));
        }
    }
}
