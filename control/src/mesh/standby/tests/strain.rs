//! Standby with more beacons than a switch may send, and with recorded frames.

use super::net::{Net, port, vlans};
use super::{ALL, PORTS, TRUNK, dual_homed};
use crate::mesh::Keys;
use crate::mesh::LinkState::{Edge, Standby};

const WIDE: &str = "trunk_vlans = ['1-600']";

#[test]
fn many_wide_trunks_that_start_together_all_open() {
    const PLAIN: usize = 8;
    let mut net = Net::default();
    for _ in 0..2 {
        let switch = net.add(&[WIDE; PLAIN + 1]);
        (0..PLAIN).for_each(|at| _ = net.attach(at, (switch, at)));
    }
    net.cables.push([(0, PLAIN), (1, PLAIN)]);
    net.run(800);
    for at in 0..PLAIN {
        assert_eq!([0, 1].map(|it| net.state((it, at))), [Edge, Standby]);
    }
}

#[test]
fn a_beacon_from_before_a_restart_opens_no_loop_under_a_key() {
    let mut net = dual_homed([WIDE; 2], ALL);
    let key = Keys::parse(b"a key for the tests").unwrap();
    let mut recorded = None;
    for _ in 0..2 {
        for (at, end) in PORTS.into_iter().enumerate() {
            net.set_carrier(end, false);
            for keys in [Keys::default(), key.clone()] {
                net.nodes[at].switch.set_mesh_keys(net.now, keys);
            }
        }
        net.run(1000);
        PORTS.iter().for_each(|end| net.set_carrier(*end, true));
        net.run(1500);
        let is_beacon = |(from, frame): &&(_, Vec<u8>)| *from == (1, 0) && frame[19] == 15;
        recorded = recorded.or(net.sent.iter().rev().find(is_beacon).cloned());
    }
    assert_eq!(PORTS.map(|end| net.state(end)), [Edge, Standby]);
    let (_, beacon) = recorded.unwrap();
    for _ in 0..10 {
        net.nodes[0].switch.handle_frame(net.now, port(0), &beacon);
        net.run_without_a_loop(500);
    }
}

#[test]
fn whoever_sees_a_waiting_ports_probe_cannot_block_its_other_vlans() {
    let mut net = dual_homed([TRUNK, "trunk_vlans = [20, 30]"], ALL);
    net.run(3000);
    let is_probe = |(from, frame): &&(_, Vec<u8>)| *from == (0, 1) && frame[15] == 16;
    let mut probe = net.sent.iter().rev().find(is_probe).unwrap().1.clone();
    // Its only word of VLANs, and then its claim.
    probe[58..66].copy_from_slice(&(1u64 << 30).to_be_bytes());
    for flags in 0..3 {
        probe[17] = flags;
        net.nodes[1].switch.handle_frame(net.now, port(1), &probe);
        assert_eq!(net.forwarding((1, 0)), vlans([30]), "{flags}");
    }
}
