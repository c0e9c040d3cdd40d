//! Hairpin ports, isolated ports and link-local groups.

use super::mesh::marked;
use super::*;

fn group(digit: u8) -> MacAddress {
    MacAddress([1, 0x80, 0xc2, 0, 0, digit])
}

fn lldp(source: u8, number: u8) -> Vec<u8> {
    let mut frame = frame(source, group(0x0e), number);
    frame[12..14].copy_from_slice(&[0x88, 0xcc]);
    frame
}

#[test]
fn only_an_edge_port_with_hairpin_sends_frames_back() {
    let mut rig = Rig::with("eer", 64, |it| {
        (it.ports[0].hairpin, it.ports[2].hairpin) = (true, true)
    });
    rig.introduce(&[(1, 0), (2, 0), (3, 1), (4, 1), (5, 2), (6, 2)]);
    for number in 1..3 {
        assert_eq!(rig.ports_for(0, &frame(1, ALL, number)), [0, 1, 2]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(9), number)), [0, 1, 2]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(2), number)), [0]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(1), number)), []);
        assert_eq!(rig.ports_for(1, &frame(3, mac(4), number)), []);
        assert_eq!(rig.ports_for(2, &frame(5, mac(6), number)), []);
        assert_eq!(rig.ports_for(2, &frame(5, ALL, number)), [0, 1]);
    }
    rig.change(|it| it.ports[0].hairpin = false);
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 3)), [1, 2]);
}

#[test]
fn what_the_mesh_has_held_or_flooded_goes_back_by_a_hairpin_port() {
    let mut rig = Rig::with("ecc", 64, |it| {
        it.ports.iter_mut().for_each(|it| it.hairpin = true)
    });
    rig.bridge.flush(PortId(0));
    let held = frame(1, mac(2), 0);
    assert_eq!(rig.feed(0, &[&held]), []);
    assert_eq!(rig.feed(0, &[&frame(2, ALL, 0)])[0], (0, held));

    let unfound = frame(1, mac(9), 0);
    assert_eq!(rig.feed(0, &[&unfound]), []);
    let flood = marked(unfound.clone());
    assert_eq!(
        rig.wait(1000),
        [(0, unfound), (1, flood.clone()), (2, flood)]
    );

    let far = frame(1, mac(8), 0);
    assert_eq!(
        rig.feed(1, &[&marked(far.clone())]),
        [(0, far.clone()), (2, marked(far))]
    );
}

#[test]
fn isolated_ports_reach_all_but_each_other() {
    let mut rig = Rig::with("eee", 64, |it| {
        (it.ports[0].isolated, it.ports[1].isolated) = (true, true)
    });
    rig.introduce(&[(1, 0), (2, 1), (3, 2)]);
    for number in 1..3 {
        assert_eq!(rig.ports_for(0, &frame(1, ALL, number)), [2]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(9), number)), [2]);
        assert_eq!(rig.ports_for(0, &frame(1, mac(2), number)), []);
        assert_eq!(rig.ports_for(0, &frame(1, mac(3), number)), [2]);
        assert_eq!(rig.ports_for(2, &frame(3, mac(2), number)), [1]);
        assert_eq!(rig.ports_for(2, &frame(3, ALL, number)), [0, 1]);
    }
    rig.bridge.set_mode(PortId(2), PortMode::Down);
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 3)), []);
    assert_eq!(rig.drops(DropReason::Isolated), 3);
    rig.change(|it| it.ports[1].isolated = false);
    assert_eq!(rig.ports_for(0, &frame(1, mac(2), 3)), [1]);
}

#[test]
fn the_mesh_brings_no_isolated_hosts_frame_to_another() {
    let mut rig = Rig::with("eec", 64, |it| {
        (it.ports[0].isolated, it.ports[1].isolated) = (true, true)
    });
    rig.introduce(&[(1, 0), (2, 1)]);
    assert_eq!(rig.feed(2, &[&frame(1, mac(2), 0)]), []);
    for to in [2, 9] {
        assert_eq!(rig.feed(2, &[&marked(frame(1, mac(to), 1))]), []);
    }
    rig.feed(0, &[&frame(1, mac(8), 0)]);
    assert_eq!(rig.wait(1000), [(2, marked(frame(1, mac(8), 0)))]);
}

#[test]
fn a_listed_group_passes_between_the_ports_that_list_it_and_core_ports() {
    let mut rig = Rig::with("eeec", 64, |it| {
        (
            it.ports[0].forward_link_local,
            it.ports[1].forward_link_local,
        ) = (0x400e, 0x400a);
    });
    for number in 0..2 {
        assert_eq!(rig.ports_for(0, &frame(1, group(3), number)), [1, 3]);
        assert_eq!(rig.ports_for(0, &frame(1, group(2), number)), [3]);
        assert_eq!(rig.ports_for(3, &frame(4, group(0x0e), number)), [0, 1]);
        assert_eq!(rig.ports_for(0, &frame(1, group(0), number)), [1, 2, 3]);
        for (port, digit) in [(0, 1), (0, 4), (2, 3), (3, 4)] {
            assert_eq!(
                rig.ports_for(port, &frame(port + 1, group(digit), number)),
                []
            );
        }
    }
    rig.bridge.set_mode(PortId(3), PortMode::Edge);
    assert_eq!(rig.ports_for(0, &frame(1, group(2), 2)), []);
    assert_eq!(rig.drops(DropReason::LinkLocal), 9);
}

#[test]
fn forwarded_lldp_is_heard_too_and_keeps_off_core_ports() {
    let mut rig = Rig::with("eec", 64, |it| {
        it.hears_lldp = true;
        (
            it.ports[0].forward_link_local,
            it.ports[1].forward_link_local,
        ) = (0x4000, 0x4000);
    });
    for number in 0..3 {
        assert_eq!(rig.ports_for(0, &lldp(1, number)), [1]);
    }
    assert_eq!(rig.ports_for(2, &lldp(3, 0)), []);
    assert_eq!(rig.wires.punted, 4);
}
