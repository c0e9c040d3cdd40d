//! Linux bridges that are attached more than once, with and without a spanning tree.

use std::time::Duration;

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Options, Signal, Tap, wait_until};
use swerve_lab::topology::{Action, Topology, generate, host_mac};

use crate::support::*;

const NO_TREE: &str = "stp_state 0";
const TREE: &str = "stp_state 1 forward_delay 200 hello_time 100 max_age 600";

fn shape(switches: usize, links: &[(usize, usize)], hosts_on: &[usize]) -> Topology {
    network(generate::from_links(switches, links.to_vec()), hosts_on)
}

fn with_uplink(mut topology: Topology, switch: usize, link: usize, keys: &str) -> Topology {
    let name = topology.port_on(switch, link).unwrap();
    (topology.switches[switch].ports).insert(name, keys.parse().unwrap());
    topology
}

/// The last switches are Linux bridges with these options.
fn start(topology: Topology, bridges: &[&str]) -> Lab {
    let lab = Lab::cable(topology, &Options::new(SWERVE)).unwrap();
    let (plans, swerves) = (lab.topology.plans(), lab.switches.len() - bridges.len());
    for (index, options) in (swerves..).zip(bridges) {
        let run = |line: String| lab.switches[index].namespace.run(&line).unwrap();
        run(format!(
            "ip link add name br0 up type bridge mcast_snooping 0 {options}"
        ));
        for port in &plans[index].ports {
            run(format!("ip link set dev {} master br0 up", port.interface));
        }
    }
    lab.switches[..swerves].iter().for_each(restart);
    pin_neighbours(&lab);
    lab
}

/// Waits until exactly one of these switches' ports stands by, and says which.
fn wait_for_standby(lab: &Lab, ports: &[(usize, usize)]) -> usize {
    let mut states = Vec::new();
    wait_until("one port to stand by", || {
        let state = |(switch, link): &(usize, usize)| {
            lab.switches[*switch].state_of(&lab.topology.port_on(*switch, *link).unwrap())
        };
        states = ports.iter().map(state).collect::<Result<_, _>>()?;
        let count = |wanted| states.iter().filter(|state| *state == wanted).count();
        Ok(count("standby") == 1 && count("edge") == ports.len() - 1)
    })
    .unwrap();
    states.iter().position(|state| state == "standby").unwrap()
}

/// Only `from` speaks, so nothing but the switches can have shown the way to `to`.
fn wait_for_one_way(lab: &Lab, from: usize, to: usize) {
    let (sender, mut receiver) = (lab.hosts[from].tap().unwrap(), lab.hosts[to].tap().unwrap());
    let frame = data(host_mac(to), host_mac(from));
    wait_until("a frame to reach a quiet host", || {
        sender.send(&frame)?;
        Ok(drain(&mut receiver).contains(&frame))
    })
    .unwrap();
}

fn drain(tap: &mut Tap) -> Vec<Vec<u8>> {
    let frames = std::iter::from_fn(|| tap.receive(Duration::from_millis(20)).unwrap());
    frames.map(|frame| frame.bytes).collect()
}

#[test]
fn a_firewall_between_two_vlans_forwards() {
    let topology = shape(2, &[(0, 1), (0, 1)], &[0, 0]).with_port(0, "access_vlan = 10");
    let topology = with_uplink(
        topology.with_port(1, "access_vlan = 20"),
        0,
        0,
        "access_vlan = 10",
    );
    let lab = start(with_uplink(topology, 0, 1, "access_vlan = 20"), &[NO_TREE]);
    wait_until("the ports to have probed each other", || {
        Ok(lab.switches[0].show("repair")?["received"]["standby-probe"].as_u64() > Some(10))
    })
    .unwrap();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    assert!(!lab.switches[0].log().contains("stands by"));
}

#[test]
fn trunks_without_a_native_vlan_stand_by_only_in_the_vlan_that_they_share() {
    let mut topology = shape(3, &[(0, 1), (0, 2), (1, 2)], &[0, 2]);
    let all = "trunk_vlans = [10, 20, 30]";
    for (switch, link, keys) in [
        (0, 0, all),
        (1, 0, all),
        (0, 1, "trunk_vlans = [10, 20]"),
        (1, 2, "trunk_vlans = [20, 30]"),
    ] {
        topology = with_uplink(topology, switch, link, keys);
    }
    let lab = start(topology.with_port(0, all), &[NO_TREE]);
    wait_until("one port to stand by in VLAN 20", || {
        let ports = [0, 1].map(|switch| lab.switches[switch].rows("ports").unwrap().remove(1));
        let standby = ports
            .iter()
            .filter(|port| port["standby_vlans"] == serde_json::json!([20]));
        Ok(standby.count() == 1 && ports.iter().all(|port| port["state"] == "edge"))
    })
    .unwrap();
    let both =
        |of: fn(&swerve_lab::netns::Switch) -> String| of(&lab.switches[0]) + &of(&lab.switches[1]);
    assert!(both(|it| it.ask("show ports").unwrap()).contains("edge, standby in 20"));
    assert!(both(|it| it.log()).contains("port=\"s3\" vlans=20"));
    let mut wires = Wires::of(&lab);
    for vlan in [10, 20, 30] {
        for from in [0, 1] {
            wires.carry(
                from,
                &tagged(&broadcast(host_mac(from)), 0x8100, vlan),
                &[1 - from],
            );
        }
    }
}

#[test]
fn tshark_decodes_the_frames_of_a_takeover() {
    let mut topology = shape(3, &[(0, 1), (0, 2), (1, 2)], &[0, 1, 2]);
    for (switch, link) in [(0, 0), (1, 0), (0, 1), (1, 2)] {
        topology = with_uplink(topology, switch, link, "trunk_vlans = [1, '60-70']");
    }
    let lab = start(topology, &[NO_TREE]);
    let serving = 1 - wait_for_standby(&lab, &[(0, 1), (1, 2)]);
    let mut behind = lab.hosts[2].tap().unwrap();
    let host = &lab.hosts[serving];
    wait_for_state(&lab.switches[serving], &host.name, "edge");
    host.announce().unwrap();
    wait_for_entry(&lab.switches[serving], host.mac, &[&host.name]);
    let mut wait_for_kind = |kind| behind.receive_until(|it| it[16..20] == [0x88, 0xb5, 0, kind]);
    let mut frames = wait_for_kind(16).unwrap();
    lab.switches[serving].signal(Signal::TERM).unwrap();
    frames.extend(wait_for_kind(19).unwrap());
    let lines = tshark::fields(&frames, "swerve", "_ws.col.Info _ws.expert.message");
    let has = |wanted: &str| lines.iter().any(|line| line.trim_end() == wanted);
    let probe = "Standby Probe in VLANs 1,60-70";
    let others = [
        "Beacon in VLAN 65",
        "Port Change in VLANs 1,60-70",
        "Host List of 1",
        "Teaching",
    ];
    assert!(has(probe) && others.into_iter().all(has), "{lines:#?}");
}

#[test]
fn two_switches_with_no_cable_between_them_break_their_loop_and_fail_over() {
    let links = [(0, 2), (0, 3), (1, 2), (1, 3)];
    let lab = start(shape(4, &links, &[2, 3]), &[NO_TREE; 2]);
    let standby = wait_for_standby(&lab, &[(0, 0), (0, 1), (1, 2), (1, 3)]);
    let mut wires = Wires::of(&lab);
    (0..2).for_each(|from| wires.carry(from, &broadcast(host_mac(from)), &[1 - from]));
    lab.switches[1 - standby / 2].signal(Signal::TERM).unwrap();
    // The host that sends is beside the port that forwarded all along, whose switch must teach too.
    wait_for_one_way(&lab, 1 - standby % 2, standby % 2);
}

#[test]
fn a_chain_of_bridges_is_taught_the_way_to_a_quiet_server_and_keeps_it() {
    let links = [(0, 3), (1, 4), (0, 2), (1, 2), (3, 4)];
    side_by_side([false, true], |stops| {
        let lab = start(shape(5, &links, &[2, 3, 4]), &[NO_TREE; 2]);
        let standby = wait_for_standby(&lab, &[(0, 0), (1, 1)]);
        let (serving, client) = (1 - standby, 1 + standby);
        ping(&lab.hosts[client], lab.hosts[0].ip, "");
        match stops {
            true => lab.switches[serving].signal(Signal::TERM).unwrap(),
            false => lab.apply(Action::Cut { link: serving }).unwrap(),
        }
        wait_for_one_way(&lab, client, 0);
        match stops {
            true => restart(&lab.switches[serving]),
            false => lab.apply(Action::Restore { link: serving }).unwrap(),
        }
        assert_eq!(wait_for_standby(&lab, &[(0, 0), (1, 1)]), serving);
        wait_for_one_way(&lab, 0, client);
    });
}

#[test]
fn a_spanning_tree_that_changes_takes_a_quiet_host_across_the_mesh() {
    // The printer's bridge reaches the root directly, or else through the two Swerves.
    let root = format!("{TREE} priority 4096");
    let lab = start(
        shape(4, &[(0, 1), (0, 2), (1, 3), (2, 3)], &[0, 3]),
        &[&root, TREE],
    );
    let printers = &lab.switches[3].namespace;
    (printers.run("ip link set dev eth0 type bridge_slave cost 1000")).unwrap();
    wait_until("the tree to block the way through the mesh", || {
        Ok(printers
            .run("bridge link show dev eth0")?
            .contains("state blocking"))
    })
    .unwrap();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    lab.apply(Action::Cut { link: 3 }).unwrap();
    wait_for_one_way(&lab, 0, 1);
}

#[test]
fn a_topology_change_flushes_its_vlans_unless_the_port_is_guarded() {
    let trunk = "trunk_vlans = [10, 20]";
    let mut topology = shape(2, &[(0, 1)], &[0, 0, 1]).with_port(0, trunk);
    topology = topology
        .with_port(1, "access_vlan = 20\nbpdu_guard = true")
        .with_port(2, trunk);
    let lab = with_uplink(with_uplink(topology, 0, 0, trunk), 1, 0, trunk).start();
    let (mut wires, far) = (Wires::of(&lab), &lab.switches[1]);
    for (vlan, to) in [(10, &[0][..]), (20, &[0, 1])] {
        let frame = broadcast(station(vlan));
        let copies = [(0, &tagged(&frame, 0x8100, vlan)[..]), (1, &frame)];
        wires.carry_as(2, copies[0].1, &copies[..to.len()]);
    }
    let bpdu = |to: [u8; 6], llc: &[u8], flags| {
        let body = [llc, &[0, 0, 2, 2, flags], &[0; 37]].concat();
        swerve_lab::netns::frame(MacAddress(to), host_mac(0), body.len() as u16, &body)
    };
    let common = |flags| bpdu([1, 0x80, 0xc2, 0, 0, 0], &[0x42, 0x42, 3], flags);
    wires.send(1, &common(0x3d));
    // The first BPDUs must not make the next ones pass unread.
    for flags in [0x3c, 0x3c, 0x3d] {
        let snap = [0xaa, 0xaa, 3, 0, 0, 0x0c, 1, 0x0b];
        let frame = tagged(
            &bpdu([1, 0, 0x0c, 0xcc, 0xcc, 0xcd], &snap, flags),
            0x8100,
            10,
        );
        wires.carry(0, &frame, &[2]);
    }
    wait_for_entry(far, station(10), &[]);
    assert_eq!(far.ports_of(station(20)).unwrap(), ["h3"]);
    wires.send(0, &common(0x3d));
    wait_for_entry(far, station(20), &[]);
}

#[test]
fn a_quiet_port_sends_only_hosts_frames_even_during_a_search() {
    let settings = "mesh.method = 'arp'\nlldp.mode = 'on'";
    let topology = network(generate::line(2), &[0, 1]).with(settings);
    let lab = Lab::cable(
        topology.with_port(1, "hellos = false"),
        &Options::new(SWERVE),
    )
    .unwrap();
    let mut provider = lab.hosts[1].tap().unwrap();
    lab.switches.iter().for_each(restart);
    lab.settle().unwrap();
    pin_neighbours(&lab);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let frames = drain(&mut provider);
    let is_guests = |frame: &Vec<u8>| frame[6..12] == host_mac(0).0 && frame[12..14] == [8, 0];
    assert!(
        !frames.is_empty() && frames.iter().all(is_guests),
        "{frames:02x?}"
    );
    assert!(counters::Counters::of(&lab.switches[1]).dropped("quiet") > 0);
}
