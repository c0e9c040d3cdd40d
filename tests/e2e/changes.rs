//! Commands that change a running switch.

use serde_json::json;
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Options, Switch, wait_until};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

fn listed(switch: &Switch, filter: &str) -> Vec<MacAddress> {
    let rows = switch.rows(&format!("mac {filter}")).unwrap();
    rows.iter()
        .map(|row| row["mac"].as_str().unwrap().parse().unwrap())
        .collect()
}

#[test]
fn a_shutdown_and_a_removed_vlan_flush_the_port_and_nothing_else() {
    let trunk = "trunk_vlans = [10]\nnative_vlan = 1";
    let lab = one_switch(2)
        .with_port(0, trunk)
        .with_port(1, trunk)
        .start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    switch
        .ask(&format!("static add {} h1", station(99)))
        .unwrap();
    let in_ten = |from| tagged(&broadcast(from), 0x8100, 10);
    wires.carry(1, &in_ten(host_mac(1)), &[0]);
    for command in ["port shutdown h1", "port remove-vlans h1 10"] {
        (0..10).for_each(|number| wires.carry(0, &in_ten(station(number)), &[1]));
        assert_eq!(listed(switch, "--port h1 --vlan 10").len(), 10);
        switch.ask(command).unwrap();
        assert_eq!(listed(switch, ""), [station(99), host_mac(1)], "{command}");
        wires.carry(0, &tagged(&data(host_mac(1), station(0)), 0x8100, 10), &[]);
        wires.carry(1, &tagged(&data(station(0), host_mac(1)), 0x8100, 10), &[]);
        switch.ask("port open h1").unwrap();
        wait_for_state(switch, "h1", "edge");
    }
    wires.carry(1, &data(station(99), host_mac(1)), &[0]);
}

#[test]
fn commands_act_on_a_switch_that_has_no_traffic() {
    let lab = one_switch(3).with("mesh.edge_hello = '10s'").start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    // Each is in force when it returns, and the first frame after it finds it so.
    switch.ask("port access h3 20").unwrap();
    wires.carry(0, &broadcast(host_mac(0)), &[1]);
    switch.ask("port trunk h1 20 --native 1").unwrap();
    let frame = broadcast(host_mac(2));
    wires.carry_as(2, &frame, &[(0, &tagged(&frame, 0x8100, 20))]);
    switch.ask("port access h3 1").unwrap();
    switch
        .ask(&format!("static add {} h3", station(1)))
        .unwrap();
    wires.carry(0, &data(station(1), host_mac(0)), &[2]);
    switch
        .ask(&format!("static remove {}", station(1)))
        .unwrap();
    wires.carry(0, &data(station(1), host_mac(0)), &[1, 2]);
    switch.ask("port shutdown h2 h3").unwrap();
    let shown = &switch.rows("ports").unwrap()[1];
    assert_eq!(
        json!([shown["link"], shown["shutdown"], shown["forwarding"]]),
        json!(["up", true, false])
    );
    wires.carry(0, &broadcast(host_mac(0)), &[]);
}

#[test]
fn a_refused_command_says_why_and_changes_nothing() {
    let lab = one_switch(2).start();
    let switch = &lab.switches[0];
    switch.ask("static add 0200.0000.0701 h1 --vlan 1").unwrap();
    switch.ask("port trunk h2 10").unwrap();
    let before = switch.show("config").unwrap();
    for (command, expected) in [
        ("port shutdown h1 h9", "no port \"h9\"; use one of h1, h2"),
        ("port access h1 20", "\"h1\" is not in VLAN 1"),
        ("port access h1 4095", "use 1 to 4094"),
        ("port add-vlans h1 20", "is not a trunk"),
        ("port remove-vlans h2 all", "would carry no VLAN"),
        ("port trunk h2 30-20", "the lower one first"),
        ("static add ff:ff:ff:ff:ff:ff h1", "use a unicast one"),
        ("static add 0200.0000.0702 h2", "has no untagged VLAN"),
        (
            "static remove 0200.0000.0701 --vlan 2",
            "has no static entry in VLAN 2",
        ),
        ("clear mac --port h9", "no port \"h9\""),
        ("clear counters --port h9", "no port \"h9\""),
        ("show mac --port h9", "no port \"h9\""),
    ] {
        assert_refused(switch, command, expected);
    }
    assert_eq!(switch.show("config").unwrap(), before);
}

#[test]
fn the_far_end_of_a_changed_link_drops_its_routes() {
    let lab = network(generate::line(2), &[0, 1]).start();
    let ([near, far], mut wires) = ([&lab.switches[0], &lab.switches[1]], Wires::of(&lab));
    let link = &far.name;
    for (command, state) in [
        (format!("port shutdown {link}"), "silent"),
        (format!("port trunk {link} 7"), "core"),
    ] {
        wires.carry(0, &broadcast(host_mac(0)), &[1]);
        wait_for_entry(far, host_mac(0), &[&near.name]);
        near.ask(&command).unwrap();
        wait_for_entry(far, host_mac(0), &[]);
        wait_for_state(far, &near.name, state);
        near.ask(&format!("port access {link} 1")).unwrap();
        near.ask(&format!("port open {link}")).unwrap();
        lab.settle().unwrap();
    }
    wires.carry(0, &broadcast(host_mac(0)), &[1]);
}

#[test]
fn clearing_takes_what_is_named_and_metrics_go_on_rising() {
    let trunk = "trunk_vlans = [10]\nnative_vlan = 1";
    let topology = one_switch(2).with("metrics = '127.0.0.1:9480'");
    let lab = topology.with_port(0, trunk).with_port(1, trunk).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    switch
        .ask(&format!("static add {} h1", station(9)))
        .unwrap();
    for (filter, left) in [
        (station(2).to_string().as_str(), &[1, 9, 3][..]),
        ("--vlan 10", &[1, 2, 9]),
        ("--port h1", &[2, 9]),
        ("--port h1 --vlan 1", &[2, 9, 3]),
        ("", &[9]),
    ] {
        wires.carry(0, &broadcast(station(1)), &[1]);
        wires.carry(1, &broadcast(station(2)), &[0]);
        wires.carry(0, &tagged(&broadcast(station(3)), 0x8100, 10), &[1]);
        switch.ask(&format!("clear mac {filter}")).unwrap();
        let left: Vec<_> = left.iter().copied().map(station).collect();
        assert_eq!(listed(switch, ""), left, "{filter}");
    }

    let stray = |host| wires.send(host, &tagged(&broadcast(station(1)), 0x8100, 30));
    let dropped = |port: usize| switch.rows("ports").unwrap()[port]["dropped"].clone();
    assert_dropped(switch, "vlan-filter", 2, || (0..2).for_each(stray));
    switch.ask("clear counters --port h2").unwrap();
    assert_eq!([dropped(0), dropped(1)], [1, 0]);
    switch.ask("clear counters").unwrap();
    assert_eq!(Counters::of(switch).dropped("vlan-filter"), 0);
    assert_dropped(switch, "vlan-filter", 1, || stray(0));
    let scrape = "curl --silent --show-error --fail --noproxy * http://127.0.0.1:9480/metrics";
    let metrics = switch.namespace.run(scrape).unwrap();
    let sample = "swerve_port_drops_total{reason=\"vlan-filter\",port=\"h1\"} 2\n";
    assert!(metrics.contains(sample), "{metrics}");
}

#[test]
fn a_packet_ring_steers_round_a_shut_port() {
    let mut topology = network(generate::ring(3), &[0, 1]);
    let sides = [["s3", "s2"], ["s1", "s3"], ["s2", "s1"]];
    for (switch, [west, east]) in topology.switches.iter_mut().zip(sides) {
        let timers = "keepalive = '3s', wait_to_restore = '0s'";
        let ring = format!("rpr = [{{ west = '{west}', east = '{east}', {timers} }}]");
        switch.settings = ring.parse().unwrap();
    }
    let options = Options {
        mtu: 1600,
        ..Options::new(SWERVE)
    };
    let lab = Lab::cable(topology, &options).unwrap();
    lab.switches
        .iter()
        .for_each(|switch| switch.start().unwrap());
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let wait_for_ring = |is_whole: bool| {
        for switch in &lab.switches {
            switch.wait_until_up().unwrap();
            wait_until("the ring", || {
                let ring = switch.rows("rpr")?.remove(0);
                Ok((ring["state"] == "whole") == is_whole && ring["stations"][2].is_string())
            })
            .unwrap();
        }
    };
    wait_for_ring(true);
    wait_for_state(switch, "h1", "edge");
    wait_for_state(&lab.switches[1], "h2", "edge");
    for port in ["s2", "s3"] {
        for (command, is_whole) in [("shutdown", false), ("open", true)] {
            switch.ask(&format!("port {command} {port}")).unwrap();
            wait_for_ring(is_whole);
            wires.carry(0, &broadcast(host_mac(0)), &[1]);
            wires.carry(1, &data(host_mac(0), host_mac(1)), &[0]);
        }
    }
}
