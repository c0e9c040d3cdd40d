//! The fail modes: before the controller comes, while it is there, and after it has gone.

use swerve_lab::netns::{Lab, Switch, Tap};
use swerve_lab::topology::host_mac;

use super::ofctl::packet_out;
use super::peers::*;
use crate::erps;
use crate::support::counters::{Counters, assert_dropped};
use crate::support::*;

/// Host 0 has no flow, host 1 has one to host 2, and host 2 has one to the controller.
fn start(settings: &str) -> Lab {
    let lab = one_switch(3).with(DIAL).with(LISTEN).with(settings).start();
    ofctl(&lab.switches[0], &["add-flow", "in_port=2,actions=3"]);
    let to_controller = "in_port=3,actions=controller";
    ofctl(&lab.switches[0], &["add-flow", to_controller]);
    lab
}

/// Checks `absent` before a controller has come, and again after each of two has been killed.
fn lose_controllers(lab: &Lab, mode: &str, absent: impl Fn(&Switch, &mut Wires)) {
    let (switch, mut wires) = (&lab.switches[0], Wires::of(lab));
    for round in 0..3 {
        wait_for_openflow(switch, "/mode", mode);
        assert_has(&switch.ask("show openflow").unwrap(), &[mode]);
        wires.carry(1, &broadcast(host_mac(1)), &[2]);
        absent(switch, &mut wires);
        if round < 2 {
            let _controller = Background::controller(&switch.namespace, "--listen 127.0.0.1:6653");
            wait_for_openflow(switch, "/mode", "connected");
            wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
            wires.carry(1, &broadcast(host_mac(1)), &[2]);
            let sent = switch.show("openflow").unwrap()["counters"]["packet-ins"].as_u64();
            wires.carry(2, &broadcast(host_mac(2)), &[]);
            wait_for_openflow(switch, "/counters/packet-ins", sent.unwrap() + 1);
        }
    }
    Counters::wait_until_idle(switch, 0);
}

#[test]
fn standalone_keeps_its_flows_and_bridges_the_rest() {
    lose_controllers(&start(""), "standalone", |_, wires| {
        wires.carry(0, &broadcast(host_mac(0)), &[1, 2]);
        wires.carry(2, &broadcast(host_mac(2)), &[0, 1]);
    });
}

#[test]
fn secure_forwards_by_its_flows_alone() {
    let lab = start("openflow.fail_mode = 'secure'");
    lose_controllers(&lab, "secure", |switch, wires| {
        assert_dropped(switch, "flow", 1, || {
            wires.carry(0, &broadcast(host_mac(0)), &[]);
        });
        wait_for_openflow(switch, "/clients", serde_json::json!([]));
        let unsent = switch.show("openflow").unwrap()["counters"]["packet-ins-unsent"].as_u64();
        wires.carry(2, &broadcast(host_mac(2)), &[]);
        wait_for_openflow(switch, "/counters/packet-ins-unsent", unsent.unwrap() + 1);
    });
}

#[test]
fn packet_ins_without_a_controller_give_their_buffers_back() {
    const POOL: u64 = 256;
    let lab = start(&format!(
        "openflow.fail_mode = 'secure'\ndpdk.buffers = {POOL}"
    ));
    let switch = &lab.switches[0];
    let tap = Tap::sender(&lab.hosts[2].namespace, "eth0").unwrap();
    Counters::wait_for(
        switch,
        "Packet-Ins on both sides of the limit",
        |counters| {
            (0..4 * POOL).for_each(|_| tap.send(&broadcast(host_mac(2))).unwrap());
            counters
                .event("consumed")
                .min(counters.dropped("packet-in-overload"))
                >= 4 * POOL
        },
    );
    Counters::wait_until_idle(switch, 0);
    ofctl(switch, &["add-flow", "priority=65535,actions=normal"]);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
}

#[test]
fn no_output_uses_a_port_that_a_ring_blocks() {
    for mode in ["standalone", "secure"] {
        let lab = erps::ring(3, &[0, 0], "").with(DIAL).with(LISTEN);
        let lab = lab.with(&format!("openflow.fail_mode = '{mode}'")).start();
        erps::wait_for_ring(&lab.switches, "idle");
        let (owner, mut wires) = (&lab.switches[0], Wires::of(&lab));
        wait_for_openflow(owner, "/mode", mode);
        // The owner's ports are its two links, of which it blocks the second, and its two hosts.
        let blocked = ofctl(owner, &["dump-ports-desc", "2"]);
        assert_has(&blocked, &["state:      BLOCKED"]);
        let mut behind_the_block = tap(&lab, 2, 2);
        for actions in ["NORMAL", "FLOOD", "ALL", "output:2,output:4"] {
            ofctl(
                owner,
                &["add-flow", &format!("in_port=3,actions={actions}")],
            );
            wires.carry(0, &broadcast(host_mac(0)), &[1]);
            let frame = broadcast(station(1));
            ofctl(owner, &["packet-out", &packet_out(actions, &frame)]);
            wires.0[1].receive_until(|came| came == frame).unwrap();
            if !actions.starts_with("output") {
                wires.0[0].receive_until(|came| came == frame).unwrap();
            }
        }
        let frames = erps::captured(&mut behind_the_block);
        assert!(frames.iter().all(|frame| erps::is_ring_control(frame)));
    }
}

#[test]
fn nothing_listens_unless_it_is_configured() {
    let (plain, dialling) = (one_switch(1).start(), one_switch(1).with(DIAL).start());
    for (lab, mode) in [(plain, "off"), (dialling, "standalone")] {
        wait_for_openflow(&lab.switches[0], "/mode", mode);
        assert_eq!(lab.switches[0].namespace.run("ss -Hltn").unwrap(), "");
    }
}
