//! A loop, an echo or a spanning tree behind one port, each made of a Linux bridge.

use serde_json::{Value, json};
use swerve_lab::netns::{Lab, PATIENCE, Process, wait_until};
use swerve_lab::topology::{generate, host_mac};

use crate::support::counters::Counters;
use crate::support::*;

const DESK: &str = "10.0.1.1";

/// Hosts 0 and 1 are on the first switch. Host 2, on the second, is a bridge.
fn with_desk_switch(port_keys: &str, guard: &str) -> Lab {
    let topology = network(generate::line(2), &[0, 0, 1]).with_port(2, port_keys);
    let lab = topology.with(&format!("mac.guard = '{guard}'")).start();
    on_desk(
        &lab,
        &[
            "ip address flush dev eth0",
            "ip link add name br0 up address 02:bb:00:00:00:01 type bridge mcast_snooping 0 forward_delay 200",
            "ip link set dev eth0 master br0",
            &format!("ip address add {DESK}/16 dev br0"),
        ],
    );
    lab
}

fn on_desk(lab: &Lab, lines: &[&str]) {
    for line in lines {
        lab.hosts[2].namespace.run(line).unwrap();
    }
}

fn wait_for_fault(lab: &Lab, fault: Value, forwarding: bool) {
    wait_until(&format!("the fault to be {fault}"), || {
        lab.hosts[0].tap()?.send(&broadcast(host_mac(0)))?;
        let ports = lab.switches[1].rows("ports")?;
        let mut desk = ports.iter().filter(|port| port["name"] == "h3");
        Ok(desk.any(|port| port["fault"] == fault && port["forwarding"] == forwarding))
    })
    .unwrap();
}

fn assert_warned(lab: &Lab, words: &str) {
    wait_until("a warning that names the port", || {
        let log = lab.switches[1].log();
        Ok((log.lines()).any(|line| ["WARN", "h3", words].iter().all(|it| line.contains(it))))
    })
    .unwrap();
}

fn assert_others_are_unharmed(lab: &Lab) {
    let mut wires = Wires::on(Vec::from_iter(
        lab.hosts[..2].iter().map(|it| it.tap().unwrap()),
    ));
    // Earlier broadcasts may still be on their way.
    let marker = broadcast(host_mac(0));
    wires.send(0, &marker);
    wires.0[1].receive_until(|frame| frame == marker).unwrap();
    for from in [1, 0] {
        wires.carry(from, &broadcast(host_mac(from)), &[1 - from]);
        wires.carry(1 - from, &data(host_mac(from), host_mac(1 - from)), &[from]);
    }
}

#[test]
fn a_loop_is_blocked_at_its_port_until_it_is_removed() {
    side_by_side(["", "role = 'edge'\nhellos = false"], |keys| {
        let lab = with_desk_switch(keys, "4s");
        on_desk(&lab, &["ip link add x type veth peer name y"]);
        let mut timer = lab.hosts[2].namespace.command("sh");
        let seconds = 2 * PATIENCE.as_secs();
        timer.args(["-c", &format!("sleep {seconds}; ip link delete x")]);
        let _timer = Process::spawn(timer).unwrap();
        for end in ["x", "y"] {
            let shaping =
                format!("tc qdisc add dev {end} root tbf rate 100kbit burst 200 limit 4000");
            on_desk(
                &lab,
                &[&shaping, &format!("ip link set {end} up master br0")],
            );
        }
        wait_for_fault(&lab, json!("loop"), false);
        assert_warned(&lab, "go round");
        assert_others_are_unharmed(&lab);

        on_desk(&lab, &["ip link delete x"]);
        wait_for_fault(&lab, Value::Null, true);
        ping(&lab.hosts[0], DESK, "");
    });
}

#[test]
fn a_port_that_reflects_floods_is_named_and_goes_on_working() {
    let lab = with_desk_switch("", "20s");
    on_desk(&lab, &["ip link set dev eth0 type bridge_slave hairpin on"]);
    wait_for_fault(&lab, json!("echo"), true);
    assert_warned(&lab, "come back");
    assert_others_are_unharmed(&lab);
    ping(&lab.hosts[0], DESK, "");
    let counters = Counters::of(&lab.switches[1]);
    assert!(counters.dropped("guard") > 0 && counters.event("moved") == 0);
}

#[test]
fn a_bpdu_guard_blocks_a_spanning_tree_switch_until_it_is_unplugged() {
    let lab = with_desk_switch("bpdu_guard = true", "4s");
    ping(&lab.hosts[0], DESK, "");
    on_desk(&lab, &["ip link set br0 type bridge stp_state 1"]);
    wait_for_fault(&lab, json!("bpdu"), false);
    assert_warned(&lab, "BPDU");
    // No BPDU reaches them either.
    assert_others_are_unharmed(&lab);

    on_desk(
        &lab,
        &[
            "ip link set eth0 down",
            "ip link set br0 type bridge stp_state 0",
        ],
    );
    wait_for_fault(&lab, Value::Null, false);
    on_desk(&lab, &["ip link set eth0 up"]);
    ping(&lab.hosts[0], DESK, "");
}
