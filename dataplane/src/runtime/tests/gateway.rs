//! A switch where a ring meets the mesh.

use super::mesh::marked;
use super::*;

/// Ports 0 and 1 are the ring's, and host 1 is beyond the first. Host 2 is beyond the core port 2.
fn gateway() -> Rig {
    let mut rig = Rig::new("rrcce");
    rig.introduce(&[(1, 0), (2, 2)]);
    rig
}

fn flush_ring(rig: &Rig) {
    (0..2).for_each(|port| rig.bridge.flush(PortId(port)));
}

/// Host 1's frame for host 2 has come back from the mesh and waits, and then the ring flushes.
fn gateway_holding_a_frame() -> Rig {
    let (mut rig, frame) = (gateway(), frame(1, mac(2), 0));
    assert_eq!(rig.ports_for(0, &frame), [2]);
    assert_eq!(rig.ports_for(2, &frame), []);
    flush_ring(&rig);
    rig
}

#[test]
fn a_floods_echo_is_dropped_though_its_host_has_come_by_the_other_ring_port_since() {
    let mut rig = gateway();
    assert_eq!(rig.ports_for(0, &frame(1, ALL, 1)), [1, 2, 3, 4]);
    flush_ring(&rig);
    assert_eq!(rig.ports_for(1, &frame(1, mac(2), 2)), [2]);
    assert_eq!(rig.ports_for(3, &frame(1, ALL, 1)), []);
    assert_eq!(rig.port_of(1), Some(1));
}

#[test]
fn a_flushed_hosts_frame_that_the_mesh_floods_stays_off_the_ring_and_does_not_lock_it_out() {
    let mut rig = gateway();
    flush_ring(&rig);
    let sent = rig.feed(3, &[&marked(frame(1, mac(9), 0))]);
    assert_eq!(Vec::from_iter(sent.iter().map(|it| it.0)), [2, 4]);
    assert_eq!(rig.ports_for(1, &frame(1, mac(2), 1)), [2]);
}

#[test]
fn nor_does_one_that_the_gateway_floods_when_repair_finds_nobody() {
    let mut rig = gateway_holding_a_frame();
    let sent = rig.wait(210);
    assert_eq!(Vec::from_iter(sent.iter().map(|it| it.0)), [2, 3, 4]);
    assert_eq!(rig.ports_for(1, &frame(1, ALL, 1)), [0, 2, 3, 4]);
}

#[test]
fn a_frame_that_waited_through_a_flush_of_its_source_is_not_sent_onto_the_ring() {
    let mut rig = gateway_holding_a_frame();
    let news = frame(2, ALL, 1);
    let sent = rig.feed(1, &[&news]);
    assert!(sent.iter().all(|(_, frame)| *frame == news), "{sent:?}");
    assert_eq!((rig.port_of(2), rig.drops(DropReason::Stale)), (Some(1), 1));
}

#[test]
fn nor_is_one_whose_source_has_spoken_since_the_block_moved() {
    let mut rig = gateway_holding_a_frame();
    rig.feed(0, &[&frame(1, ALL, 1)]);
    let ports = |sent: Sent| Vec::from_iter(sent.iter().map(|it| it.0));
    assert_eq!(ports(rig.wait(210)), [2, 3, 4]);
    assert_eq!(ports(rig.feed(3, &[&marked(frame(1, mac(9), 2))])), [2, 4]);
    // A frame that has not waited goes on round the ring, and in time so do those from the mesh.
    assert_eq!(ports(rig.feed(0, &[&frame(1, mac(2), 3)])), [1, 2, 3, 4]);
    rig.wait(50);
    let late = marked(frame(1, mac(9), 4));
    assert_eq!(ports(rig.feed(3, &[&late])), [1, 2, 4]);
}
