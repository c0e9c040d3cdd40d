//! The soak's network: a mesh, a G.8032 ring through `m2` and a packet ring through `m4`.

use toml::{Table, toml};

use crate::netns::Lab;
use crate::topology::{ErpsRing, Host, Switch, Topology, host_ip, overlay};

const NAMES: [&str; 10] = ["m1", "m2", "m3", "m4", "g1", "g2", "g3", "p1", "p2", "p3"];
pub const MESH: [usize; 4] = [0, 1, 2, 3];
/// In the order of their cables.
pub const ERPS: [usize; 4] = [1, 4, 5, 6];
pub const RPR: [usize; 4] = [3, 7, 8, 9];
/// Never killed, so that their memory can be watched. Between them they have every feature.
pub const SPARED: [usize; 3] = [2, 6, 9];
const WITH_TWO_WORKERS: [usize; 4] = [1, 2, 3, 5];

pub const CONTROLLER_PORT: u16 = 6653;
pub const SERVER: usize = 0;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Part {
    Plain,
    Subscriber,
    /// Sends only DHCP until the end, so that frames for it depend on its binding.
    QuietSubscriber,
}

/// Each host's name, switch and part.
pub const HOSTS: [(&str, usize, Part); 11] = [
    ("server", 0, Part::Plain),
    ("m2_host", 1, Part::Plain),
    ("m3_host", 2, Part::Plain),
    ("g1_host", 4, Part::Plain),
    ("g2_subscriber", 5, Part::Subscriber),
    ("g2_quiet", 5, Part::QuietSubscriber),
    ("g3_subscriber", 6, Part::Subscriber),
    ("p1_host", 7, Part::Plain),
    ("p2_subscriber", 8, Part::Subscriber),
    ("p2_quiet", 8, Part::QuietSubscriber),
    ("p3_subscriber", 9, Part::Subscriber),
];

pub fn subscribers() -> impl Iterator<Item = usize> {
    (0..HOSTS.len()).filter(|host| HOSTS[*host].2 != Part::Plain)
}

/// `cores` are for the switches that have several workers.
pub fn topology(cores: &[u32]) -> Topology {
    let named = |name: &str| Switch {
        name: name.into(),
        ..Switch::default()
    };
    let mut topology = Topology {
        switches: NAMES.map(named).into(),
        // A busy machine delays a flood as a long path would.
        settings: toml! { mac.guard = "2s" },
        ..Topology::default()
    };
    add_mesh(&mut topology);
    add_rings(&mut topology);
    add_hosts(&mut topology);
    for switch in WITH_TWO_WORKERS {
        let cores = cores.to_vec();
        set(&mut topology, switch, &toml! { dpdk.workers = cores });
    }
    topology
}

fn add_mesh(topology: &mut Topology) {
    for [a, b] in [[0, 1], [1, 2], [2, 3], [3, 0], [0, 2]] {
        topology.add_link(a, b);
        for (near, far) in [(a, b), (b, a)] {
            // The link may be silent just as a port comes up, which would make that an edge port.
            let ports = &mut topology.switches[near].ports;
            ports.insert(NAMES[far].into(), toml! { role = "core" });
        }
    }
    for switch in MESH {
        let controller = format!("{}:{CONTROLLER_PORT}", Lab::OFFICE);
        set(
            topology,
            switch,
            &toml! { openflow.controllers = [controller] },
        );
    }
}

fn add_rings(topology: &mut Topology) {
    let mut cable = |ring: [usize; 4]| -> Vec<usize> {
        let link = |at: usize| topology.add_link(ring[at], ring[(at + 1) % ring.len()]);
        (0..ring.len()).map(link).collect()
    };
    let (links, _) = (cable(ERPS), cable(RPR));
    topology.add_erps(&ErpsRing {
        rpl: links[1],
        owner: ERPS[1],
        has_neighbour: true,
        links,
        settings: toml! {
            wait_to_restore = "3s"
            guard = "2s"
            flood_hold = "2s"
            ccm.interval = "100ms"
        },
    });
    for (at, station) in RPR.into_iter().enumerate() {
        let [west, east] = [RPR.len() - 1, 1].map(|step| NAMES[RPR[(at + step) % RPR.len()]]);
        let bridging = if at == 1 { "basic" } else { "enhanced" };
        let ring = toml! {
            [[rpr]]
            west = west
            east = east
            bridging = bridging
            wait_to_restore = "2s"
        };
        set(topology, station, &ring);
    }
}

fn add_hosts(topology: &mut Topology) {
    for (name, switch, part) in HOSTS {
        topology.hosts.push(Host {
            name: name.into(),
            switch,
            vlan: None,
            silent: part != Part::Plain,
        });
        let port = match part {
            Part::Plain => toml! { role = "edge" },
            _ => toml! { dhcp_role = "subscriber" },
        };
        topology.switches[switch].ports.insert(name.into(), port);
    }
    let strict = toml! {
        [dhcp]
        binding = "lease-only"
        option_82 = true
        source_guard = true
        arp_inspection = true
    };
    let server = host_ip(SERVER).to_string();
    let relay = toml! {
        [dhcp]
        mode = "relay"
        servers = [server]
        relay = [{ vlan = 1, address = "10.0.0.254/16" }]
    };
    set(topology, ERPS[2], &strict);
    set(topology, RPR[2], &relay);
    set(topology, RPR[3], &strict);
}

fn set(topology: &mut Topology, switch: usize, settings: &Table) {
    overlay(&mut topology.switches[switch].settings, settings);
}
