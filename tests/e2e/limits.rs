//! Storm control, address limits and a full table.

use swerve_lab::netns::wait_until;
use swerve_lab::topology::{Destination, generate, host_mac};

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
