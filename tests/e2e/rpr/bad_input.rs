//! Frames, cabling and settings that a ring must refuse, count or raise an alarm for.

use swerve_dataplane::feature::rpr::{Header, Kind, Ringlet};
use swerve_lab::netns::{Switch, wait_until};

use super::{address, ring, start, status, tap, wait_for_status};
use crate::support::counters::{Counters, assert_dropped};
use crate::support::{Configure, Wires, broadcast, lone_switch, station};

fn wait_for_alarm(switch: &Switch, alarm: &str) {
    wait_for_status(switch, alarm, |ring| ring["alarms"][0] == alarm);
}

#[test]
fn bad_frames_are_counted_and_a_stray_one_dies() {
    let lab = start(ring(3, ""), 3);
    let (mut wires, span, next) = (Wires::of(&lab), tap(&lab, 0, 0), &lab.switches[1]);
    let client = broadcast(station(1));
    let stray = |ringlet, ttl| Header::new(Kind::Data, station(8), ringlet, ttl).to(station(9));
    let mut damaged = stray(Ringlet::East, 5).frame(&client);
    damaged[3] ^= 0x10;
    let returned = Header {
        source: address(next),
        ..stray(Ringlet::East, 5)
    };
    for (reason, frame) in [
        ("ring-header", damaged),
        ("ring-header", client.clone()),
        ("ring-ttl", stray(Ringlet::East, 0).frame(&client)),
        ("ring-ttl", stray(Ringlet::East, 1).frame(&client)),
        ("ring-ttl", returned.frame(&client)),
        ("ring-miscabled", stray(Ringlet::West, 5).frame(&client)),
    ] {
        assert_dropped(next, reason, 1, || span.send(&frame).unwrap());
    }
    // Neither of its stations exists, so it goes round 85 times.
    assert_dropped(&lab.switches[0], "ring-ttl", 1, || {
        span.send(&stray(Ringlet::East, 255).frame(&client))
            .unwrap();
    });
    wires.assert_quiet();

    // From a host, even a ring's own control frame is only data.
    let body = [0, 0, 0, 7, 0, 0, 0, 0, 0, 1, 0, 0, 0];
    let forged = Header::new(Kind::Keepalive, lab.hosts[0].mac, Ringlet::East, 1).frame(&body);
    wires.carry(0, &forged, &[1, 2]);
    assert!(
        lab.switches
            .iter()
            .all(|switch| status(switch)["state"] == "whole")
    );
    lab.switches.iter().for_each(Counters::wait_until_balanced);
}

#[test]
fn miscabling_raises_an_alarm_at_both_ends() {
    let mut topology = ring(3, "");
    topology.overlay_packet_ring(1, &"west = 's3'\neast = 's1'".parse().unwrap());
    let lab = topology.start();
    lab.switches
        .iter()
        .for_each(|switch| wait_for_alarm(switch, "miscabled"));
    assert_eq!(status(&lab.switches[1])["state"], "alone");
    let logged = || Ok(lab.switches[1].log().contains("join each east port"));
    wait_until("the remedy to be logged", logged).unwrap();
}

#[test]
fn stations_with_one_address_raise_an_alarm() {
    let mut topology = ring(4, "");
    for twin in [0, 2] {
        let settings = &mut topology.switches[twin].settings;
        settings.insert("address".into(), station(5).to_string().into());
    }
    let lab = topology.start();
    for twin in [0, 2] {
        wait_for_alarm(&lab.switches[twin], "duplicate-address");
    }
}

#[test]
fn a_port_too_small_for_the_header_is_refused_with_the_mtu_that_it_needs() {
    let switch = lone_switch(
        "port = [{ name = 'west', interface = 'eth0' }, { name = 'east', interface = 'eth1' }]\n\
         rpr = [{ west = 'west', east = 'east', bridging = 'enhanced' }]",
    );
    switch.start().unwrap();
    assert!(!switch.wait().unwrap().success());
    assert!(
        switch.log().contains("\"eth0\" mtu 1528"),
        "{}",
        switch.log()
    );
}
