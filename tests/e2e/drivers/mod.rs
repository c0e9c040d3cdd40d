//! Each of DPDK's virtual devices: real traffic, frame sizes, lost carriers and crashes.

mod rig;

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Switch, wait_until};
use swerve_lab::topology::host_mac;

use crate::frames::{DOT1Q, assert_mtu_holds};
use crate::support::counters::Counters;
use crate::support::sockets::Connection;
use crate::support::*;
use rig::{Driver, Rig};

fn assert_floods_reach_all(rig: &Rig) {
    let mut wires = rig.wires();
    for from in 0..rig.hosts.len() {
        let others: Vec<_> = (0..rig.hosts.len()).filter(|to| *to != from).collect();
        let largest = padded(MacAddress::BROADCAST, host_mac(from), 1500);
        wires.carry(from, &tagged(&largest, DOT1Q, 10), &others);
    }
}

/// `scripts/memcheck` runs this one under valgrind.
#[test]
fn floods_and_tcp_cross_every_driver() {
    let rig = Rig::start(&Driver::ALL, 1500, 1500);
    assert_floods_reach_all(&rig);
    for host in &rig.hosts[1..] {
        Connection::open(&rig.hosts[0], host, host.ip).transfer(1, || {});
    }
    Counters::wait_until_balanced(&rig.switch);
    rig.stop();
}

#[test]
fn every_driver_comes_back_at_once_after_sigkill() {
    let rig = Rig::start(&Driver::ALL, 1500, 1500);
    for _ in 0..20 {
        restart(&rig.switch);
        assert_eq!(rig.switch.rows("ports").unwrap().len(), rig.hosts.len());
    }
    rig.plug_in();
    assert_floods_reach_all(&rig);
    rig.stop();
}

/// Frames that were too long for the pipeline, or for the driver.
fn too_long(switch: &Switch) -> u64 {
    let counters = Counters::of(switch);
    let of_driver = |kind| counters.of_driver(1, kind);
    counters.dropped("oversize") + of_driver("rx-error") + of_driver("rx-missed")
}

/// Frames of up to `outer_mtu` bytes reach the driver, whether its buffers hold them or not.
fn assert_sizes(driver: Driver, mtus: &[u16], outer_mtu: u16) {
    side_by_side(mtus, |&mtu| {
        let rig = Rig::start(&[driver], mtu, outer_mtu);
        let (switch, mut wires) = (&rig.switch, rig.wires());
        assert_mtu_holds(switch, &mut wires, [0, 1], mtu.into());
        assert_mtu_holds(switch, &mut wires, [1, 0], mtu.into());

        let before = too_long(switch);
        wires.send(
            1,
            &padded(MacAddress::BROADCAST, host_mac(1), outer_mtu.into()),
        );
        wait_until("a count", || Ok(too_long(switch) == before + 1)).unwrap();
        // Enough to come round to the same places of a ring.
        for _ in 0..20 {
            let frames = [(); 60].map(|()| broadcast(host_mac(1)));
            frames.iter().for_each(|frame| wires.send(1, frame));
            let mut arrived = wires.0[0].receive_until(|it| it == frames[59]).unwrap();
            arrived.retain(|frame| frame[6..12] == host_mac(1).0);
            assert!(arrived == frames, "small frames were lost or changed");
        }
        rig.stop();
    });
}

#[test]
fn the_mtu_holds_on_tap() {
    assert_sizes(Driver::Tap, &[1504], 9500);
}

#[test]
fn the_mtu_holds_on_af_packet() {
    assert_sizes(Driver::AfPacket, &[1500], 9500);
}

#[test]
fn the_mtu_holds_on_af_xdp() {
    assert_sizes(Driver::AfXdp, &[1500, 2000], 3000);
}

#[test]
fn the_mtu_holds_on_memif() {
    side_by_side([Driver::MemifServer, Driver::MemifClient], |driver| {
        assert_sizes(driver, &[1500, 9000], 9500)
    });
}

#[test]
fn the_mtu_holds_on_vhost_user() {
    assert_sizes(Driver::Vhost, &[1500, 9000], 9500);
}

#[test]
fn the_mtu_holds_on_virtio_user() {
    assert_sizes(Driver::VirtioUser, &[1500, 9000], 9500);
}

#[test]
fn drivers_that_borrow_an_interface_follow_its_carrier() {
    let rig = Rig::start(&[Driver::AfPacket, Driver::AfXdp], 1500, 1500);
    for (index, host) in rig.hosts.iter().enumerate().skip(1) {
        for (up, state) in [(false, "down"), (true, "edge")] {
            host.namespace.set_link("eth0", up).unwrap();
            wait_for_state(&rig.switch, &format!("driven{index}"), state);
        }
        ping(&rig.hosts[0], host.ip, "");
    }
}
