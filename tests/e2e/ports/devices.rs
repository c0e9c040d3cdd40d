//! Devices that are replaced, refused or made anew under a port that stays.

use std::thread;

use swerve_lab::netns::wait_until;

use super::files::{H1, write_ports};
use super::*;
use crate::support::counters::Counters;

#[test]
fn a_device_that_is_replaced_never_gets_into_its_successors_vlan() {
    let lab = one_switch(3).start();
    let (switch, _successor) = (&lab.switches[0], plug(&lab.switches[0], "new0", 3));
    let witness = ["h2", "eth1", "access_vlan = 20"];
    let change = |port| {
        write_ports(switch, &[H1, witness, port]);
        switch.ask("reload").unwrap();
    };
    change(["h3", "eth2", ""]);
    let sender = lab.hosts[2].tap().unwrap();
    thread::scope(|scope| {
        let changer = scope.spawn(|| {
            for _ in 0..5 {
                wait_for_state(switch, "h3", "edge");
                change(["h3", "new0", "access_vlan = 20"]);
                change(["h3", "eth2", ""]);
            }
        });
        while !changer.is_finished() {
            sender.send(&broadcast(host_mac(2))).unwrap();
        }
    });
    Counters::wait_until_balanced(switch);
    let counters = switch.show("counters").unwrap();
    assert!(
        counters["events"]["flooded"].as_u64() > Some(0),
        "{counters}"
    );
    assert_eq!(
        counters["ports"][1]["tx_frames"],
        counters["ports"][1]["events"]["originated"]
    );
}

#[test]
fn a_size_that_the_driver_refuses_costs_no_buffer_and_no_device() {
    let lab = one_switch(1).start();
    let switch = &lab.switches[0];
    switch.ask("port add t --vdev net_tap0,iface=tap0").unwrap();
    let state = || {
        let interface = switch.namespace.run("ip -oneline link show tap0").unwrap();
        let index = interface.split(':').next().unwrap().to_owned();
        (
            index,
            switch.show("counters").unwrap()["buffers"]["capacity"]
                .as_u64()
                .unwrap(),
        )
    };
    let before = state();
    assert_refused(switch, "port mtu t 9000", "out of this port's range");
    assert_refused(
        switch,
        "port add u --vdev net_tap1 --mtu 16000",
        "out of this port's range",
    );
    assert_refused(switch, "port queues t 5", "at most 4");
    assert_eq!(state(), before);
}

#[test]
fn an_interface_that_is_deleted_is_absent_until_it_is_made_anew() {
    for device in [
        "--interface ",
        "--vdev net_af_packet0,iface=",
        "--vdev net_af_xdp0,iface=",
    ] {
        let lab = one_switch(1).start();
        let switch = &lab.switches[0];
        switch.ask(&format!("port add far {device}far0")).unwrap();
        for index in 1..3 {
            let host = plug(switch, "far0", index);
            ping(&lab.hosts[0], host.ip, "");
            switch.namespace.run("ip link delete far0").unwrap();
            wait_until("its absence", || Ok(row(switch, "far")["present"] == false)).unwrap();
        }
    }
}
