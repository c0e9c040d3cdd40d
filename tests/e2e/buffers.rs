//! A small pool survives several times its size through every path that drops a frame.

use swerve_dataplane::MacAddress;
use swerve_lab::netns::{Lab, Signal, Switch, Tap, wait_until};
use swerve_lab::topology::{Action, Topology, generate, host_mac};

use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

const POOL: u64 = 256;

fn with_small_pool(topology: Topology) -> Topology {
    topology.with(&format!("dpdk.buffers = {POOL}"))
}

/// Sends frames from host 0 until four pools' worth have been dropped for this reason.
fn push_through(switch: &Switch, wires: &Wires, reason: &str, frame: impl Fn() -> Vec<u8>) {
    let enough = Counters::of(switch).dropped(reason) + 4 * POOL;
    Counters::wait_for(switch, reason, |counters| {
        (0..POOL).for_each(|_| wires.send(0, &frame()));
        counters.dropped(reason) >= enough
    });
}

/// Interface ports keep no buffers, so an idle switch has none in use.
fn assert_refilled(lab: &Lab) {
    lab.switches
        .iter()
        .for_each(|switch| Counters::wait_until_idle(switch, 0));
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
}

#[test]
fn filtered_frames_give_their_buffers_back() {
    let lab = with_small_pool(one_switch(3))
        .with_port(1, "mtu = 1000")
        .start();
    let (switch, wires, from) = (&lab.switches[0], Wires::of(&lab), host_mac(0));
    let link_local = MacAddress([0x01, 0x80, 0xc2, 0, 0, 0x0e]);
    push_through(switch, &wires, "vlan-filter", || {
        tagged(&broadcast(from), 0x8100, 30)
    });
    push_through(switch, &wires, "oversize", || {
        padded(MacAddress::BROADCAST, from, 1500)
    });
    push_through(switch, &wires, "bad-source", || {
        broadcast(MacAddress::BROADCAST)
    });
    push_through(switch, &wires, "link-local", || data(link_local, from));
    push_through(switch, &wires, "same-port", || data(from, station(2)));
    for host in &lab.hosts[1..] {
        host.namespace.set_link("eth0", false).unwrap();
        wait_for_state(switch, &host.name, "down");
    }
    push_through(switch, &wires, "no-egress", || broadcast(from));
    lab.hosts[1].namespace.set_link("eth0", true).unwrap();
    assert_refilled(&lab);
}

#[test]
fn frames_for_a_dead_link_give_their_buffers_back() {
    let entry = format!("mac.static = [{{ mac = '{}', port = 'h3' }}]", station(1));
    let lab = with_small_pool(one_switch(3)).with(&entry).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    wires.0.truncate(2);
    lab.hosts[2].namespace.set_link("eth0", false).unwrap();
    wait_for_state(switch, "h3", "down");
    let stranded = || data(station(1), host_mac(0));
    assert_dropped(switch, "link-down", 1, || wires.carry(0, &stranded(), &[]));
    push_through(switch, &wires, "link-down", stranded);
    assert_refilled(&lab);
}

#[test]
fn frames_whose_checksum_cannot_be_finished_give_their_buffers_back() {
    let lab = with_small_pool(one_switch(2)).start();
    let switch = &lab.switches[0];
    let sender = Tap::offloading_sender(&lab.hosts[0].namespace, "eth0").unwrap();
    let offloading = Wires::on(vec![sender]);
    // The kernel sees room for a two-byte checksum at the very end, where SCTP's needs four.
    let (start, offset) = (50, 8);
    let virtio_header = [1, 0, 0, 0, 0, 0, start, 0, offset, 0];
    let cut_short = || [&virtio_header[..], &broadcast(host_mac(0))].concat();
    let mut wires = Wires::of(&lab);
    assert_dropped(switch, "malformed", 1, || offloading.send(0, &cut_short()));
    push_through(switch, &offloading, "malformed", cut_short);
    wires.assert_quiet();
    assert_refilled(&lab);
}

#[test]
fn a_large_pool_fits_the_ordinary_memory_that_is_set_aside_for_it() {
    let lab = one_switch(2).with("dpdk.buffers = 30000").start();
    assert_refilled(&lab);
}

#[test]
fn frames_refused_by_a_full_queue_give_their_buffers_back() {
    // A memif whose peer has stopped takes frames until its ring is full.
    let ports = "[[port]]\ninterface = 'eth0'\n[[port]]\nname = 'ring'\nvdev = 'net_memif0,role=server,rsize=5'";
    let switch = lone_switch(&format!(
        "mesh.hello = '10s'\ndpdk.buffers = {POOL}\n{ports}\nrole = 'edge'"
    ));
    let config = "[[port]]\nvdev = 'net_memif0,role=client,rsize=5'\nrole = 'edge'"
        .parse()
        .unwrap();
    let peer = Switch::new(SWERVE.as_ref(), switch.namespace.clone(), &config).unwrap();
    for each in [&switch, &peer] {
        each.start().unwrap();
        each.wait_until_up().unwrap();
    }
    wait_for_state(&switch, "ring", "edge");
    wait_for_state(&switch, "eth0", "edge");
    let wires = Wires::on(vec![Tap::sender(&switch.namespace, "eth1").unwrap()]);

    peer.signal(Signal::STOP).unwrap();
    push_through(&switch, &wires, "tx-full", || broadcast(host_mac(0)));
    Counters::wait_until_idle(&switch, 0);
    peer.signal(Signal::CONT).unwrap();
    wait_until("frames to cross again", || {
        wires.send(0, &broadcast(station(1)));
        Ok(peer.ports_of(station(1))?.len() == 1)
    })
    .unwrap();
}

#[test]
fn frames_held_for_a_repair_give_their_buffers_back() {
    let topology = network(generate::ring(3), &[0, 1]).with("mesh.repair_queue = 16");
    let lab = with_small_pool(topology).start();
    let nobody = std::cell::Cell::new(0);
    // A new destination now and then, since one that was not found is flooded for a while.
    push_through(
        &lab.switches[0],
        &Wires::of(&lab),
        "repair-queue-full",
        || {
            nobody.set(nobody.get() + 1);
            data(station((nobody.get() / POOL) as u16), host_mac(0))
        },
    );
    assert_refilled(&lab);
}

#[test]
fn many_port_changes_under_floods_leak_nothing() {
    let lab = with_small_pool(network(generate::ring(3), &[0, 1])).start();
    let wires = Wires::of(&lab);
    for link in (0..3).cycle().take(30) {
        for action in [Action::Cut { link }, Action::Restore { link }] {
            (0..POOL / 4).for_each(|_| wires.send(0, &broadcast(host_mac(0))));
            lab.apply(action).unwrap();
        }
    }
    lab.settle().unwrap();
    assert_refilled(&lab);
}

#[test]
fn many_commands_under_floods_and_repairs_leak_nothing() {
    let lab = with_small_pool(network(generate::ring(3), &[0, 1])).start();
    let (switch, wires) = (&lab.switches[0], Wires::of(&lab));
    for (round, port) in (0..12).zip(["h1", "s2", "s3"].iter().cycle()) {
        for command in ["shutdown", "open", "trunk", "access"] {
            for _ in 0..POOL / 8 {
                wires.send(0, &broadcast(host_mac(0)));
                wires.send(0, &data(station(round), host_mac(0)));
            }
            let vlans = match command {
                "trunk" => "7 --native 1",
                "access" => "1",
                _ => "",
            };
            switch
                .ask(&format!("port {command} {port} {vlans}"))
                .unwrap();
        }
        lab.settle().unwrap();
    }
    assert_refilled(&lab);
}
