//! Links fail under unicast, and the mesh finds another way with no help from the hosts.

use swerve_control::mesh::Kind;
use swerve_lab::netns::{Lab, wait_for, wait_until};
use swerve_lab::topology::{Action, Destination, generate};

use crate::support::counters::Counters;
use crate::support::sockets::{Connection, Datagrams};
use crate::support::*;

fn path(lab: &Lab) -> Vec<usize> {
    wait_for("a path", || lab.path(0, 1)).unwrap()
}

fn last_link(lab: &Lab) -> usize {
    *path(lab).last().unwrap()
}

/// One figure of `show repair`, summed over the switches.
fn repairs(lab: &Lab, pointer: &str) -> u64 {
    let shown = lab
        .switches
        .iter()
        .map(|switch| switch.show("repair").unwrap());
    shown
        .map(|shown| shown.pointer(pointer).unwrap().as_u64().unwrap())
        .sum()
}

/// With static ARP and one-way UDP, cuts the path twice. Frames sent after a cut must all arrive,
/// so they must be returned, held and released.
fn repair_by(method: &str, proxy: bool) {
    // A repair that is slowed by a busy machine must not turn into a flood.
    let lab = mesh()
        .with(&format!(
            "mesh = {{ method = '{method}', proxy = {proxy}, repair_time = '2s' }}"
        ))
        .start();
    // One ARP exchange gives both directions the same path, along which frames can be returned.
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    pin_neighbours(&lab);
    let datagrams = Datagrams::open(&lab.hosts[0], &lab.hosts[1]);
    datagrams.carry(1, 100);
    let mut watchers = Wires::of(&lab);

    for _ in 0..2 {
        outlast_guard();
        let before = repairs(&lab, "/completed/distributed");
        let link = last_link(&lab);
        lab.apply(Action::Cut { link }).unwrap();
        datagrams.carry(100, 100);
        assert!(!path(&lab).contains(&link));
        wait_until("a repair", || {
            Ok(repairs(&lab, "/completed/distributed") > before)
        })
        .unwrap();
    }
    datagrams.carry(1, 101);

    let asked_the_host = watchers
        .drain(1)
        .iter()
        .any(|frame| frame[12..14] == [8, 6]);
    assert_eq!(asked_the_host, method == "arp");
    assert_eq!(repairs(&lab, "/fuse_blown"), 0);
    assert!(proxy || repairs(&lab, "/proxied") == 0);
    let returned = lab
        .switches
        .iter()
        .map(|switch| Counters::of(switch).event("returned"));
    assert!(returned.sum::<u64>() > 0);
    lab.switches.iter().for_each(Counters::wait_until_balanced);
}

#[test]
fn forward_repair_loses_nothing() {
    repair_by("forward", false);
    repair_by("forward", true);
}

#[test]
fn backward_repair_loses_nothing() {
    repair_by("backward", false);
    repair_by("backward", true);
}

#[test]
fn arp_repair_loses_nothing() {
    repair_by("arp", false);
    repair_by("arp", true);
}

#[test]
fn a_switch_with_a_route_answers_as_a_proxy() {
    // The middle switch is the only way to the last, and keeps its route when a twin link is cut.
    let shape = generate::from_links(3, [(0, 1), (0, 1), (1, 2)]);
    let lab = network(shape, &[0, 2])
        .with("mesh.proxy = true")
        .with(PATIENT_REPAIR)
        .start();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    pin_neighbours(&lab);
    outlast_guard();
    lab.apply(Action::Cut {
        link: path(&lab)[0],
    })
    .unwrap();
    Datagrams::open(&lab.hosts[0], &lab.hosts[1]).carry(100, 100);
    wait_until("the proxy's answer", || {
        Ok(lab.switches[1].show("repair")?["proxied"] != 0)
    })
    .unwrap();
}

#[test]
fn a_link_that_fails_with_its_carrier_up_is_routed_round() {
    let lab = start_patched(mesh().with("mesh.hello = '300ms'"));
    lab.hosts[1].announce().unwrap();
    let stream = lab.stream(0, Destination::Host(1), 500).unwrap();
    for both_ways in [true, false] {
        stream.wait_for_frames(50).unwrap();
        let link = last_link(&lab);
        let [from, to] = lab.topology.links[link].ends;
        lab.apply(if both_ways {
            Action::Silence { link }
        } else {
            Action::OneWay { link, from }
        })
        .unwrap();
        stream.wait_for_frames(50).unwrap();
        assert!(!path(&lab).contains(&link));
        wait_for_state(&lab.switches[to], &lab.switches[from].name, "silent");
        lab.apply(Action::Restore { link }).unwrap();
        lab.settle().unwrap();
    }
    assert_flows_without_duplicates(stream);
}

#[test]
fn tcp_survives_cuts_until_one_path_is_left() {
    let lab = mesh().start();
    let connection = Connection::open(&lab.hosts[0], &lab.hosts[1], lab.hosts[1].ip);
    let stream = lab.stream(0, Destination::Host(1), 500).unwrap();
    let mut whole: Vec<usize> = (0..lab.topology.links.len()).collect();
    loop {
        let is_spare = |link: &usize| are_joined(&lab, whole.iter().filter(|other| *other != link));
        let Some(link) = path(&lab).into_iter().find(is_spare) else {
            break;
        };
        connection.transfer(10, || lab.apply(Action::Cut { link }).unwrap());
        whole.retain(|other| *other != link);
    }
    assert!(whole.len() <= 6, "{whole:?}");
    assert_flows_without_duplicates(stream);
    assert_eq!(repairs(&lab, "/fuse_blown"), 0);
}

/// Whether these links join the two hosts.
fn are_joined<'a>(lab: &Lab, links: impl Iterator<Item = &'a usize>) -> bool {
    let mut island: Vec<usize> = (0..lab.switches.len()).collect();
    for &link in links {
        let [kept, merged] = lab.topology.links[link].ends.map(|end| island[end]);
        island
            .iter_mut()
            .filter(|island| **island == merged)
            .for_each(|island| *island = kept);
    }
    island[lab.topology.hosts[0].switch] == island[lab.topology.hosts[1].switch]
}

#[test]
fn tshark_decodes_the_frames_of_a_repair() {
    let lab = network(generate::ring(3), &[0, 1]).start();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    pin_neighbours(&lab);
    // The third switch hears the search from one side and the answer from the other.
    let mut taps = [2, 1].map(|link| tap(&lab, 2, link));
    lab.apply(Action::Cut { link: 0 }).unwrap();
    Datagrams::open(&lab.hosts[0], &lab.hosts[1]).carry(1, 100);

    let mut frames = Vec::new();
    for (side, kind) in [
        (0, Kind::PathFail),
        (1, Kind::PathRequest),
        (1, Kind::Hello),
    ] {
        let is_wanted = |frame: &[u8]| frame[12..16] == [0x88, 0xb5, 0, kind as u8];
        frames.extend(taps[side].receive_until(is_wanted).unwrap().pop());
    }
    frames.push(frames[0][..30].to_vec());
    let fields =
        "_ws.col.Info swerve.source swerve.switch_name swerve.port_name _ws.expert.message";
    let lines = tshark::fields(&frames, "swerve", fields);
    let (source, host) = (lab.hosts[0].mac, lab.hosts[1].mac);
    assert_eq!(
        lines[0],
        format!("Path Fail for {host} in VLAN 1\t{source}\t\t\t")
    );
    assert_eq!(
        lines[1],
        format!("Path Request for {host} in VLAN 1\t\t\t\t")
    );
    assert_eq!(lines[2], "Hello\t\ts2\ts3\t");
    assert!(lines[3].ends_with("Truncated"), "{lines:?}");
    let trailer = "swerve.removals swerve.first_vlan swerve.last_vlan swerve.ageing swerve.item";
    assert_eq!(
        tshark::fields(&frames[2..3], "swerve", trailer),
        ["0\t1\t1\t300\t1,2,3,4,5,0"]
    );
}
