//! Which frames a switch passes, and in what form: VLANs, sizes and special addresses.

use swerve_dataplane::{MacAddress, MeshSettings, Vlan};
use swerve_lab::netns::{Lab, Switch, Tap, frame, wait_until};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

pub const DOT1Q: u16 = 0x8100;
const DOT1AD: u16 = 0x88a8;
pub const TRUNK: &str = "trunk_vlans = [10, '20-29']\nnative_vlan = 1";

#[test]
fn known_unicast_is_not_flooded() {
    let lab = one_switch(3).start();
    let mut wires = Wires::of(&lab);
    let (a, b) = (host_mac(0), host_mac(1));
    wires.carry(0, &data(b, a), &[1, 2]);
    wires.carry(1, &data(a, b), &[0]);
    wires.carry(0, &data(b, a), &[1]);
    assert_dropped(&lab.switches[0], "same-port", 1, || {
        wires.send(0, &data(a, station(1)))
    });
    wires.assert_quiet();
}

#[test]
fn vlans_stay_apart_and_learn_apart() {
    let mut topology = network(generate::line(2), &[0, 0, 1, 1]);
    for (host, vlan) in topology.hosts.iter_mut().zip([10, 20, 10, 20]) {
        host.vlan = Vlan::new(vlan);
    }
    let lab = topology.start();
    let mut wires = Wires::of(&lab);
    let twin = station(1);
    wires.carry(0, &broadcast(twin), &[2]);
    wires.carry(1, &broadcast(twin), &[3]);
    wires.carry(2, &data(twin, host_mac(2)), &[0]);
    wires.carry(3, &data(twin, host_mac(3)), &[1]);
    // Known only in VLAN 10, so in VLAN 20 it is searched for and then flooded.
    wires.carry(1, &data(host_mac(2), twin), &[3]);
}

#[test]
fn tags_and_priorities_cross_trunks_unchanged() {
    let lab = one_switch(3)
        .with_port(0, TRUNK)
        .with_port(1, TRUNK)
        .with_port(2, "access_vlan = 10")
        .start();
    let mut wires = Wires::of(&lab);
    let priority_and_drop_eligible = 0xb000;
    let new = || broadcast(host_mac(0));

    wires.carry(
        0,
        &tagged(&new(), DOT1Q, priority_and_drop_eligible | 25),
        &[1],
    );
    let provider_tagged = tagged(
        &tagged(&new(), DOT1Q, 0x5007),
        DOT1AD,
        priority_and_drop_eligible | 10,
    );
    wires.carry(0, &provider_tagged, &[1]);
    for inner in [
        new(),
        tagged(&new(), DOT1Q, 0x7063),
        tagged(&new(), DOT1AD, 0x7063),
    ] {
        let outer = tagged(&inner, DOT1Q, priority_and_drop_eligible | 10);
        wires.carry_as(0, &outer, &[(1, &outer), (2, &inner)]);
    }
    let untagged = data(host_mac(0), host_mac(2));
    wires.carry_as(2, &untagged, &[(0, &tagged(&untagged, DOT1Q, 10))]);
}

#[test]
fn foreign_vlans_are_neither_forwarded_nor_learnt() {
    let lab = one_switch(3)
        .with_port(0, "access_vlan = 10")
        .with_port(1, "trunk_vlans = [10]")
        .with_port(2, "trunk_vlans = ['1-4094']")
        .start();
    let mut wires = Wires::of(&lab);
    assert_dropped(&lab.switches[0], "vlan-filter", 6, || {
        for (host, vlan) in [(0, 30), (0, 4095), (1, 30), (1, 4095), (2, 4095)] {
            wires.send(host, &tagged(&broadcast(station(1)), DOT1Q, vlan));
        }
        wires.send(1, &broadcast(station(1)));
    });
    wires.assert_quiet();
    assert_eq!(lab.switches[0].rows("mac").unwrap().len(), 0);
}

/// Frames of `mtu` bytes pass from one host to another, tagged or not, and longer ones are counted.
pub fn assert_mtu_holds(switch: &Switch, wires: &mut Wires, [from, to]: [usize; 2], mtu: usize) {
    // Each way has stations of its own.
    let [sender, receiver] = [0, 1].map(|end| station(2 * from as u16 + end));
    wires.carry(to, &broadcast(receiver), &[from]);
    wires.carry(to, &tagged(&broadcast(receiver), DOT1Q, 10), &[from]);
    for destination in [receiver, MacAddress::BROADCAST] {
        let forms = |length| {
            let untagged = padded(destination, sender, length);
            [tagged(&untagged, DOT1Q, 10), untagged]
        };
        assert_dropped(switch, "oversize", 2, || {
            forms(mtu + 1)
                .iter()
                .for_each(|frame| wires.send(from, frame))
        });
        for frame in forms(mtu).iter().chain(&forms(46)) {
            wires.carry(from, frame, &[to]);
        }
    }
}

#[test]
fn the_mtu_of_either_port_is_the_limit() {
    for (narrow, mtu) in [(0, 1500), (1, 1500), (1, 9000)] {
        let topology = one_switch(2).with_port(1 - narrow, TRUNK);
        let lab = topology
            .with_port(narrow, &format!("{TRUNK}\nmtu = {mtu}"))
            .start_with_mtu(9500);
        assert_mtu_holds(&lab.switches[0], &mut Wires::of(&lab), [0, 1], mtu);
    }
}

#[test]
fn an_interface_brings_its_own_mtu() {
    let lab = one_switch(2)
        .with_port(0, TRUNK)
        .with_port(1, TRUNK)
        .start_with_mtu(9500);
    let mut wires = Wires::of(&lab);
    let largest = padded(MacAddress::BROADCAST, host_mac(0), 9500);
    wires.carry(0, &largest, &[1]);
    wires.carry(0, &tagged(&largest, DOT1Q, 10), &[1]);
}

/// A switch on two of DPDK's tap devices, and the kernel's ends of them.
fn on_taps(settings: &str) -> (Switch, Wires) {
    let port = |index| {
        format!(
            "[[port]]\nname = 'p{index}'\nvdev = 'net_tap{index},iface=tap{index}'\n{settings}\n"
        )
    };
    let switch = lone_switch(&(port(0) + &port(1)));
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
    let tap = |index| {
        wait_for_state(&switch, &format!("p{index}"), "edge");
        Tap::open(&switch.namespace, &format!("tap{index}")).unwrap()
    };
    let wires = Wires::on(vec![tap(0), tap(1)]);
    (switch, wires)
}

#[test]
fn the_mtu_holds_on_a_dpdk_driver() {
    let (switch, mut wires) = on_taps(&format!("{TRUNK}\nmtu = 1400"));
    switch
        .namespace
        .run("ip link set dev tap0 mtu 1500")
        .unwrap();
    assert_mtu_holds(&switch, &mut wires, [0, 1], 1400);
}

/// A veth discards these itself, so they go in by a tap device.
#[test]
fn frames_cut_short_in_their_tag_are_counted() {
    let (switch, mut wires) = on_taps(TRUNK);
    let whole = tagged(&broadcast(host_mac(0)), DOT1Q, 10);
    assert_dropped(&switch, "runt", 4, || {
        (14..18).for_each(|length| wires.send(0, &whole[..length]))
    });
    wires.carry(0, &whole, &[1]);
}

#[test]
fn large_floods_reach_access_and_trunk_ports_intact() {
    let mut topology = one_switch(6).with_port(2, TRUNK).with_port(3, TRUNK);
    topology
        .hosts
        .iter_mut()
        .for_each(|host| host.vlan = Vlan::new(10));
    let lab = topology.start_with_mtu(9000);
    let switch = &lab.switches[0];
    let mut wires = Wires::of(&lab);
    wires.0.truncate(5);
    lab.hosts[5].namespace.set_link("eth0", false).unwrap();
    wait_for_state(switch, "h6", "down");
    let idle = Counters::of(switch).buffers_in_use();

    let sizes = [46, 1500, 2030, 2049, 4100, 9000];
    let large = sizes.map(|length| padded(MacAddress::BROADCAST, host_mac(0), length));
    for untagged in large.into_iter().chain(fragments(&lab)) {
        let with_tag = tagged(&untagged, DOT1Q, 10);
        wires.carry_as(
            0,
            &untagged,
            &[
                (1, &untagged),
                (2, &with_tag),
                (3, &with_tag),
                (4, &untagged),
            ],
        );
    }
    Counters::wait_until_idle(switch, idle);
}

/// Both halves of one IPv4 datagram, which a switch must not put together.
fn fragments(lab: &Lab) -> [Vec<u8>; 2] {
    let more_fragments = 0x2000;
    [more_fragments, 1480 / 8].map(|place: u16| {
        let [_, _, high, low] = lab.hosts[0].ip.octets();
        let mut words = [
            0x4500,
            1500,
            7,
            place,
            0x40fd,
            0,
            0x0a00,
            u16::from_be_bytes([high, low]),
            0x0a00,
            0xfffe,
        ];
        let sum: u32 = words.iter().copied().map(u32::from).sum();
        words[5] = !((sum % 0xffff) as u16);
        let packet: Vec<u8> = words
            .iter()
            .flat_map(|word| word.to_be_bytes())
            .chain([place as u8; 1480])
            .collect();
        frame(MacAddress::BROADCAST, host_mac(0), 0x0800, &packet)
    })
}

#[test]
fn impossible_sources_are_dropped() {
    let lab = one_switch(2).start();
    let mut wires = Wires::of(&lab);
    let sources = [
        MacAddress([0; 6]),
        MacAddress::BROADCAST,
        MacAddress([1, 0, 0x5e, 0, 0, 1]),
    ];
    assert_dropped(&lab.switches[0], "bad-source", 3, || {
        sources
            .iter()
            .for_each(|source| wires.send(0, &broadcast(*source)))
    });
    wires.assert_quiet();
    assert_eq!(lab.switches[0].rows("mac").unwrap().len(), 0);
}

#[test]
fn link_local_frames_stop_and_bpdus_pass() {
    let lab = network(generate::ring(3), &[0, 1, 2]).start();
    let mut wires = Wires::of(&lab);
    let reserved = |last| MacAddress([0x01, 0x80, 0xc2, 0, 0, last]);
    assert_dropped(&lab.switches[0], "link-local", 15, || {
        (1..16).for_each(|last| wires.send(0, &data(reserved(last), host_mac(0))))
    });
    let bpdu = [&[0x42, 0x42, 0x03][..], &[0; 35]].concat();
    wires.carry(
        0,
        &frame(reserved(0), host_mac(0), bpdu.len() as u16, &bpdu),
        &[1, 2],
    );
    wires.carry(0, &data(reserved(0x10), host_mac(0)), &[1, 2]);
}

#[test]
fn malformed_control_frames_are_counted_and_change_nothing() {
    let lab = one_switch(2).start();
    let mut wires = Wires::of(&lab);
    let mesh = MeshSettings::default();
    let bodies: [&[u8]; 3] = [&[], &[1], &[0xee; 46]];
    for body in bodies {
        wires.send(0, &frame(mesh.group, host_mac(0), mesh.ether_type, body));
    }
    wait_until("the frames to be counted", || {
        let ignored = &lab.switches[0].show("repair")?["ignored"];
        Ok(ignored["malformed"] == 2 && ignored["unknown_version"] == 1)
    })
    .unwrap();
    wires.carry(0, &broadcast(host_mac(0)), &[1]);
}
