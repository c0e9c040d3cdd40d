//! ovs-ofctl and an ordinary os-ken application drive a switch, and tshark reads what they say.

use std::io::{Read, Write};

use swerve_lab::netns::{PATIENCE, Scratch, output, wait_until};
use swerve_lab::topology::host_mac;

use super::peers::*;
use crate::support::counters::Counters;
use crate::support::sockets::Connection;
use crate::support::*;

pub fn packet_out(actions: &str, frame: &[u8]) -> String {
    let hex: String = frame.iter().map(|byte| format!("{byte:02x}")).collect();
    format!("in_port=controller packet={hex} actions={actions}")
}

#[test]
fn ovs_ofctl_drives_the_switch_and_tshark_finds_nothing_malformed() {
    let lab = one_switch(3).with(LISTEN).start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    let capture = Capture::start(&switch.namespace, "lo");
    let run = |words: &[&str]| ofctl(switch, words);
    let id = switch.show("openflow").unwrap()["datapath_id"].clone();
    let first_port = format!(" 1({}):", lab.hosts[0].name);
    assert_has(
        &run(&["show"]),
        &[id.as_str().unwrap(), &first_port, "LIVE"],
    );
    let mut monitor = ofctl_command(switch, &["monitor", "65535"]);
    monitor.arg("--unixctl=none");
    let monitor = Background::start(&switch.namespace, monitor);
    wait_until("the monitor", || Ok(run(&["show"]).contains("=65535"))).unwrap();

    let from = host_mac(0);
    wires.carry(0, &broadcast(from), &[1, 2]);
    run(&["add-flow", "cookie=0x2a,send_flow_rem,in_port=1,actions=3"]);
    wires.carry(0, &broadcast(from), &[2]);
    let flow = [
        "cookie=0x2a",
        "n_packets=1,",
        "n_bytes=60,",
        "actions=output:3",
    ];
    assert_has(&run(&["dump-flows"]), &flow);
    assert_has(&run(&["dump-aggregate"]), &["packet_count=1 "]);

    let group = "group_id=7,type=all,bucket=actions=output:2,bucket=actions=CONTROLLER:65535";
    run(&["add-group", group]);
    run(&["mod-flows", "in_port=1,actions=group:7"]);
    wires.carry(0, &broadcast(from), &[1]);
    monitor.wait_for_log("total_len=60 in_port=1 (via action)");
    assert_has(&run(&["dump-groups"]), &[group]);
    let group_counts = ["group_id=7", "ref_count=1,packet_count=1,"];
    assert_has(&run(&["dump-group-stats"]), &group_counts);

    let frame = data(host_mac(2), station(1));
    run(&["packet-out", &packet_out("output:3", &frame)]);
    wires.0[2].receive_until(|came| came == frame).unwrap();
    run(&["del-flows", "in_port=1"]);
    monitor.wait_for_log("reason=delete");
    run(&["add-flow", "hard_timeout=1,send_flow_rem,arp,actions=drop"]);
    run(&["mod-port", "2", "no-forward"]);
    monitor.wait_for_log("NO_FWD");
    wires.carry(0, &broadcast(from), &[2]);
    lab.hosts[1].namespace.set_link("eth0", false).unwrap();
    monitor.wait_for_log("LINK_DOWN");
    monitor.wait_for_log("reason=hard");
    assert!(!run(&["dump-flows"]).contains("actions"));

    for flow in [
        "priority=9,tcp6,ipv6_src=2001:db8::/32,tp_dst=80 actions=set_field:81->tcp_dst,NORMAL",
        "priority=9,udp,dl_vlan=7,nw_dst=10.0.0.0/8 actions=pop_vlan,dec_ttl,FLOOD",
        "priority=9,icmp,icmp_type=8 actions=write_metadata:0x5/0xff,goto_table:3",
        "priority=9,arp,metadata=0x5,arp_op=1 actions=clear_actions,write_actions(push_vlan:0x8100,ALL)",
    ] {
        run(&["add-flow", flow]);
        assert_has(&run(&["dump-flows"]), &[flow]);
    }
    for _ in 0..2 {
        run(&["add-flow", "table=1,check_overlap,ip,actions=drop"]);
    }
    for (command, expected) in [
        ("dump-desc", "Manufacturer: Swerve"),
        ("dump-tables", "active=4"),
        ("dump-table-features", "next tables: 1-63"),
        ("dump-ports", "port  3: rx pkts=0"),
        ("dump-group-features", "Types:  0xf"),
        ("meter-features", "max_meter:0"),
        ("queue-stats", "0 queues"),
    ] {
        assert_has(&run(&[command]), &[expected]);
    }
    for (words, error) in [
        (["add-flow", "sctp,tp_dst=1,actions=1"], "OFPBMC_BAD_FIELD"),
        (["add-flow", "actions=output:9"], "OFPBAC_BAD_OUT_PORT"),
        (["add-flow", "actions=group:8"], "OFPBAC_BAD_OUT_GROUP"),
        (["add-group", group], "OFPGMFC_GROUP_EXISTS"),
    ] {
        let refusal = output(&mut ofctl_command(switch, &words)).unwrap_err();
        assert_has(&refusal.to_string(), &[error]);
    }
    capture.assert_well_formed(&[0, 1, 6, 8, 10, 11, 12, 13, 14, 15, 16, 19, 21]);
    Counters::wait_until_idle(switch, 0);
}

#[test]
fn a_learning_switch_under_os_ken_learns_and_forwards() {
    let lab = one_switch(3).with(DIAL).with(LISTEN).start();
    let (switch, hosts) = (&lab.switches[0], &lab.hosts);
    let capture = Capture::start(&switch.namespace, "lo");
    let application = "tests/e2e/openflow/learning_switch.py";
    let controller = Background::os_ken(&switch.namespace, "127.0.0.1", application);
    wait_for_openflow(switch, "/flows", 1);
    ping(&hosts[0], hosts[1].ip, "");
    wait_for_openflow(switch, "/flows", 3);
    Connection::open(&hosts[0], &hosts[1], hosts[1].ip).transfer(1, || {});
    let learnt = format!("dl_dst={} actions=output:2", hosts[1].mac);
    assert_has(&ofctl(switch, &["dump-flows"]), &[&learnt]);
    assert!(switch.rows("mac").unwrap().is_empty(), "the bridge helped");
    wait_for_openflow(switch, "/counters/errors-sent", 0);
    assert!(!controller.log().contains("Traceback"));
    capture.assert_well_formed(&[0, 6, 10, 13, 14, 19]);
}

#[test]
fn bad_and_deaf_peers_hurt_only_themselves() {
    let lab = one_switch(2).with(LISTEN).start();
    let (switch, directory) = (&lab.switches[0], Scratch::new().unwrap());
    let flow = |number| format!("dl_dst={},actions=2\n", station(number));
    let file = directory.path().join("flows");
    std::fs::write(&file, (0..1000).map(flow).collect::<String>()).unwrap();
    ofctl(switch, &["add-flows", file.to_str().unwrap()]);

    // Each asks for all tables' features, a thousand times the size of the request.
    let mut deaf = deaf_client(switch);
    let request = [4, 18, 0, 16, 0, 0, 0, 2, 0, 12, 0, 0, 0, 0, 0, 0];
    deaf.write_all(&request.repeat(2000)).unwrap();
    let mut garbled = deaf_client(switch);
    // A group whose bucket is shorter than a bucket's header, then a message shorter than its own.
    let group = [4, 15, 0, 18, 0, 0, 0, 8, 0, 0, 0, 0, 0, 0, 0, 1, 0, 1];
    garbled.write_all(&group).unwrap();
    garbled.write_all(&[4, 14, 0, 3, 0, 0, 0, 9]).unwrap();
    garbled.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut said = Vec::new();
    garbled.read_to_end(&mut said).unwrap();
    assert!(said.ends_with(&[0, 1, 0, 6, 4, 14, 0, 3, 0, 0, 0, 9]));
    let bad_bucket = [&[4, 1, 0, 30, 0, 0, 0, 8, 0, 6, 0, 12][..], &group].concat();
    assert!(said.windows(30).any(|message| message == bad_bucket));

    let flows = ofctl(switch, &["dump-flows"]);
    assert_eq!(flows.matches("actions=output:2").count(), 1000);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let requests = switch.show("openflow").unwrap()["counters"]["requests"].as_u64();
    assert!(requests.unwrap() < 3000, "the deaf peer was not held back");
}
