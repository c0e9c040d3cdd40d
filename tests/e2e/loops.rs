//! Whatever starts, stops or flaps in a looped network, no broadcast arrives twice.

use std::time::Duration;

use swerve_lab::netns::{Lab, Options, Tap, wait_until};
use swerve_lab::topology::{Action, Destination, Topology, generate, host_mac};

use crate::support::counters::Counters;
use crate::support::*;

const RATE: u32 = 500;

fn triangle() -> Topology {
    network(generate::ring(3), &[0, 1, 2])
}

#[test]
fn a_triangle_and_parallel_links_deliver_each_broadcast_once() {
    for topology in [triangle(), network(generate::ring(2), &[0, 1, 1])] {
        let lab = topology.start();
        for from in 0..3 {
            let stream = lab.stream(from, Destination::Broadcast, RATE).unwrap();
            stream.wait_for_frames(100).unwrap();
            let outcomes = stream.stop().unwrap();
            // Only a switch that the machine held up may lose a frame, and it counts each.
            let stale = |switch| Counters::of(switch).dropped("stale");
            let stale: u64 = lab.switches.iter().map(stale).sum();
            assert_eq!(outcomes.len(), 2);
            for outcome in outcomes {
                assert!(
                    outcome.lost <= stale && outcome.duplicated == 0,
                    "{outcome:?}"
                );
            }
        }
        let mut wires = Wires::of(&lab);
        wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
    }
}

#[test]
fn switches_start_in_any_order_under_broadcasts() {
    for order in START_ORDERS {
        let lab = Lab::cable(triangle(), &Options::new(SWERVE)).unwrap();
        let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
        for index in order {
            let switch = &lab.switches[index];
            switch.start().unwrap();
            switch.wait_until_up().unwrap();
            // By now its ports to the switches that are still off serve hosts.
            wait_for_state(switch, &lab.hosts[index].name, "edge");
        }
        lab.settle().unwrap();
        assert_flows_without_duplicates(stream);
    }
}

#[test]
fn switches_restart_and_stall_and_links_flap_under_broadcasts() {
    let lab = triangle().start();
    let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    let length = Duration::from_millis(1200);
    for index in 0..3 {
        let (switch, link) = (index, index);
        for action in [
            Action::Restart { switch },
            Action::Cut { link },
            Action::Restore { link },
            Action::Stall { switch, length },
        ] {
            lab.apply(action).unwrap();
            lab.settle().unwrap();
            stream.wait_for_frames(20).unwrap();
        }
    }
    assert_flows_without_duplicates(stream);
}

#[test]
fn nothing_sent_into_a_dead_link_comes_out_when_it_returns() {
    let lab = network(generate::line(2), &[0, 1, 0]).start();
    let mut wires = Wires::of(&lab);
    wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
    lab.apply(Action::Cut { link: 0 }).unwrap();
    (0..10).for_each(|_| wires.carry(0, &broadcast(host_mac(0)), &[2]));
    lab.apply(Action::Restore { link: 0 }).unwrap();
    lab.settle().unwrap();
    wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
}

#[test]
fn a_plain_bridge_on_two_edge_ports_makes_no_storm() {
    let mut lab = network(generate::line(2), &[0, 1, 0, 1]).start();
    lab.topology.hosts.truncate(2);
    // The last two hosts become the two ports of one Linux bridge, with a station of its own.
    let bridge = &lab.hosts[2].namespace;
    let hand_over = format!("ip link set dev eth0 netns {} name eth1", bridge.path());
    lab.hosts[3].namespace.run(&hand_over).unwrap();
    for line in [
        "ip address flush dev eth0",
        "ip link add name br0 address 02:bb:00:00:00:01 type bridge stp_state 0 mcast_snooping 0",
        "ip link set dev eth0 master br0",
        "ip link set dev eth1 master br0 up",
        "ip address add 10.0.1.1/16 dev br0",
    ] {
        bridge.run(line).unwrap();
    }
    let early = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    bridge.set_link("br0", true).unwrap();
    wait_until("one of the bridge's links to stand by", || {
        let states = [
            lab.switches[0].state_of("h3")?,
            lab.switches[1].state_of("h4")?,
        ];
        Ok(states == ["edge", "standby"] || states == ["standby", "edge"])
    })
    .unwrap();
    early.wait_for_frames(50).unwrap();
    let storm = &early.stop().unwrap()[0];
    assert!(storm.duplicated <= storm.sent, "{storm:?}");

    outlast_guard();
    let mut behind = Wires::on(vec![
        lab.hosts[0].tap().unwrap(),
        lab.hosts[1].tap().unwrap(),
        Tap::open(bridge, "br0").unwrap(),
    ]);
    behind.carry(0, &broadcast(host_mac(0)), &[1, 2]);
    behind.carry(1, &broadcast(host_mac(1)), &[0, 2]);
    behind.carry(2, &broadcast(station(1)), &[0, 1]);
    lab.hosts[..2]
        .iter()
        .for_each(|host| ping(host, "10.0.1.1", ""));
}
