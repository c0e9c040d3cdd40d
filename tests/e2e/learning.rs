//! Addresses that move, fall silent or lose their port.

use std::collections::HashMap;
use std::time::Duration;

use swerve_dataplane::{MacAddress, Vlan};
use swerve_lab::netns::{Lab, Process, frame, wait_until};
use swerve_lab::topology::{Action, Fault, Topology, generate, host_mac};

use crate::support::counters::assert_dropped;
use crate::support::*;

/// Three hosts, on one switch and then each on its own corner of a triangle.
fn alone_and_meshed() -> [Topology; 2] {
    [one_switch(3), network(generate::ring(3), &[0, 1, 2])]
}

/// Waits until every switch has `address` once, and the entries lead from each to `host`.
fn wait_until_all_lead_to(lab: &Lab, address: MacAddress, host: usize) {
    wait_until("every route to lead to the host", || {
        // A port bears the name of the switch or host behind it.
        let mut next = HashMap::new();
        for switch in &lab.switches {
            if let [port] = &switch.ports_of(address)?[..] {
                next.insert(&switch.name, port.clone());
            }
        }
        Ok(lab.switches.iter().all(|switch| {
            let way = std::iter::successors(Some(&switch.name), |at| next.get(at));
            way.take(lab.switches.len() + 1).last() == Some(&lab.hosts[host].name)
        }))
    })
    .unwrap();
}

#[test]
fn one_rarp_moves_a_machine_while_its_old_port_stays_up() {
    let machine = station(1);
    let request = [
        &[0, 1, 8, 0, 6, 4, 0, 3][..],
        &machine.0,
        &[0; 4],
        &machine.0,
        &[0; 4],
    ]
    .concat();
    let unpadded = frame(MacAddress::BROADCAST, machine, 0x8035, &request);
    assert_eq!(unpadded.len(), 42);
    let padded = [&unpadded[..], &[0; 18]].concat();
    for topology in alone_and_meshed() {
        let lab = topology.with(PATIENT_REPAIR).start();
        let mut wires = Wires::of(&lab);
        wires.carry(0, &broadcast(machine), &[1, 2]);
        for (host, rarp) in [(1, &padded), (0, &unpadded)] {
            // A switch sees no difference between the two.
            outlast_guard();
            wires.carry(host, rarp, &[1 - host, 2]);
            wait_until_all_lead_to(&lab, machine, host);
            wires.carry(2, &data(machine, host_mac(2)), &[host]);
        }
    }
}

#[test]
fn a_host_roams_away_and_back_under_a_ping() {
    let mut topology = network(generate::ring(3), &[0, 2]);
    topology
        .hosts
        .iter_mut()
        .for_each(|host| host.vlan = Vlan::new(10));
    let moves = [1, 0].map(|to| Action::Move { host: 0, to });
    topology.faults.extend(moves.map(|action| Fault {
        at: Duration::ZERO,
        action,
    }));
    let mut lab = topology.start();
    pin_neighbours(&lab);
    let mut pinger = lab.hosts[1].namespace.command("ping");
    pinger.args([
        "-nq",
        "-i",
        "0.05",
        "-w",
        "300",
        &lab.hosts[0].ip.to_string(),
    ]);
    pinger.stdout(std::process::Stdio::null());
    let _pinger = Process::spawn(pinger).unwrap();
    ping(&lab.hosts[1], lab.hosts[0].ip, "");

    for to in [1, 0] {
        lab.apply(Action::Move { host: 0, to }).unwrap();
        lab.topology.hosts[0].switch = to;
        let first = data(host_mac(1), host_mac(0));
        let mut wires = Wires::of(&lab);
        wires.send(0, &first);
        wires.0[1].receive_until(|frame| frame == first).unwrap();
        ping(&lab.hosts[1], lab.hosts[0].ip, "");
        wait_for_entry(&lab.switches[to], host_mac(0), &["h1"]);
        // A switch that is off the path needs no route until the host floods.
        lab.hosts[0].announce().unwrap();
        wait_until_all_lead_to(&lab, host_mac(0), 0);
    }
}

#[test]
fn an_aged_out_host_is_reached_by_a_flood_within_its_vlan() {
    for mut topology in alone_and_meshed() {
        let outsider = topology.add_host(0);
        (
            topology.hosts[outsider].vlan,
            topology.hosts[outsider].silent,
        ) = (Vlan::new(20), true);
        let lab = topology.with("mac.ageing = '2s'").start();
        let mut wires = Wires::of(&lab);
        wires.carry(1, &broadcast(host_mac(1)), &[0, 2]);
        lab.switches
            .iter()
            .for_each(|switch| wait_for_entry(switch, host_mac(1), &[]));
        wires.carry(0, &data(host_mac(1), host_mac(0)), &[1, 2]);
    }
}

#[test]
fn one_reply_even_to_the_switch_ends_the_flooding() {
    let own = station(0x100);
    for mut topology in alone_and_meshed() {
        let home = topology.hosts[1].switch;
        topology.switches[home]
            .settings
            .insert("address".into(), own.to_string().into());
        let lab = topology.start();
        let mut wires = Wires::of(&lab);
        let to_silent = |number| data(station(number), host_mac(0));
        wires.carry(0, &to_silent(1), &[1, 2]);
        wires.carry(1, &data(host_mac(0), station(1)), &[0]);
        let towards = if home == 0 { "h2" } else { "s2" };
        wait_for_entry(&lab.switches[0], station(1), &[towards]);
        wires.carry(0, &to_silent(1), &[1]);

        wires.carry(0, &to_silent(2), &[1, 2]);
        assert_dropped(&lab.switches[home], "for-switch", 1, || {
            wires.send(1, &data(own, station(2)))
        });
        wait_until_all_lead_to(&lab, station(2), 1);
        wires.carry(0, &to_silent(2), &[1]);
    }
}

#[test]
fn a_port_that_goes_down_loses_its_dynamic_entries_only() {
    let fixed = station(100);
    let lab = one_switch(2)
        .with(&format!(
            "mac.static = [{{ mac = '{fixed}', port = 'h1' }}]"
        ))
        .start();
    let switch = &lab.switches[0];
    for going_down in [&lab.hosts[0].namespace, &switch.namespace] {
        let mut wires = Wires::of(&lab);
        wires.carry(1, &broadcast(host_mac(1)), &[0]);
        (0..10).for_each(|number| wires.carry(0, &data(host_mac(1), station(number)), &[1]));
        assert_eq!(switch.rows("mac").unwrap().len(), 12);

        going_down.set_link("eth0", false).unwrap();
        wait_until("the flush", || Ok(switch.rows("mac")?.len() == 2)).unwrap();
        assert_eq!(switch.ports_of(fixed).unwrap(), ["h1"]);
        assert_eq!(switch.ports_of(host_mac(1)).unwrap(), ["h2"]);
        going_down.set_link("eth0", true).unwrap();
        // Until the kernel has acted on the carrier, the host's frames go nowhere.
        let shown = || lab.hosts[0].namespace.run("ip link show dev eth0");
        wait_until("the host's link", || Ok(shown()?.contains("state UP"))).unwrap();
        lab.settle().unwrap();
    }
}

#[test]
fn a_static_entry_neither_moves_nor_ages() {
    let fixed = station(100);
    let entry = format!("mac = {{ ageing = '1s', static = [{{ mac = '{fixed}', port = 'h1' }}] }}");
    let lab = one_switch(3).with(&entry).start();
    let mut wires = Wires::of(&lab);
    wires.carry(1, &broadcast(fixed), &[0, 2]);
    wires.carry(2, &data(fixed, host_mac(2)), &[0]);
    wait_for_entry(&lab.switches[0], host_mac(2), &[]);
    wires.carry(2, &data(fixed, host_mac(2)), &[0]);
}
