//! A large fabric whose flows have their paths cut one by one, to count what a repair costs.

use std::time::Duration;

use super::random::set;
use super::{Conditions, Scenario};
use crate::topology::{Action, Destination, Fault, Flow, generate};

const HOSTS_PER_SWITCH: usize = 10;
const FLOWS: usize = 20;
const BETWEEN_CUTS: Duration = Duration::from_millis(20);

impl Scenario {
    /// A random graph with twice as many links as switches, and ten hosts on each. Twenty flows
    /// run, and in turn the switch of each one's destination loses its spare links.
    pub fn fabric(switches: usize, method: &str, proxy: bool, seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut topology = generate::random(switches, switches + 1, seed);
        for host in 0..switches * HOSTS_PER_SWITCH {
            topology.add_host(host % switches);
        }
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(random.u64(5..50)));
        }
        topology.duration = BETWEEN_CUTS * (FLOWS as u32 + 2);
        for turn in 1..=FLOWS as u32 {
            let from = random.usize(..topology.hosts.len());
            let to = (from + random.usize(1..switches)) % topology.hosts.len();
            topology.flows.push(Flow {
                from,
                to: Destination::Host(to),
                rate: 2000,
                start: Duration::ZERO,
                stop: None,
            });
            // The first links are a tree, which keeps the graph connected.
            let links = topology.links.iter().enumerate().skip(switches - 1);
            let near = links.filter(|(_, link)| link.ends.contains(&topology.hosts[to].switch));
            let cuts: Vec<Fault> = near
                .map(|(link, _)| Fault {
                    at: BETWEEN_CUTS * turn,
                    action: Action::Cut { link },
                })
                .collect();
            topology.faults.extend(cuts);
        }
        set(&mut topology.settings, "mesh", "method", method);
        set(&mut topology.settings, "mesh", "proxy", proxy);
        Self {
            topology,
            conditions: Conditions::calm(seed),
        }
    }
}
