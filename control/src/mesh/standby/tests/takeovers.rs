//! Failover, what is taught after it, and spanning trees' changes.

use std::collections::BTreeSet;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Host, LoopSign, MacAddress, Report, Vlan};

use super::net::{Net, port, vlans};
use super::{ALL, PORTS, TRUNK, dual_homed};
use crate::mesh::Kind;
use crate::mesh::LinkState::{Edge, Standby};

fn host(vlan: u16, number: u16) -> Host {
    let [high, low] = number.to_be_bytes();
    Host::new(
        Vlan::new(vlan).unwrap(),
        MacAddress([2, 0xee, 0, 0, high, low]),
    )
}

fn taught(net: &Net) -> BTreeSet<Host> {
    let frames = net.sent.iter().filter(|(from, _)| *from == (1, 0));
    let teaching = frames.filter_map(|(_, frame)| {
        let header = Header::parse(frame)?;
        let vlan = header.vlan(Some(Vlan::DEFAULT))?;
        (frame[header.size() + 1] == 19).then(|| Host::new(vlan, header.source))
    });
    teaching.collect()
}

#[test]
fn the_standby_takes_over_at_once_or_in_a_bounded_time_and_keeps_its_place() {
    type Fault = fn(&mut Net);
    let faults: [(Fault, u64); 5] = [
        (|net| net.set_carrier((0, 0), false), 100),
        (|net| net.reload(0, &["shutdown = true", "", ""]), 100),
        (|net| net.nodes[0].switch.handle_stop(net.now), 100),
        (|net| net.members[0].plain = 1, 3005),
        (|net| net.set_carrier((1, 1), false), 455),
    ];
    for (index, (fault, most)) in faults.into_iter().enumerate() {
        let mut net = dual_homed([""; 2], "");
        net.run(5000 + 300 * index as u64);
        fault(&mut net);
        let took = net.run_until(|net| net.state((1, 0)) == Edge);
        assert!(took <= most, "{index}: {took}");
        if index == 0 {
            net.set_carrier((0, 0), true);
            net.run_without_a_loop(10_000);
            assert_eq!(PORTS.map(|end| net.state(end)), [Standby, Edge]);
        }
    }
}

#[test]
fn the_plain_switch_is_taught_the_hosts_of_the_whole_mesh_but_not_its_own() {
    for stops in [false, true] {
        let mut net = dual_homed([TRUNK; 2], ALL);
        net.reload(0, &[TRUNK, ALL, ALL]);
        net.run(3000);
        let beyond = BTreeSet::from_iter((0..500).map(|it| host(10 + it % 2 * 10, it)));
        let others = [(host(30, 1), 2), (host(10, 2000), 0)];
        for (host, at) in beyond.iter().map(|host| (*host, 2)).chain(others) {
            net.nodes[0].bridge.add_static(host, port(at)).unwrap();
        }
        match stops {
            true => net.nodes[0].switch.handle_stop(net.now),
            false => net.set_carrier((0, 0), false),
        }
        net.run(110);
        assert!((1..500).contains(&taught(&net).len()));
        net.run(200);
        assert_eq!(taught(&net), beyond);
    }
}

#[test]
fn a_port_that_has_yielded_opens_soon_if_a_spanning_tree_has_blocked_too() {
    let mut net = dual_homed([""; 2], "");
    let member = net.members.pop().unwrap();
    net.run(3000);
    net.members.push(member);
    assert!(net.run_until(|net| net.state((1, 0)) == Standby) <= 1100);
    net.members.pop();
    assert!(net.run_until(|net| net.state((1, 0)) == Edge) <= 650);
}

#[test]
fn a_sign_of_a_loop_has_it_found_at_once_on_the_largest_trunk() {
    let mut net = dual_homed([ALL; 2], ALL);
    let mut member = net.members.pop().unwrap();
    net.run(1500);
    member.vlans = vlans([3000]);
    net.members.push(member);
    let (port, vlan, sign) = (port(0), Vlan::new(3000), LoopSign::Suspicion);
    (net.nodes[0].switch).handle_report(net.now, Report::LoopSign { port, vlan, sign });
    net.run(200);
    assert_eq!(net.both().map(|vlans| vlans.len()), [4094, 4093]);
}

#[test]
fn topology_changes_cross_the_mesh_and_are_limited() {
    for (keys, least, most) in [("", 16, 21), ("bpdu_guard = true", 0, 0)] {
        let mut net = Net::default();
        net.add(&[keys, ""]);
        net.add(&["", ""]);
        net.cables.push([(0, 1), (1, 1)]);
        net.run(1000);
        for _ in 0..1200 {
            let (port, vlan) = (port(0), None);
            (net.nodes[0].switch).handle_report(net.now, Report::TopologyChange { port, vlan });
            net.run(100);
        }
        let changes = net.nodes[1].switch.status(net.now).repair.received.0[&Kind::PortChange];
        assert!((least..=most).contains(&changes), "{changes}");
    }
}

#[test]
fn a_port_that_comes_straight_back_does_not_hold_up_the_takeover() {
    for away in [0, 5, 20, 45, 70] {
        let mut net = dual_homed([""; 2], "");
        net.run(5000);
        net.set_carrier((0, 0), false);
        net.run(away);
        net.set_carrier((0, 0), true);
        net.run(80 - away);
        assert_eq!(net.state((1, 0)), Edge, "{away}");
        net.run_without_a_loop(2000);
        assert_eq!(PORTS.map(|end| net.state(end)), [Standby, Edge], "{away}");
    }
}

#[test]
fn a_takeover_is_no_slower_while_rounds_are_in_haste() {
    for start in (5..200).step_by(15) {
        let mut net = dual_homed([""; 2], "");
        net.run(3000);
        let (port, vlan, sign) = (port(0), None, LoopSign::Suspicion);
        (net.nodes[1].switch).handle_report(net.now, Report::LoopSign { port, vlan, sign });
        net.run(start);
        net.set_carrier((0, 0), false);
        let took = net.run_until(|net| net.state((1, 0)) == Edge);
        assert!(took <= 80, "{start}: {took}");
    }
}

#[test]
fn hosts_are_taught_when_a_peer_yields_that_does_not_hear_us() {
    let mut net = dual_homed([TRUNK; 2], ALL);
    net.reload(0, &[TRUNK, ALL, ALL]);
    let member = net.members.pop().unwrap();
    net.run(3000);
    let beyond = host(10, 1);
    net.nodes[0].bridge.add_static(beyond, port(2)).unwrap();
    net.deaf = Some((0, 0));
    net.members.push(member);
    net.run_until(|net| net.state((0, 0)) == Standby);
    net.run(100);
    assert_eq!(taught(&net), BTreeSet::from([beyond]));
}
