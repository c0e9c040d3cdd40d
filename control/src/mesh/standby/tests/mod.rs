//! Who stands by, and when. What that does to hosts' frames is tested in the simulator.

mod net;
mod shapes;
mod strain;
mod takeovers;

use std::collections::BTreeSet;

use swerve_dataplane::{Vlan, VlanSet};

use crate::mesh::LinkState::{Edge, Standby};
use crate::mesh::wire::{Claim, Message, Plain, Subject};
use net::{End, Net, vlans};

const ALL: &str = "trunk_vlans = ['all']";
const TRUNK: &str = "trunk_vlans = [10, 20]";
const PORTS: [End; 2] = [(0, 0), (1, 0)];

/// Two switches. Their first ports are on one plain switch, and a cable joins their second.
fn dual_homed(keys: [&str; 2], cable: &str) -> Net {
    let mut net = Net::default();
    for keys in keys {
        let switch = net.add(&[keys, cable, ""]);
        net.attach(0, (switch, 0));
    }
    net.cables.push([(0, 1), (1, 1)]);
    net
}

impl Net {
    fn both(&self) -> [VlanSet; 2] {
        PORTS.map(|end| self.forwarding(end))
    }

    fn run_without_a_loop(&mut self, millis: u64) {
        for _ in 0..millis / 5 {
            self.run(5);
            let [first, second] = self.both();
            assert_eq!(&first & &second, VlanSet::EMPTY, "at {:?}", self.now);
        }
    }
}

#[test]
fn two_trunks_each_keep_the_vlans_that_only_they_have() {
    let mut net = dual_homed([TRUNK, "trunk_vlans = [20, 30]"], ALL);
    net.run_without_a_loop(300);
    assert_eq!(net.both(), [vlans([10, 20]), vlans([30])]);
    net.run_without_a_loop(10_000);
    let link = &net.nodes[1].switch.status(net.now).links[0];
    let standby = link.standby_vlans.as_ref().map(ToString::to_string);
    assert_eq!((link.state, standby.as_deref()), (Edge, Some("20")));
}

#[test]
fn a_vlan_that_the_mesh_or_the_plain_switch_does_not_join_is_no_loop() {
    let mut net = dual_homed([TRUNK; 2], "trunk_vlans = [10]");
    net.run(5000);
    assert_eq!(net.both(), [vlans([10, 20]), vlans([20])]);
    net.members[0].vlans = vlans([20]);
    let took = net.run_until(|net| net.forwarding((1, 0)) == vlans([10, 20]));
    assert!(took <= 6000, "{took}");
}

#[test]
fn one_firewall_between_two_vlans_is_no_loop_and_two_are() {
    let mut net = Net::default();
    net.add(&["access_vlan = 10", "access_vlan = 20"].repeat(2));
    for (ports, states) in [(0..2, [Edge; 4]), (2..4, [Edge, Edge, Edge, Standby])] {
        for at in ports {
            let member = net.attach(at / 2, (0, at));
            (member.untagged, member.vlans) = (Some(Vlan::DEFAULT), vlans([1]));
        }
        net.run(5000);
        assert_eq!([0, 1, 2, 3].map(|at| net.state((0, at))), states);
    }
}

#[test]
fn a_vlan_that_is_added_does_not_open_into_a_loop() {
    let mut net = dual_homed(["trunk_vlans = [10]", TRUNK], ALL);
    net.members[0].vlans = vlans([10, 20, 30]);
    net.run(3000);
    net.reload(0, &["trunk_vlans = [10, 20, 30]", ALL, ""]);
    net.run_without_a_loop(500);
    assert_eq!(net.both(), [vlans([10, 30]), vlans([20])]);
}

#[test]
fn thousands_of_vlans_are_settled_at_once_and_then_cost_little() {
    let mut net = dual_homed([ALL; 2], ALL);
    net.members[1].vlans = vlans(3000..3010);
    net.set_carrier((1, 0), false);
    net.run(3000);
    net.set_carrier((1, 0), true);
    for _ in 0..100 {
        net.run(5);
        assert!(!net.forwarding((1, 0)).contains(Vlan::new(3009).unwrap()));
    }
    assert_eq!(net.forwarding((1, 0)).len(), 4084);
    net.run(3000);
    net.sent.clear();
    for _ in 0..20 {
        net.run(3000);
        assert_eq!(net.both().map(|vlans| vlans.len()), [4094, 4084]);
    }
    let frames = net.sent.iter().filter(|(from, _)| *from == (1, 0)).count();
    assert!(frames < 60 * 270, "{frames}");
}

#[test]
fn a_port_that_faces_a_host_sends_little_but_hellos() {
    let mut net = Net::default();
    net.add(&["", "trunk_vlans = [10]\nnative_vlan = 1"]);
    net.run(249);
    net.sent.clear();
    net.run(10_000);
    let kinds = BTreeSet::from_iter(net.sent.iter().map(|(_, frame)| frame[15]));
    assert_eq!(kinds, [2].into());
}

#[test]
fn a_loop_that_drops_untagged_frames_is_found_without_traffic() {
    for (keys, most) in [
        (TRUNK, 1100),
        ("trunk_vlans = [10, 20]\nnative_vlan = 1", 16_000),
    ] {
        let mut net = dual_homed([keys; 2], ALL);
        let mut member = net.members.pop().unwrap();
        net.run(15_000);
        (member.untagged, member.vlans) = (None, vlans([10, 20]));
        net.members.push(member);
        let took =
            net.run_until(|net| &net.forwarding((1, 0)) & &vlans([10, 20]) == VlanSet::EMPTY);
        assert!(took <= most, "{took}");
    }
}

#[test]
fn beside_an_earlier_release_exactly_one_port_forwards() {
    for (old, keys) in [(0, ""), (1, ""), (0, "native_vlan = 1\ntrunk_vlans = [10]")] {
        let mut net = dual_homed([keys; 2], keys);
        net.nodes[old].is_old = true;
        net.run_without_a_loop(10_000);
        assert_eq!(PORTS.map(|end| net.state(end)), [Edge, Standby]);
        net.set_carrier((0, 0), false);
        assert!(net.run_until(|net| net.state((1, 0)) == Edge) <= 3400);
    }
}

#[test]
fn an_earlier_release_between_two_switches_hides_no_loop() {
    let mut net = dual_homed([TRUNK, "trunk_vlans = [20, 30]"], ALL);
    let middle = net.add(&[ALL; 2]);
    net.nodes[middle].is_old = true;
    net.cables = vec![[(0, 1), (middle, 0)], [(1, 1), (middle, 1)]];
    net.run_without_a_loop(10_000);
    assert_eq!(net.both(), [vlans([10, 20]), vlans([30])]);
    net.cables.pop();
    assert!(net.run_until(|net| net.forwarding((1, 0)) == vlans([20, 30])) <= 7000);
}

#[test]
fn a_quiet_port_sends_nothing_and_its_peer_stands_by() {
    for (quiet, keys) in [(0, ""), (1, ""), (1, TRUNK)] {
        let (quiet_keys, mut both) = (format!("{keys}\nhellos = false"), [keys; 2]);
        both[quiet] = &quiet_keys;
        let mut net = dual_homed(both, keys);
        net.run_without_a_loop(10_000);
        assert_eq!(
            [quiet, 1 - quiet].map(|at| net.state((at, 0))),
            [Edge, Standby]
        );
        assert!(net.sent.iter().all(|(from, _)| *from != (quiet, 0)));
    }
}

#[test]
fn a_link_ends_when_a_port_is_made_quiet_and_pairs_again_afterwards() {
    let mut net = dual_homed([""; 2], "");
    net.run(1000);
    net.reload(0, &["", "hellos = false", ""]);
    net.run(5);
    assert!(!net.nodes[1].bridge.mode(net::port(1)).forwards());
    net.sent.clear();
    net.run(5000);
    assert_eq!(net.state((0, 1)), Edge);
    assert!(net.sent.iter().all(|(from, _)| *from != (0, 1)));
    net.reload(0, &[""; 3]);
    assert!(net.run_until(|net| net.nodes[1].bridge.mode(net::port(1)).is_core()) <= 100);
}

#[test]
fn only_a_probe_that_the_port_has_sent_blocks_it() {
    let mut net = dual_homed([""; 2], "");
    net.run(3000);
    net.set_carrier((0, 0), false);
    net.run(500);
    let is_probe = |(from, frame): &&(End, Vec<u8>)| *from == (1, 0) && frame[15..18] == [16, 1, 0];
    let mut probe = net.sent.iter().rev().find(is_probe).unwrap().1.clone();
    for state in [Edge, Standby] {
        // The last byte of its nonce.
        probe[33] ^= 1;
        (net.nodes[1].switch).handle_frame(net.now, net::port(1), &probe);
        assert_eq!(net.state((1, 0)), state);
    }
}

#[test]
fn a_literal_beacon_and_probe_are_read_and_written() {
    let end = [2, 0, 0, 0, 0, 1, 0, 3, 0, 0, 0, 9];
    let beacon: [&[u8]; 3] = [
        &[0, 15, 1, 0],
        &end,
        &[0, 0, 0, 7, 0, 0, 0x27, 0x10, 5, 0, 20],
    ];
    let (mask, word) = ([0, 0, 0, 0, 0, 0, 0, 2], [0, 0, 0, 0, 0, 0, 0, 5]);
    let probe: [&[u8]; 7] = [
        &[0, 16, 1, 1],
        &end,
        &[0, 0, 0, 7],
        &end,
        &[0, 0, 2, 1],
        &mask,
        &word,
    ];
    let [beacon, probe] = [beacon.concat(), probe.concat()].map(|bytes| {
        assert!((0..bytes.len()).all(|len| Message::parse(&bytes[..len]).is_err()));
        let message = Message::parse(&bytes).unwrap();
        assert_eq!(message.emit(), bytes);
        message
    });
    let (Message::Plain(Plain::Beacon(beacon)), Message::Plain(Plain::Notice(probe))) =
        (beacon, probe)
    else {
        panic!("they are of other kinds");
    };
    assert_eq!(
        (
            beacon.nonce,
            beacon.interval.as_millis(),
            beacon.sweep,
            beacon.vlan.id()
        ),
        (7, 10, 5, 20)
    );
    assert_eq!(
        (probe.subject, probe.hops, probe.vlans),
        (Subject::Probe(Claim::Waiting), 2, vlans([64, 66]))
    );
}
