//! G.8032 rings of real switches: no duplicates, switchover, commands, and frames that tshark reads.

use std::time::Duration;

use serde_json::Value;
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Options, Switch, Tap, frame, wait_until};
use swerve_lab::topology::{Action, Destination, Topology, generate, host_mac};

use crate::support::sockets::Datagrams;
use crate::support::*;

const RATE: u32 = 500;

/// The first switch owns the last link. A busy machine must not outlast the hold on floods.
pub fn ring(size: usize, hosts_on: &[usize], keys: &str) -> Topology {
    let mut topology = generate::ring(size);
    let keys = format!("control_vlan = 100\nwait_to_restore = '600ms'\nflood_hold = '2s'\n{keys}");
    topology.protect_ring(keys.parse().unwrap());
    network(topology, hosts_on)
}

fn status(switch: &Switch) -> Value {
    switch.rows("erps").unwrap().remove(0)
}

pub fn wait_for_ring(nodes: &[Switch], state: &str) {
    let what = format!("the ring to be {state}");
    wait_until(&what, || {
        Ok(nodes.iter().all(|node| status(node)["state"] == state))
    })
    .unwrap();
}

pub fn captured(tap: &mut Tap) -> Vec<Vec<u8>> {
    let frames = std::iter::from_fn(|| tap.receive(Duration::ZERO).unwrap());
    frames.map(|frame| frame.bytes).collect()
}

pub fn is_ring_control(frame: &[u8]) -> bool {
    frame[12..18] == [0x81, 0x00, 0xe0, 100, 0x89, 0x02]
}

#[test]
fn nodes_start_in_any_order_under_broadcasts() {
    for order in START_ORDERS {
        let lab = Lab::cable(ring(3, &[1, 0, 2], ""), &Options::new(SWERVE)).unwrap();
        let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
        for switch in order.map(|index| &lab.switches[index]) {
            switch.start().unwrap();
            wait_until_serving(switch);
        }
        wait_for_ring(&lab.switches, "idle");
        assert_flows_without_duplicates(stream);
    }
}

fn wait_until_serving(switch: &Switch) {
    switch.wait_until_up().unwrap();
    wait_until("the host's port to open", || {
        Ok(switch.rows("ports")?[2]["state"] == "edge")
    })
    .unwrap();
}

#[test]
fn nodes_restart_and_links_flap_under_broadcasts() {
    let lab = ring(4, &[1, 0, 2, 3], "").start();
    wait_for_ring(&lab.switches, "idle");
    let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    for index in 0..4 {
        for (action, state) in [
            (Action::Restart { switch: index }, "idle"),
            (Action::Cut { link: index }, "protection"),
            (Action::Restore { link: index }, "idle"),
        ] {
            lab.apply(action).unwrap();
            wait_for_ring(&lab.switches, state);
            stream.wait_for_frames(20).unwrap();
        }
    }
    let mut behind_the_block = tap(&lab, 3, 3);
    stream.wait_for_frames(50).unwrap();
    let frames = behind_the_block.receive_until(is_ring_control).unwrap();
    assert_eq!(frames.len(), 1, "a blocked port sent data");
    assert_flows_without_duplicates(stream);
}

#[test]
fn nothing_sent_into_a_dead_ring_link_comes_out_when_it_returns() {
    let lab = ring(3, &[0, 1], "").start();
    lab.apply(Action::Cut { link: 0 }).unwrap();
    wait_for_ring(&lab.switches, "protection");
    let mut wires = Wires::of(&lab);
    (0..10).for_each(|_| wires.carry(0, &broadcast(host_mac(0)), &[1]));
    lab.apply(Action::Restore { link: 0 }).unwrap();
    wait_for_ring(&lab.switches, "idle");
    // The port that has opened may hold floods back for up to `flood_hold`.
    let (mut sent, mut arrived) = (Vec::new(), Vec::new());
    wait_until("a broadcast to cross the restored link", || {
        let frame = broadcast(host_mac(0));
        wires.send(0, &frame);
        sent.push(frame);
        arrived = wires.drain(1);
        Ok(!arrived.is_empty())
    })
    .unwrap();
    assert!(arrived.iter().all(|frame| sent.contains(frame)));
}

#[test]
fn one_way_unicast_resumes_with_no_broadcast_also_from_a_mesh() {
    for from_mesh in [false, true] {
        let mut topology = ring(3, &[1, 2], "");
        if from_mesh {
            let [a, b] = [(); 2].map(|()| topology.add_switch());
            for (from, to) in [(1, a), (a, b), (b, 1)] {
                topology.add_link(from, to);
            }
            topology.hosts[0].switch = a;
        }
        let lab = topology.start();
        let nodes = &lab.switches[..3];
        wait_for_ring(nodes, "idle");
        pin_neighbours(&lab);
        ping(&lab.hosts[1], lab.hosts[0].ip, "");
        assert_eq!(nodes[1].ports_of(host_mac(1)).unwrap(), ["s3"]);
        let datagrams = Datagrams::open(&lab.hosts[0], &lab.hosts[1]);
        let mut watchers = Wires::of(&lab);
        for (action, state) in [
            (Action::Cut { link: 1 }, "protection"),
            (Action::Restore { link: 1 }, "idle"),
        ] {
            lab.apply(action).unwrap();
            wait_for_ring(nodes, state);
            datagrams.carry(20, 100);
        }
        assert!(
            (0..2)
                .flat_map(|host| watchers.drain(host))
                .all(|frame| frame[0] & 1 == 0)
        );
    }
}

#[test]
fn foreign_messages_are_counted_hosts_are_not_heard_and_a_second_owner_is_reported() {
    let lab = ring(3, &[0], "").start();
    let (owner, wire) = (&lab.switches[0], tap(&lab, 1, 0));
    wait_for_ring(&lab.switches, "idle");
    let message = |ring: u8, level: u8, request: u8, flags: u8| {
        let start = [
            0xe0,
            100,
            0x89,
            0x02,
            level << 5 | 1,
            40,
            0,
            32,
            request << 4,
            flags,
        ];
        let payload = [&start[..], &station(1).0, &[0; 30]].concat();
        frame(
            MacAddress([1, 0x19, 0xa7, 0, 0, ring]),
            station(1),
            0x8100,
            &payload,
        )
    };
    let before = status(owner)["transitions"].clone();
    counters::assert_dropped(owner, "vlan-filter", 1, || {
        Wires::of(&lab).send(0, &message(1, 7, 0xb, 0))
    });
    for frame in [
        message(2, 7, 0xb, 0),
        message(1, 6, 0xb, 0),
        message(1, 7, 3, 0),
        message(1, 7, 0, 0x80),
    ] {
        wire.send(&frame).unwrap();
    }
    wait_until("the alarm", || Ok(owner.log().contains("two owners"))).unwrap();
    let after = status(owner);
    assert_eq!(
        ["foreign", "wrong_level", "malformed"].map(|why| &after["ignored"][why]),
        [1; 3]
    );
    assert_eq!(after["transitions"], before);
    assert!(owner.ask("show erps").unwrap().contains("two owners"));
}

/// The distinct rows of these fields, as tshark reads them.
fn dissect(frames: &[Vec<u8>], filter: &str, fields: &str) -> Vec<String> {
    let fields = format!("vlan.id cfm.md.level cfm.version _ws.expert _ws.malformed {fields}");
    let lines = tshark::fields(frames, filter, &fields);
    let rows = lines
        .iter()
        .map(|row| Vec::from_iter(row.split_whitespace()).join(" "));
    let rows: std::collections::BTreeSet<_> = rows.collect();
    rows.into_iter()
        .map(|row| row.replace("True", "1").replace("False", "0"))
        .collect()
}

#[test]
fn commands_and_a_silent_failure_move_the_block_in_frames_that_tshark_reads() {
    let keys = "ccm = { interval = '1s', level = 3, mep_id = 7 }";
    let topology = ring(3, &[0, 1], keys);
    let lab = Lab::cable(
        topology,
        &Options {
            patch_all: true,
            ..Options::new(SWERVE)
        },
    )
    .unwrap();
    let mut taps = [tap(&lab, 0, 0), tap(&lab, 1, 0)];
    lab.switches
        .iter()
        .for_each(|switch| switch.start().unwrap());
    lab.settle().unwrap();
    wait_for_ring(&lab.switches, "idle");
    let (owner, node) = (&lab.switches[0], &lab.switches[1]);
    let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    for command in ["manual-switch", "forced-switch"] {
        node.ask(&format!("erps {command} s3")).unwrap();
        wait_for_ring(&lab.switches, command);
        let refusal = owner.ask("erps clear").unwrap_err().to_string();
        assert!(refusal.contains("another node holds"), "{refusal}");
        node.ask("erps clear").unwrap();
        wait_for_ring(&lab.switches, "pending");
        owner.ask("erps clear").unwrap();
        wait_for_ring(&lab.switches, "idle");
    }
    lab.apply(Action::Silence { link: 1 }).unwrap();
    wait_for_ring(&lab.switches, "protection");
    assert_flows_without_duplicates(stream);
    assert!(node.log().contains("protection"), "{}", node.log());

    let [owner, node] =
        [owner, node].map(|switch| status(switch)["node_id"].as_str().unwrap().to_owned());
    // The far end of the silent link may notice up to a second before the node does.
    let id = node.parse::<MacAddress>().unwrap().0;
    let signal_fail = [&[40, 0, 32, 0xb0, 0x20][..], &id].concat();
    let mut frames = Vec::new();
    wait_until("the node's own R-APS(SF)", || {
        let new = taps.iter_mut().flat_map(captured);
        frames.extend(new.filter(|frame| is_ring_control(frame)));
        Ok(frames.iter().any(|it| it[19..].starts_with(&signal_fail)))
    })
    .unwrap();
    let fields = "eth.dst cfm.raps.req.st cfm.raps.flags.rb cfm.raps.flags.dnf cfm.raps.flags.bpr cfm.raps.node.id";
    let rows = dissect(&frames, "cfm.opcode == 40", fields);
    for (message, sender) in [
        ("0x00 0 0 1", &owner),
        ("0x00 1 0 1", &owner),
        ("0x00 1 1 1", &owner),
        ("0x07 0 0 1", &node),
        ("0x0b 0 0 1", &node),
        ("0x0d 0 0 1", &node),
        ("0x0e 0 0 0", &node),
    ] {
        let row = format!("100 7 1 01:19:a7:00:00:01 {message} {sender}");
        assert!(rows.contains(&row), "{row} is not among {rows:#?}");
    }
    let fields = "eth.dst cfm.flags.interval cfm.ccm.ma.ep.id cfm.maid.ma.name.format cfm.maid.ma.name.string";
    assert_eq!(
        dissect(&frames, "cfm.opcode == 1", fields),
        ["100 3 0 01:80:c2:00:00:33 4 7 32 RING1"]
    );
}

#[test]
fn ring_ports_are_shut_and_given_vlans_under_broadcasts() {
    let lab = ring(3, &[1, 0, 2], "").start();
    wait_for_ring(&lab.switches, "idle");
    let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    for (at, port) in [(1, "s1"), (0, "s3")] {
        for (command, state) in [
            (format!("port shutdown {port}"), "protection"),
            (format!("port open {port}"), "idle"),
            (format!("port trunk {port} 7 --native 1"), "idle"),
            ("reload".to_owned(), "idle"),
        ] {
            lab.switches[at].ask(&command).unwrap();
            wait_for_ring(&lab.switches, state);
            stream.wait_for_frames(20).unwrap();
        }
    }
    assert_flows_without_duplicates(stream);
}
