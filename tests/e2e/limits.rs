//! Storm control, address limits, a full table, and a host that floods and forges.

use swerve_dataplane::{MacAddress, MeshSettings};
use swerve_lab::netns::{frame, wait_until};
use swerve_lab::topology::{Destination, generate, host_mac};

use crate::erps::{is_ring_control, ring, wait_for_ring};
use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

#[test]
fn storm_control_limits_one_ports_floods_and_nothing_else() {
    const STORM: usize = 200;
    let lab = one_switch(2).with_port(0, "storm_limit = 1").start();
    let mut wires = Wires::of(&lab);
    wires.carry(1, &broadcast(host_mac(1)), &[0]);
    (0..STORM).for_each(|_| wires.send(0, &broadcast(host_mac(0))));
    let unicast = data(host_mac(1), host_mac(0));
    wires.send(0, &unicast);
    let arrived = wires.0[1].receive_until(|frame| frame == unicast).unwrap();
    let passed = arrived.iter().filter(|frame| frame[0] == 0xff).count();
    assert!((1..STORM / 2).contains(&passed), "{passed} passed");
    assert_eq!(
        Counters::of(&lab.switches[0]).dropped("storm"),
        (STORM - passed) as u64
    );
    (0..5).for_each(|_| wires.carry(1, &broadcast(host_mac(1)), &[0]));
}

#[test]
fn a_port_learns_no_more_addresses_than_its_limit() {
    let lab = one_switch(2).with_port(0, "address_limit = 3").start();
    let mut wires = Wires::of(&lab);
    (0..3).for_each(|number| wires.carry(0, &broadcast(station(number)), &[1]));
    assert_dropped(&lab.switches[0], "address-limit", 2, || {
        (3..5).for_each(|number| wires.send(0, &broadcast(station(number))))
    });
    wires.carry(0, &broadcast(station(0)), &[1]);
    (10..15).for_each(|number| wires.carry(1, &data(station(0), station(number)), &[0]));
    assert_eq!(lab.switches[0].rows("mac").unwrap().len(), 8);
}

#[test]
fn a_full_table_refuses_newcomers_keeps_its_hosts_and_lets_nothing_circulate() {
    let lab = network(generate::ring(3), &[0, 1, 2])
        .with("mac.capacity = 64")
        .start();
    let mut wires = Wires::of(&lab);
    wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
    wires.carry(1, &broadcast(host_mac(1)), &[0, 2]);
    let mut newcomers = 0..u16::MAX;
    wait_until("every table to fill", || {
        newcomers
            .by_ref()
            .take(100)
            .for_each(|number| wires.send(2, &broadcast(station(number))));
        Ok(lab
            .switches
            .iter()
            .all(|switch| Counters::of(switch).event("refused") > 0))
    })
    .unwrap();
    assert_flows_without_duplicates(lab.stream(2, Destination::Broadcast, 500).unwrap());
    for host in 0..2 {
        let mut arrived = wires.drain(host);
        arrived.sort();
        assert!(
            arrived.windows(2).all(|pair| pair[0] != pair[1]),
            "host {host} got a frame twice"
        );
    }
    wires.carry(0, &data(host_mac(1), host_mac(0)), &[1]);
    wires.carry(1, &data(host_mac(0), host_mac(1)), &[0]);
    for switch in &lab.switches {
        assert!(switch.rows("mac").unwrap().len() <= 64);
        Counters::wait_until_balanced(switch);
    }
}

#[test]
fn an_edge_port_believes_no_mesh_frame_and_passes_none_on() {
    let lab = network(generate::line(2), &[0, 1])
        .with_port(0, "role = 'edge'")
        .start();
    let (mut wires, mesh) = (Wires::of(&lab), MeshSettings::default());
    wires.carry(1, &broadcast(host_mac(1)), &[0]);
    // A real hello, as from a switch that would pair, and a Host Notice that takes host 1 away.
    let is_mesh = |frame: &[u8]| frame[12..14] == mesh.ether_type.to_be_bytes();
    let mut hello = wires.0[1].receive_until(is_mesh).unwrap().pop().unwrap();
    // The session is told only to that port's hosts. Whoever has it can make one port stand by.
    hello[26] ^= 0xff;
    let clock = &hello[38..46];
    let notice = [
        &[0, 8, 1, 0],
        clock,
        &[2; 6],
        &[0, 1],
        &host_mac(1).0,
        &[0; 6],
    ]
    .concat();
    assert_dropped(&lab.switches[0], "link-local", 4, || {
        for body in [&hello[14..], &notice] {
            for to in [host_mac(0), mesh.group] {
                let forged = frame(to, host_mac(0), mesh.ether_type, body);
                wires.send(0, &forged);
                wires.send(0, &tagged(&forged, 0x8100, 0));
                wires.send(0, &tagged(&forged, 0x8100, 1));
            }
        }
    });
    wait_until("the notices to be ignored", || {
        Ok(lab.switches[0].show("repair")?["ignored"]["not_core"] == 2)
    })
    .unwrap();
    assert_eq!(Counters::of(&lab.switches[0]).dropped("same-port"), 4);
    assert_eq!(
        lab.switches[0].state_of(&lab.hosts[0].name).unwrap(),
        "edge"
    );
    assert_eq!(lab.switches[1].show("repair").unwrap()["moves_followed"], 0);
    wires.carry(0, &data(host_mac(1), host_mac(0)), &[1]);
}

#[test]
fn a_host_that_floods_and_forges_moves_no_ring_and_evicts_nobody() {
    let lab = ring(3, &[1, 1, 2], "")
        .with("mac.capacity = 64\ndpdk.buffers = 256")
        .with_port(0, "role = 'edge'\ntrunk_vlans = [100]\nnative_vlan = 1")
        .start();
    wait_for_ring(&lab.switches, "idle");
    let mut next_node = tap(&lab, 2, 1);
    let mut signal_fail = next_node
        .receive_until(is_ring_control)
        .unwrap()
        .pop()
        .unwrap();
    (signal_fail[22], signal_fail[23]) = (0xb0, 0);
    signal_fail[6..12].copy_from_slice(&host_mac(0).0);
    signal_fail[24..30].copy_from_slice(&host_mac(0).0);
    let wires = Wires::of(&lab);
    let assert_known = || wait_for_entry(&lab.switches[1], host_mac(1), &[&lab.hosts[1].name]);
    wires.send(1, &broadcast(host_mac(1)));
    assert_known();
    let changes = || {
        let rings = lab.switches.iter().map(|it| it.rows("erps").unwrap());
        Vec::from_iter(rings.map(|rings| rings[0]["transitions"].as_u64().unwrap()))
    };
    let (before, mut numbers) = (changes(), (0..u16::MAX).cycle());
    Counters::wait_for(&lab.switches[2], "a flood of newcomers", |counters| {
        for number in numbers.by_ref().take(50) {
            wires.send(0, &broadcast(station(number)));
            wires.send(0, &data(MacAddress([2; 6]), station(number)));
            wires.send(0, &signal_fail);
            wires.send(0, &tagged(&signal_fail, 0x8100, 0));
            wires.send(0, &tagged(&signal_fail, 0x8100, 1));
        }
        counters.event("refused") > 1000
    });
    for switch in &lab.switches {
        Counters::wait_until_idle(switch, 0);
    }
    assert_eq!(changes(), before);
    assert_known();
}
