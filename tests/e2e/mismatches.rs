//! Links whose ends differ in their VLANs or their MTU, and a hello that no switch has sent.

use serde_json::{Value, json};
use swerve_dataplane::Vlan;
use swerve_lab::netns::{Switch, frame, wait_until};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::assert_dropped;
use crate::support::*;

fn wait_for_mismatches(switch: &Switch, expected: Value) {
    wait_until(&format!("{} to show {expected}", switch.name), || {
        Ok(switch.show("neighbours")?[0]["mismatches"] == expected)
    })
    .unwrap();
}

fn mismatch(setting: &str, here: &str, there: &str) -> Value {
    json!([{ "setting": setting, "here": here, "there": there }])
}

#[test]
fn different_native_vlans_close_those_two_until_they_are_mended() {
    let mut topology = network(generate::line(2), &[0, 0, 0, 1, 1, 1]);
    for (host, vlan) in topology.hosts.iter_mut().zip([1, 20, 30].repeat(2)) {
        host.vlan = Vlan::new(vlan);
    }
    let lab = topology.start();
    let (switches, mut wires) = (&lab.switches, Wires::of(&lab));
    switches[1].ask("port trunk s1 1,30 --native 20").unwrap();
    wait_for_mismatches(&switches[0], mismatch("native-vlan", "1", "20"));
    wait_for_mismatches(&switches[1], mismatch("native-vlan", "20", "1"));
    for (host, reached) in [&[][..], &[], &[5], &[], &[], &[2]].into_iter().enumerate() {
        wires.carry(host, &broadcast(host_mac(host)), reached);
    }
    let table = switches[0].ask("show neighbours").unwrap();
    assert!(table.contains("native-vlan: 1 here, 20 there"), "{table}");
    let is_warning = |line: &str| {
        let words = [
            "WARN",
            "1 here and 20 at",
            "same native_vlan",
            "port=\"s2\"",
        ];
        words.iter().all(|it| line.contains(it))
    };
    wait_until("a warning", || {
        Ok(switches[0].log().lines().any(is_warning))
    })
    .unwrap();

    switches[0].ask("port trunk s2 1,30 --native 20").unwrap();
    (switches.iter()).for_each(|switch| wait_for_mismatches(switch, json!([])));
    for host in 0..3 {
        ping(&lab.hosts[host], lab.hosts[host + 3].ip, "");
    }
}

#[test]
fn the_sender_drops_as_oversize_what_a_neighbour_or_a_host_cannot_take() {
    let lab = network(generate::line(2), &[0, 1, 0]).start_with_mtu(9000);
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    (lab.switches[1].namespace.run("ip link set eth0 mtu 1500")).unwrap();
    (lab.hosts[2].namespace.run("ip link set eth0 mtu 1500")).unwrap();
    wait_for_mismatches(switch, mismatch("mtu", "9000", "1500"));
    for (host, others) in [(1, [0, 2]), (2, [0, 1])] {
        wires.carry(host, &broadcast(host_mac(host)), &others);
        let sized = |length| padded(host_mac(host), host_mac(0), length);
        wires.carry(0, &sized(1500), &[host]);
        assert_dropped(switch, "oversize", 1, || wires.send(0, &sized(8000)));
    }
    assert_eq!(counters::Counters::of(switch).dropped("tx-full"), 0);
    wait_until("a warning", || Ok(switch.log().contains("MTU mismatch"))).unwrap();
}

#[test]
fn jumbo_frames_leave_a_link_that_has_become_too_narrow_for_a_longer_way() {
    let lab = network(generate::ring(3), &[0, 1])
        .with(PATIENT_REPAIR)
        .start_with_mtu(9000);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    (lab.switches[1].namespace.run("ip link set eth0 mtu 1500")).unwrap();
    wait_for_mismatches(&lab.switches[0], mismatch("mtu", "9000", "1500"));
    ping(&lab.hosts[0], lab.hosts[1].ip, "-M do -s 8000");
    assert_eq!(lab.path(0, 1).unwrap().unwrap().len(), 2);
}

#[test]
fn a_port_serves_its_silent_host_again_after_a_hello_with_an_interval_of_an_hour() {
    let lab = one_switch(2).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let hello = [
        &[0, 2, 1, 0][..],
        &station(1).0,
        &[0, 0, 0, 0, 0, 7, 0, 0, 0, 0],
        &3_600_000_000_u32.to_be_bytes(),
        &[0; 24],
    ];
    wires.send(0, &frame(station(1), station(1), 0x88b5, &hello.concat()));
    wait_until("a greeting", || Ok(switch.log().contains("greeting"))).unwrap();
    wait_for_state(switch, "h1", "edge");
    wires.carry(1, &broadcast(host_mac(1)), &[0]);
}
