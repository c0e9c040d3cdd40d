//! Hosts' frames on working and broken rings.

use std::time::Duration;

use serde_json::Value;
use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Tap};
use swerve_lab::topology::{Action, Destination};

use super::{address, ring, start, status, tap, wait_for_ring, wait_for_status};
use crate::support::counters::Counters;
use crate::support::{
    Configure, Wires, assert_flows_without_duplicates, broadcast, data, padded, ping, tagged,
};

const AGEING: Duration = Duration::from_secs(3);

fn station_of(ring: &Value, client: MacAddress) -> Option<MacAddress> {
    let mut clients = ring["clients"].as_array().unwrap().iter();
    let entry = clients.find(|entry| entry["mac"] == client.to_string())?;
    entry["station"].as_str()?.parse().ok()
}

/// Station 0 is basic, and host 1 talks only to host 0. Returns where station 2 has host 1: after
/// its first frame, and after each of two ageing periods.
fn learning_of_a_bystander(fnt_count: u8) -> (Lab, Vec<Option<MacAddress>>) {
    let settings = format!("fnt_count = {fnt_count}");
    let mut topology = ring(3, &settings).with(&format!("mac.ageing = '{AGEING:?}'"));
    topology.overlay_packet_ring(0, &"bridging = 'basic'".parse().unwrap());
    let lab = start(topology, 3);
    let (basic, client) = (lab.hosts[0].mac, lab.hosts[1].mac);
    let asking = lab.stream(0, Destination::Host(1), 20).unwrap();
    asking.wait_for_frames(1).unwrap();
    let look = || {
        if fnt_count > 0 {
            wait_for_status(&lab.switches[2], "the client", |it| {
                station_of(it, client).is_some()
            });
        }
        station_of(&status(&lab.switches[2]), client)
    };

    let (first, mut receiver) = (data(basic, client), lab.hosts[0].tap().unwrap());
    lab.hosts[1].tap().unwrap().send(&first).unwrap();
    receiver.receive_until(|frame| frame == first).unwrap();
    let mut seen = vec![look()];
    let talking = lab.stream(1, Destination::Host(0), 100).unwrap();
    for _ in 0..2 {
        std::thread::sleep(AGEING + AGEING / 10);
        seen.push(look());
    }
    assert_flows_without_duplicates(talking);
    asking.stop().unwrap();
    assert_eq!(
        status(&lab.switches[0])["clients"],
        Value::Array(Vec::new())
    );
    (lab, seen)
}

#[test]
fn fnt_teaches_a_bystander_from_the_first_frame_and_across_ageing() {
    let (lab, seen) = learning_of_a_bystander(1);
    assert_eq!(seen, [Some(address(&lab.switches[1])); 3]);
    let counters = Counters::of(&lab.switches[1]);
    assert!(counters.event("ring-directed") > 5 * counters.event("ring-flooded"));
}

#[test]
fn without_fnt_a_bystander_learns_nothing() {
    assert_eq!(learning_of_a_bystander(0).1, [None; 3]);
}

/// How often `frame` has crossed each span, by the kernel's word.
fn crossings(taps: &mut [[Tap; 2]], frame: &[u8]) -> Vec<usize> {
    let count = |tap: &mut Tap| {
        let arrived = std::iter::from_fn(|| tap.receive(Duration::ZERO).unwrap());
        arrived.filter(|it| it.bytes.ends_with(frame)).count()
    };
    taps.iter_mut()
        .map(|ends| ends.iter_mut().map(count).sum())
        .collect()
}

#[test]
fn unicast_takes_the_shorter_way_and_floods_arrive_once_whole_or_broken() {
    let lab = start(ring(5, "fnt_count = 0\nwait_to_restore = '1s'"), 5);
    let (mut wires, mac) = (Wires::of(&lab), |host: usize| lab.hosts[host].mac);
    let mut check = |to_third: [usize; 5], to_fourth: [usize; 5], spans: &[usize]| {
        for from in 0..5 {
            let others: Vec<usize> = (0..5).filter(|host| *host != from).collect();
            wires.carry(from, &broadcast(mac(from)), &others);
        }
        let ends = |link: &usize| [0, 1].map(|end| tap(&lab, *link, end));
        let mut taps: Vec<_> = spans.iter().map(ends).collect();
        for (to, expected) in [(2, to_third), (3, to_fourth)] {
            let frame = padded(mac(to), mac(0), 1500);
            wires.carry(0, &frame, &[to]);
            let expected: Vec<_> = spans.iter().map(|link| expected[*link]).collect();
            assert_eq!(crossings(&mut taps, &frame), expected, "to host {to}");
        }
    };
    check([1, 1, 0, 0, 0], [0, 0, 0, 1, 1], &[0, 1, 2, 3, 4]);
    lab.apply(Action::Cut { link: 1 }).unwrap();
    wait_for_ring(&lab.switches, "broken");
    check([0, 0, 1, 1, 1], [0, 0, 0, 1, 1], &[0, 2, 3, 4]);
    lab.apply(Action::Restore { link: 1 }).unwrap();
    wait_for_ring(&lab.switches, "whole");
    check([1, 1, 0, 0, 0], [0, 0, 0, 1, 1], &[0, 1, 2, 3, 4]);

    for (option, hops) in [("", 2), ("--ringlet west", 3)] {
        let reply = lab.switches[0]
            .ask(&format!("rpr echo s3 {option}"))
            .unwrap();
        assert!(reply.contains(&format!("hops {hops},")), "{reply}");
    }
    let refusal = lab.switches[0].ask("rpr echo s9").unwrap_err().to_string();
    assert!(refusal.contains("show rpr"), "{refusal}");
    let shown = lab.switches[0].ask("show rpr").unwrap();
    assert!(
        shown.contains(&mac(4).to_string()) && shown.contains("FNT"),
        "{shown}"
    );
    lab.switches.iter().for_each(Counters::wait_until_balanced);
}

#[test]
fn full_sized_tagged_frames_cross_unchanged() {
    let trunk = "trunk_vlans = [10]\nnative_vlan = 1";
    let mut topology = ring(3, "").with_port(0, trunk).with_port(1, trunk);
    for (switch, west) in ["s3", "s1", "s2"].into_iter().enumerate() {
        topology.switches[switch]
            .ports
            .insert(west.into(), trunk.parse().unwrap());
    }
    let lab = start(topology, 3);
    let (mut wires, [a, b]) = (Wires::of(&lab), [0, 1].map(|host| lab.hosts[host].mac));
    for (from, to, source, destination) in [(0, 1, a, b), (1, 0, b, a), (1, 0, b, a)] {
        wires.carry(
            from,
            &tagged(&padded(destination, source, 1500), 0x8100, 0xa00a),
            &[to],
        );
    }
}

#[test]
fn a_ring_hangs_off_a_mesh_and_both_survive_cuts() {
    let mut topology = ring(3, "");
    let [near, far] = [(); 2].map(|()| topology.add_switch());
    let mesh_links = [(0, far), (0, near), (near, far)].map(|(a, b)| topology.add_link(a, b));
    let host = topology.add_host(far);
    topology.hosts[host].silent = true;
    let lab = start(topology, 3);
    ping(&lab.hosts[host], lab.hosts[1].ip, "-s 1472");
    ping(&lab.hosts[2], lab.hosts[host].ip, "-s 3000");

    let unicast = [(host, 1), (1, host)].map(|(from, to)| (from, Destination::Host(to)));
    let flows = unicast
        .into_iter()
        .chain([1, host].map(|from| (from, Destination::Broadcast)));
    let streams: Vec<_> = flows
        .map(|(from, to)| lab.stream(from, to, 200).unwrap())
        .collect();
    for link in [0, mesh_links[0]] {
        streams
            .iter()
            .for_each(|stream| stream.wait_for_frames(50).unwrap());
        lab.apply(Action::Cut { link }).unwrap();
    }
    streams
        .into_iter()
        .for_each(assert_flows_without_duplicates);
}

#[test]
fn a_congested_span_tells_the_station_upstream_its_share() {
    let lab = start(ring(5, "span_megabits = 1"), 5);
    lab.hosts[2].announce().unwrap();
    let streams = [0, 1].map(|from| lab.stream(from, Destination::Host(2), 1500).unwrap());
    wait_for_status(&lab.switches[0], "half of the span", |ring| {
        let share = ring["spans"][0]["downstream_megabits"].as_f64();
        share.is_some_and(|share| (0.4..0.6).contains(&share))
    });
    streams
        .into_iter()
        .for_each(assert_flows_without_duplicates);
    for switch in &lab.switches[..2] {
        assert!(Counters::of(switch).dropped("ring-congested") > 0);
        Counters::wait_until_balanced(switch);
    }
}
