//! `hairpin`, `isolated` and `forward_link_local`, set by command, with Linux hosts.

use serde_json::{Value, json};
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Namespace, Switch};
use swerve_lab::topology::{generate, host_mac};

use crate::seeing::Watcher;
use crate::support::counters::assert_dropped;
use crate::support::*;

/// The ports that send a host's next frame to `group`, and the reasons for which it is dropped.
fn traced(switch: &Switch, group: MacAddress, send: impl FnOnce()) -> Value {
    let mut trace = Watcher::start(
        switch,
        &format!("trace -c 1 --json ether dst {group}"),
        None,
    );
    send();
    let frame: Value = serde_json::from_slice(&std::fs::read(trace.finish()).unwrap()).unwrap();
    let each = |list: &str, key: &str| {
        Vec::from_iter(
            frame[list]
                .as_array()
                .unwrap()
                .iter()
                .map(|it| it[key].clone()),
        )
    };
    json!([each("sent", "port"), each("dropped", "name")])
}

#[test]
fn vepa_guests_reach_each_other_through_a_hairpin_port() {
    let lab = network(generate::line(2), &[0, 0]).start();
    let (switch, machine) = (&lab.switches[0], &lab.hosts[0].namespace);
    switch.ask("port hairpin h1 on").unwrap();
    let guests = [1, 2].map(|number| {
        let guest = Namespace::quiet().unwrap();
        let make = format!(
            "ip link add link eth0 name v0 netns {} type macvlan mode vepa",
            guest.path()
        );
        machine.run(&make).unwrap();
        guest.run("ip link set v0 up").unwrap();
        guest
            .run(&format!("ip address add 10.9.0.{number}/24 dev v0"))
            .unwrap();
        guest
    });
    ping_from(&guests[0], "10.9.0.2", "");
    drop(guests);

    let mut wires = Wires::of(&lab);
    wires.carry(0, &broadcast(station(1)), &[0, 1]);
    wires.carry(0, &data(station(3), station(2)), &[0, 1]);
    let send = || wires.carry(0, &data(station(1), station(2)), &[0]);
    assert_eq!(traced(switch, station(1), send), json!([["h1"], []]));
}

#[test]
fn isolated_hosts_reach_only_the_others() {
    let isolated = "isolated = true";
    let topology = network(generate::ring(3), &[0, 0, 1]);
    let lab = topology
        .with_port(0, isolated)
        .with_port(1, isolated)
        .start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    wires.carry(1, &broadcast(host_mac(1)), &[2]);
    wires.carry(2, &broadcast(host_mac(2)), &[0, 1]);
    wires.carry(0, &data(station(9), host_mac(0)), &[2]);
    let send = || wires.carry(0, &data(host_mac(1), host_mac(0)), &[]);
    assert_eq!(traced(switch, host_mac(1), send), json!([[], ["isolated"]]));
    ping(&lab.hosts[0], lab.hosts[2].ip, "");
    switch.ask("port isolated h2 off").unwrap();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
}

#[test]
fn eapol_crosses_the_mesh_between_the_ports_that_list_its_group() {
    let lab = network(generate::ring(3), &[0, 0, 1]).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let group = MacAddress([1, 0x80, 0xc2, 0, 0, 3]);
    assert_refused(
        switch,
        "port forward-link-local h1 01:80:c2:00:00:01",
        "pause frames",
    );
    for (switch, port) in lab.switches.iter().zip(["h1", "h3"]) {
        switch
            .ask(&format!("port forward-link-local {port} {group}"))
            .unwrap();
    }
    let send = || wires.carry(0, &data(group, host_mac(0)), &[2]);
    assert_eq!(traced(switch, group, send), json!([["s2", "s3"], []]));
    assert_dropped(switch, "link-local", 1, || {
        wires.send(1, &data(group, host_mac(1)))
    });
    switch.ask("port forward-link-local h1").unwrap();
    assert_dropped(switch, "link-local", 1, || {
        wires.send(2, &data(group, host_mac(2)))
    });
    wires.assert_quiet();
}
