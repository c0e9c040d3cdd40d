//! The signs of a loop that workers report, and the block that answers them.

use super::*;
use crate::feature::loops::Probe;

fn signs(rig: &mut Rig) -> Vec<(u8, LoopSign)> {
    let signs = rig
        .wires
        .reports
        .drain(..)
        .filter_map(|report| match report {
            Report::LoopSign { port, sign, .. } => Some((port.0, sign)),
            _ => None,
        });
    signs.collect()
}

fn probe(source: MacAddress, port: u8) -> Vec<u8> {
    let (port, sent, vlan) = (PortId(port), Time::from_nanos(7), Vlan::new(1));
    let group = MeshSettings::default().group;
    tagged(source, group, Some(1), &Probe { port, sent, vlan }.emit())
}

#[test]
fn echoes_and_many_repeats_are_reported_for_edge_ports_only() {
    let mut rig = Rig::new("eecr");
    let flood = frame(1, ALL, 0);
    (0..4).for_each(|port| _ = rig.feed(port, &[&flood]));
    let age = Duration::ZERO;
    assert_eq!(signs(&mut rig), [(1, LoopSign::Copy { age })]);
    rig.feed(0, &[&flood[..]; 7]);
    assert_eq!(signs(&mut rig), []);
    rig.feed(0, &[&flood[..]; 100]);
    assert_eq!(signs(&mut rig), [(0, LoopSign::Repeats)]);
    rig.feed(1, &[&flood[..]; 200]);
    assert!(signs(&mut rig).len() <= 25);
}

#[test]
fn a_probe_counts_only_at_the_port_that_sent_it_and_goes_no_further() {
    let mut rig = Rig::new("ee");
    for frame in [probe(SWITCH, 1), probe(mac(5), 0), probe(SWITCH, 0)] {
        assert_eq!(rig.ports_for(0, &frame), []);
    }
    let sent = Time::from_nanos(7);
    assert_eq!(signs(&mut rig), [(0, LoopSign::Probe { sent })]);
}

#[test]
fn a_probe_that_returns_in_another_vlan_counts_only_on_a_hairpin_port() {
    for hairpin in [false, true] {
        let mut rig = Rig::with("ee", 64, |settings| {
            settings.ports[0] = vlan_port(None, &[1, 2]);
            settings.ports[0].hairpin = hairpin;
        });
        let mut bridged = probe(SWITCH, 0);
        bridged[15] = 2;
        assert_eq!(rig.ports_for(0, &bridged), []);
        assert_eq!(signs(&mut rig).len(), usize::from(hairpin));
    }
}

#[test]
fn a_blocked_port_reports_another_ports_flood_only_if_it_keeps_coming() {
    let mut rig = Rig::new("ee");
    rig.introduce(&[(1, 0)]);
    rig.bridge.features.loops.set_blocked(PortId(1), true);
    for number in 1..10 {
        rig.feed(1, &[&frame(1, ALL, number)]);
    }
    assert_eq!(signs(&mut rig), []);
    for _ in 0..5 {
        rig.wait(300);
        rig.feed(1, &[&frame(1, ALL, 20), &frame(1, ALL, 21)]);
    }
    let age = Settings::DEFAULT_GUARD;
    assert_eq!(signs(&mut rig), [(1, LoopSign::Copy { age }); 3]);
}

#[test]
fn a_broadcast_probe_counts_and_ends_likewise() {
    let mut rig = Rig::new("eec");
    for source in [mac(5), SWITCH] {
        let mut frame = probe(source, 0);
        frame[..6].fill(0xff);
        frame[16..18].copy_from_slice(&MeshSettings::default().ether_type.to_be_bytes());
        assert_eq!(rig.ports_for(0, &frame), []);
    }
    assert!(matches!(signs(&mut rig)[..], [(0, LoopSign::Probe { .. })]));
}

#[test]
fn a_blocked_port_carries_no_data_even_for_a_static_host() {
    let mut rig = Rig::new("eee");
    rig.introduce(&[(1, 0), (2, 1)]);
    rig.bridge.add_static(host(3), PortId(1)).unwrap();
    rig.bridge.features.loops.set_blocked(PortId(1), true);
    for destination in [mac(2), mac(3), ALL] {
        assert_eq!(rig.ports_for(0, &frame(1, destination, 1)), [2]);
    }
    for source in [2, 3] {
        assert_eq!(rig.ports_for(1, &frame(source, mac(1), 1)), []);
    }
    rig.bridge.features.loops.set_blocked(PortId(1), false);
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 2)), [1, 2]);
}

#[test]
fn a_bpdu_guard_drops_and_reports_what_other_ports_pass() {
    let per_vlan = MacAddress([0x01, 0x00, 0x0c, 0xcc, 0xcc, 0xcd]);
    for group in [MacAddress::BRIDGE_GROUP, per_vlan] {
        let mut rig = Rig::with("ee", 64, |settings| settings.ports[1].bpdu_guard = true);
        rig.introduce(&[(1, 0), (2, 1)]);
        for number in 0..2 {
            assert_eq!(rig.ports_for(0, &frame(1, group, number)), [1]);
            assert_eq!(rig.ports_for(1, &frame(2, group, number)), []);
        }
        assert_eq!(rig.drops(DropReason::BpduGuard), 2);
        assert_eq!(signs(&mut rig), [(1, LoopSign::Bpdu); 2]);
    }
}
