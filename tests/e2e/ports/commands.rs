//! `port add`, `remove`, `rename`, `mtu` and `queues`.

use std::fs;

use serde_json::json;
use swerve_lab::netns::wait_until;

use super::*;
use crate::openflow::peers::{Background, LISTEN, assert_has, ofctl, ofctl_command};
use crate::seeing::Watcher;
use crate::support::counters::Counters;

#[test]
fn a_port_comes_and_goes_while_the_others_forward() {
    let lab = one_switch(2).with("metrics = '127.0.0.1:9480'").start();
    let (switch, near) = (&lab.switches[0], &lab.hosts[0]);
    let (far, stream) = (plug(switch, "new0", 2), steady_stream(&lab));
    let json = |words| switch.ask(words).unwrap().parse::<Value>().unwrap();
    let scrape = "curl --silent --show-error --fail --noproxy * http://127.0.0.1:9480/metrics";
    let metrics = || switch.namespace.run(scrape).unwrap();

    assert_eq!(
        json("port add c --interface new0 --json"),
        json!({"changed": true})
    );
    ping(near, far.ip, "");
    let added = row(switch, "c");
    assert!(added["number"] == 3 && added["optional"] == true && added["present"] == true);
    assert_has(&metrics(), &["swerve_port_present{port=\"c\"} 1"]);
    assert_eq!(json("port rename c c --json"), json!({"changed": false}));
    switch.ask("clear counters --port c").unwrap();

    assert_eq!(json("port remove c --json"), json!({"changed": true}));
    assert_eq!(numbers(switch), "h1=1 h2=2");
    assert!(switch.ports_of(far.mac).unwrap().is_empty());
    assert!(!metrics().contains("port=\"c\""));
    assert_has(
        &switch.namespace.run("ip -d link show new0").unwrap(),
        &["promiscuity 0"],
    );

    // The next in its slot has counts of its own.
    assert_eq!(
        switch
            .ask("port add d --interface new0 --number 3")
            .unwrap(),
        ""
    );
    assert_eq!(row(switch, "d")["rx_frames"], 0);
    wait_for_state(switch, "d", "edge");
    far.announce().unwrap();
    wait_for_entry(switch, far.mac, &["d"]);
    assert_ne!(row(switch, "d")["rx_frames"], 0);
    assert_undisturbed(stream);
    Counters::wait_until_balanced(switch);
}

#[test]
fn a_refused_change_says_why_and_changes_nothing() {
    let lab = one_switch(3).start();
    let more = "[[mirror]]\nports = ['h1']\nto = 'h3'\n\
                [[mac.static]]\nmac = '02:00:00:00:07:01'\nport = 'h2'";
    let file = lab.switches[0].config_file();
    fs::write(&file, fs::read_to_string(&file).unwrap() + more).unwrap();
    lab.switches[0].ask("reload").unwrap();
    let (switch, stream) = (&lab.switches[0], steady_stream(&lab));
    let _spare = plug(switch, "new0", 3);
    let before = switch.show("config").unwrap();
    for (command, cause) in [
        ("add h1 --interface new0", "another port is named \"h1\""),
        ("add c --interface eth0", "port \"h1\" already uses"),
        (
            "add c --interface new0 --number 2",
            "port \"h2\" has this number",
        ),
        ("add c --interface new0 --number 255", "use 1 to 254"),
        ("add c --interface new0 --queues 2", "queue"),
        (
            "add c --interface new0 --role core --dhcp-role subscriber",
            "faces hosts",
        ),
        ("add c --vdev net_nonesuch0", "port \"c\": "),
        ("add c --pci eth0", "is not a PCI address"),
        ("remove h1", "mirror to \"h3\""),
        ("remove h2", "static entry for 02:00:00:00:07:01"),
        ("remove c", "there is no port \"c\""),
        ("rename h1 h2", "another port is named \"h2\""),
        ("mtu h1 9", "out of range"),
        ("queues h1 2", "queue"),
    ] {
        assert_refused(switch, &format!("port {command}"), cause);
    }
    assert_eq!(switch.show("config").unwrap(), before);
    assert_undisturbed(stream);
}

#[test]
fn a_new_name_interrupts_nothing_and_references_follow() {
    let lab = one_switch(2).start();
    let (switch, stream) = (&lab.switches[0], steady_stream(&lab));
    switch
        .ask(&format!("static add {} h2", station(1)))
        .unwrap();
    switch.ask("port rename h2 printer").unwrap();
    assert_eq!(numbers(switch), "h1=1 printer=2");
    for address in [station(1), lab.hosts[1].mac] {
        assert_eq!(switch.ports_of(address).unwrap(), ["printer"]);
    }
    assert_undisturbed(stream);
}

#[test]
fn an_mtu_follows_its_interface_unless_it_is_set() {
    let lab = one_switch(2).start();
    let (switch, stream) = (&lab.switches[0], steady_stream(&lab));
    let hosts = [plug(switch, "c", 2), plug(switch, "d", 3)];
    let wait_for_mtu = |port, mtu: u16| {
        wait_until("the MTU", || Ok(row(switch, port)["mtu"] == mtu)).unwrap();
    };
    for host in &hosts {
        let name = &host.name;
        switch
            .ask(&format!("port add {name} --interface {name}"))
            .unwrap();
        switch
            .namespace
            .run(&format!("ip link set dev {name} mtu 9000"))
            .unwrap();
        host.namespace.run("ip link set dev eth0 mtu 9000").unwrap();
        wait_for_mtu(name, 9000);
    }
    let jumbo = "-M do -s 8972";
    ping(&hosts[0], hosts[1].ip, jumbo);

    switch.ask("port mtu d 2000").unwrap();
    wait_for_mtu("d", 2000);
    ping(&hosts[0], hosts[1].ip, "-M do -s 1972");
    let too_long = format!("ping -n -c 1 -W 0.1 -M do -s 1980 {}", hosts[1].ip);
    assert!(hosts[0].namespace.run(&too_long).is_err());
    Counters::wait_for(switch, "a drop", |counters| {
        counters.dropped("oversize") > 0
    });

    switch.ask("port mtu d default").unwrap();
    ping(&hosts[0], hosts[1].ip, jumbo);

    switch
        .ask("port add null --vdev net_null0,no-rx=1")
        .unwrap();
    for (count, expected) in [("2", 2), ("default", 1)] {
        switch.ask(&format!("port queues null {count}")).unwrap();
        assert_eq!(row(switch, "null")["queues"], expected);
    }
    assert_undisturbed(stream);
}

#[test]
fn openflow_hears_of_ports_by_numbers_that_last() {
    let lab = one_switch(3).with(LISTEN).start();
    let (switch, run) = (&lab.switches[0], |words: &[&str]| {
        ofctl(&lab.switches[0], words)
    });
    let mut monitor = ofctl_command(switch, &["monitor", "65535"]);
    monitor.arg("--unixctl=none");
    let monitor = Background::start(&switch.namespace, monitor);
    wait_until("the monitor", || Ok(run(&["show"]).contains("=65535"))).unwrap();
    run(&["add-flow", "in_port=1,actions=2"]);
    run(&["mod-port", "2", "no-forward"]);

    switch.ask("port remove h2").unwrap();
    monitor.wait_for_log("DEL: 2(h2)");
    let stranger = plug(switch, "new0", 3);
    switch.ask("port add c --interface new0").unwrap();
    monitor.wait_for_log("ADD: 4(c)");
    switch.ask("port rename c d").unwrap();
    monitor.wait_for_log("MOD: 4(d)");
    let shown = run(&["show"]);
    assert_has(&shown, &[" 1(h1):", " 3(h3):", " 4(d):"]);
    assert!(!shown.contains(" 2("), "{shown}");
    assert_has(&run(&["dump-flows"]), &["actions=output:2"]);

    switch.ask("port add h2 --interface eth1").unwrap();
    monitor.wait_for_log("ADD: 2(h2)");
    run(&["add-group", "group_id=1,type=all,bucket=actions=4"]);
    run(&["add-flow", "in_port=3,actions=group:1"]);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    ping(&lab.hosts[2], stranger.ip, "");
}

#[test]
fn a_capture_does_not_see_a_removed_ports_successor() {
    let lab = one_switch(2).start();
    let (switch, wires) = (&lab.switches[0], Wires::of(&lab));
    let watch = |words| Watcher::start(switch, &format!("{words} ether proto 0x88b6"), None);
    let mut alone = watch("capture -p h2");
    let mut both = watch("capture -p h1 -p h2 -c 1");
    switch.ask("port remove h2").unwrap();
    switch
        .ask("port add c --interface eth1 --number 2 --access-vlan 9")
        .unwrap();
    wait_for_state(switch, "c", "edge");
    wires.send(1, &broadcast(station(2)));
    wait_for_entry(switch, station(2), &["c"]);
    assert!(alone.dissect("eth.src").is_empty());

    wait_until("the capture to end", || {
        wires.send(0, &broadcast(station(1)));
        both.has_ended()
    })
    .unwrap();
    let expected = format!("h1,{}", station(1));
    assert_eq!(both.dissect("frame.interface_name eth.src"), [expected]);
}

#[test]
fn a_subscriber_port_can_be_a_switchs_first() {
    let lab = one_switch(2).start();
    let (switch, _host) = (&lab.switches[0], plug(&lab.switches[0], "new0", 2));
    switch
        .ask("port add c --interface new0 --dhcp-role subscriber")
        .unwrap();
    let summary = switch.show("dhcp --summary").unwrap();
    assert_eq!(summary["ports"][2]["binding_limit"], 1024, "{summary}");
    switch.ask("port remove c").unwrap();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
}
