//! Seeded packet rings: most suffer faults, and every fourth has greedy stations instead.

use std::time::Duration;

use fastrand::Rng;
use swerve_dataplane::feature::rpr::MAX_STATIONS;

use crate::sim::random::Maker;
use crate::sim::{Conditions, Scenario};
use crate::topology::{Action, Destination, Fault, Flow, Topology};

const SPAN_MEGABITS: u32 = 10;
/// The hosts' frames that such a span carries in a second.
const SPAN_FRAMES: u32 = 11_574;

impl Scenario {
    /// Seeds 30, 62 and so on give the largest ring.
    pub(in crate::sim) fn random_packet_ring(seed: u64) -> Self {
        let mut random = Rng::with_seed(seed);
        let stations = match seed % 32 {
            30 => MAX_STATIONS,
            14 | 31 => random.usize(17..MAX_STATIONS),
            _ => random.usize(3..=16),
        };
        let mut topology = Topology::packet_ring(stations);
        let mut conditions = Conditions::calm(seed);
        conditions.workers = random.usize(1..=2);
        for link in &mut topology.links {
            link.delay = Some(Duration::from_micros(random.u64(5..100)));
        }
        if seed % 4 == 3 {
            add_greed(&mut topology, &mut random);
        } else {
            add_traffic(&mut topology, &mut random);
            add_faults(&mut topology, &mut random);
            Maker::new(seed).slow_down_interrupted(&mut topology);
            conditions.has_nics = random.bool();
            conditions.downtime = Duration::from_millis(random.u64(1..200));
        }
        Self {
            topology,
            conditions,
        }
    }
}

/// Some stations on one side of a host all send it more than their share.
fn add_greed(topology: &mut Topology, random: &mut Rng) {
    let stations = topology.switches.len();
    for switch in 0..stations {
        topology.overlay_packet_ring(switch, &toml::toml! { span_megabits = SPAN_MEGABITS });
    }
    let mut senders: Vec<usize> = (1..=(stations - 1) / 2).collect();
    random.shuffle(&mut senders);
    senders.truncate(random.usize(2..=8));
    let (sink, share) = (topology.add_host(0), SPAN_FRAMES / senders.len() as u32);
    for switch in senders {
        let from = topology.add_host(switch);
        topology.flows.push(Flow {
            from,
            to: Destination::Host(sink),
            rate: random.u32(share * 5 / 4..=share * 3),
            start: Duration::from_millis(random.u64(..100)),
            stop: None,
        });
    }
    // A longer ring takes longer to answer.
    topology.duration = Duration::from_millis(900 + 16 * stations as u64);
}

fn add_traffic(topology: &mut Topology, random: &mut Rng) {
    let stations = topology.switches.len();
    let keepalive = format!("{}ms", random.u32(20..=50));
    for switch in 0..stations {
        let bridging = ["basic", "enhanced", "enhanced"][random.usize(..3)];
        let flooding = ["one-way", "both-ways", "both-ways"][random.usize(..3)];
        let wait = format!("{}ms", random.u32(..600));
        let (count, announces) = (random.u32(..3), random.bool());
        let settings = toml::toml! {
            bridging = bridging
            flooding = flooding
            keepalive = (keepalive.as_str())
            wait_to_restore = wait
            fnt_count = count
            learning_frames = announces
            client_capacity = 1024
        };
        topology.overlay_packet_ring(switch, &settings);
    }
    topology.overlay_settings(&toml::toml! { mac = { ageing = "2s", guard = "50ms" } });
    let hosts = random.usize(3..=8);
    for _ in 0..hosts {
        topology.add_host(random.usize(..stations));
    }
    for flow in 0..random.usize(3..=6) {
        let from = random.usize(..hosts);
        topology.flows.push(Flow {
            from,
            to: match flow {
                0 => Destination::Broadcast,
                _ => Destination::Host((from + random.usize(1..hosts)) % hosts),
            },
            rate: random.u32(100..600),
            start: Duration::ZERO,
            stop: None,
        });
    }
    topology.duration = Duration::from_secs(2);
}

/// In two bunches, so that faults meet each other and there are calm times to judge.
fn add_faults(topology: &mut Topology, random: &mut Rng) {
    let (stations, mut broken) = (topology.switches.len(), Vec::new());
    for bunch in [50, 1000] {
        let mut at = Duration::from_millis(bunch);
        for _ in 0..random.usize(1..=4) {
            at += Duration::from_micros(1 << random.u32(4..17));
            let (link, switch) = (random.usize(..stations), random.usize(..stations));
            let action = match random.u8(..10) {
                0..3 if !broken.is_empty() => Action::Restore {
                    link: broken.swap_remove(random.usize(..broken.len())),
                },
                0..5 => Action::Cut { link },
                5 if random.bool() => Action::Silence { link },
                5 => Action::OneWay { link, from: link },
                6 | 7 => Action::Restart { switch },
                _ => Action::Move {
                    host: random.usize(..topology.hosts.len()),
                    to: switch,
                },
            };
            if let Action::Cut { .. } | Action::Silence { .. } | Action::OneWay { .. } = action {
                broken.push(link);
            }
            topology.faults.push(Fault { at, action });
        }
    }
}
