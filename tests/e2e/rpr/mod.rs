//! Packet rings: what crosses their spans, what their stations learn, and what they refuse.

mod bad_input;
mod bridging;
mod dissector;

use serde_json::Value;
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Switch, Tap, wait_until};
use swerve_lab::topology::Topology;

use crate::support::{Configure, network};

/// A ring with a silent host on each station. Keepalives are slow, as the mesh's hellos are.
fn ring(stations: usize, settings: &str) -> Topology {
    let mut topology = network(
        Topology::packet_ring(stations),
        &Vec::from_iter(0..stations),
    );
    for switch in 0..stations {
        topology.overlay_packet_ring(switch, &"keepalive = '3s'".parse().unwrap());
        topology.overlay_packet_ring(switch, &settings.parse().unwrap());
    }
    topology
}

/// The first `stations` switches are the ring.
fn start(topology: Topology, stations: usize) -> Lab {
    let lab = topology.start();
    wait_for_ring(&lab.switches[..stations], "whole");
    lab
}

fn status(switch: &Switch) -> Value {
    switch.rows("rpr").unwrap().remove(0)
}

fn address(switch: &Switch) -> MacAddress {
    status(switch)["station"].as_str().unwrap().parse().unwrap()
}

fn wait_for_status(switch: &Switch, what: &str, holds: impl Fn(&Value) -> bool) {
    let outcome = wait_until(what, || Ok(holds(&status(switch))));
    outcome.unwrap_or_else(|error| panic!("{}: {error}: {}", switch.name, status(switch)));
}

/// Waits until every station has all the others in its map, and the ring in this state.
fn wait_for_ring(stations: &[Switch], state: &str) {
    for switch in stations {
        wait_for_status(switch, state, |ring| {
            ring["state"] == state && ring["stations"].as_array().unwrap().len() == stations.len()
        });
    }
}

/// A tap on one end of a link. It captures what arrives there, and sends to the other end.
fn tap(lab: &Lab, link: usize, end: usize) -> Tap {
    crate::support::tap(lab, lab.topology.links[link].ends[end], link)
}
