//! Runs in which a time or a count that the switch keeps comes round to an old value.

use std::time::Duration;

use toml::toml;

use crate::sim::random::{Maker, flow, millis};
use crate::topology::{Action, Destination, Fault, Flow, Topology, generate};

const SOURCE_LOCKS_WRAP: Duration = Duration::from_nanos(1 << 36);
const CLIENTS_WRAP: Duration = Duration::from_nanos(1 << 46);
const LAST_SEEN_WRAPS: Duration = Duration::from_nanos(1 << 47);
const FLOOD_CACHE_WRAPS: Duration = Duration::from_nanos(1 << 48);
/// Beyond the default ageing time, and the time for which a lost route is remembered.
const AGED_OUT: [Duration; 2] = [Duration::from_secs(350), Duration::from_secs(700)];

impl Maker {
    /// A port's generation wraps after 255 flushes. A quiet host's entry must not come back then.
    pub(super) fn flaps(&mut self) -> Topology {
        let (flaps, period) = (self.pick([254, 255, 255, 256, 510]), millis(6));
        let (mut topology, _) = self.small_ring(period * flaps + millis(300));
        let [a, b, quiet] = [0, 1, 1].map(|switch| topology.add_host(switch));
        for flap in 0..flaps {
            let link = 0;
            let faults = [(0, Action::Cut { link }), (1, Action::Restore { link })];
            topology.faults.extend(faults.map(|(half, action)| Fault {
                at: period * flap + period / 2 * half,
                action,
            }));
        }
        topology.flows = vec![
            flow(a, Destination::Host(b), 100),
            flow(b, Destination::Broadcast, 20),
            burst(a, Destination::Host(quiet), period * flaps),
        ];
        topology
    }

    pub(super) fn minutes(&mut self) -> Topology {
        let period = self.pick([
            SOURCE_LOCKS_WRAP,
            SOURCE_LOCKS_WRAP,
            AGED_OUT[0],
            AGED_OUT[1],
        ]);
        let mut topology = generate::ring(3);
        if period > SOURCE_LOCKS_WRAP {
            topology.overlay_settings(&toml! { mesh.hello = "1s" });
        }
        self.add_silent_move(&mut topology, &[period]);
        topology
    }

    /// The longest intervals that can be set make so long a run affordable.
    pub(super) fn days(&mut self) -> Topology {
        let mut topology = generate::ring(2);
        topology.overlay_settings(&toml! {
            mesh = { hello = "10s", edge_hello = "10s" }
            mac.guard = "30s"
        });
        self.add_silent_move(&mut topology, &[LAST_SEEN_WRAPS, FLOOD_CACHE_WRAPS]);
        topology
    }

    pub(super) fn packet_ring_day(&mut self) -> Topology {
        let mut topology = Topology::packet_ring(3);
        for station in 0..3 {
            let settings = toml! { keepalive = "1s" client_capacity = 1024 fnt_count = 0 };
            topology.overlay_packet_ring(station, &settings);
        }
        topology.overlay_settings(&toml! { mesh.edge_hello = "10s" mac.guard = "30s" });
        self.conditions.warm_up = Duration::from_secs(5);
        self.add_silent_move(&mut topology, &[CLIENTS_WRAP]);
        topology
    }

    /// A host speaks, moves without a word, and is sent to just as its old records would seem new.
    fn add_silent_move(&mut self, topology: &mut Topology, periods: &[Duration]) {
        let [host, peer] = [0, 0].map(|switch| topology.add_host(switch));
        topology.hosts[peer].switch = topology.switches.len() - 1;
        topology.hosts[host].silent = true;
        self.conditions.old_port_stays_up = true;
        let mut start = Duration::ZERO;
        topology
            .flows
            .push(burst(host, Destination::Broadcast, start));
        for (turn, period) in periods.iter().enumerate() {
            let to = (turn + 1) % 2;
            topology.faults.push(Fault {
                at: start + (*period - start) / 8,
                action: Action::Move { host, to },
            });
            start = *period + self.up_to(millis(200));
            let is_remembered = *period == SOURCE_LOCKS_WRAP;
            let [asks, speaks] = if is_remembered { [100, 0] } else { [0, 300] };
            topology.flows.extend([
                burst(peer, Destination::Host(host), start + millis(asks)),
                burst(host, Destination::Broadcast, start + millis(speaks)),
            ]);
        }
        topology.duration = start + millis(500);
    }
}

fn burst(from: usize, to: Destination, start: Duration) -> Flow {
    Flow {
        start,
        stop: Some(start + millis(100)),
        ..flow(from, to, 50)
    }
}
