//! Ports in the file: optional ones, reloading, saving, and very many.

use std::fs;

use swerve_lab::netns::wait_until;

use super::*;
use crate::support::counters::Counters;

/// Gives the switch's file these ports, each a name, an interface and any more keys.
pub fn write_ports<S: AsRef<str>>(switch: &Switch, ports: &[[S; 3]]) {
    let old = fs::read_to_string(switch.config_file()).unwrap();
    let mut text = old
        .split("\n# ")
        .next()
        .unwrap()
        .split("[[port]]")
        .next()
        .unwrap()
        .to_owned();
    for port in ports {
        let [name, interface, keys] = port.each_ref().map(S::as_ref);
        text += &format!(
            "\n# Of {name}\n[[port]]\nname = '{name}'\ninterface = '{interface}'\n{keys}\n"
        );
    }
    fs::write(switch.config_file(), text).unwrap();
}

pub const H1: [&str; 3] = ["h1", "eth0", ""];
const H2: [&str; 3] = ["h2", "eth1", ""];

#[test]
fn absent_devices_are_taken_when_they_appear() {
    let lab = one_switch(1).start();
    let switch = &lab.switches[0];
    write_ports(
        switch,
        &[
            ["late", "late0", "optional = true"],
            ["shut", "late1", "shutdown = true"],
            H1,
        ],
    );
    restart(switch);
    let absent = row(switch, "late");
    assert!(absent["present"] == false && absent["link"] == "down" && absent["number"] == 1);
    assert!(switch.ask("show ports").unwrap().contains("absent"));
    assert_eq!(
        switch.ask("port add c --interface late2").unwrap(),
        "interface \"late2\" is absent, and will be taken when it appears\n"
    );
    switch.ask("port open shut").unwrap_err();

    let hosts = [0, 1, 2].map(|at| plug(switch, &format!("late{at}"), at + 1));
    wait_until("the device", || Ok(row(switch, "shut")["present"] == true)).unwrap();
    switch.ask("port open shut").unwrap();
    for host in &hosts {
        ping(&lab.hosts[0], host.ip, "");
    }
}

#[test]
fn a_reload_makes_every_change_and_names_it() {
    let lab = one_switch(3).start();
    let (switch, stream) = (&lab.switches[0], steady_stream(&lab));
    let (near, old, new) = (&lab.hosts[0], &lab.hosts[2], &plug(switch, "new0", 3));
    for (port, changed, number, host) in [
        (["c", "eth2", ""], "port \"h3\" (renamed \"c\")", 3, old),
        (["c", "new0", ""], "port.interface of \"c\"", 3, new),
        (["c", "new0", "mtu = 1400"], "port.mtu of \"c\"", 3, new),
        (
            ["d", "eth2", ""],
            "port \"c\" (removed), port \"d\" (added)",
            4,
            old,
        ),
        (["d", "eth2", "number = 9"], "port.number of \"d\"", 9, old),
        (
            ["e", "new0", "number = 9"],
            "port \"d\" (removed), port \"e\" (added)",
            9,
            new,
        ),
        (
            ["e", "new0", "dhcp_role = 'subscriber'"],
            "port.dhcp_role of \"e\"",
            9,
            new,
        ),
    ] {
        write_ports(switch, &[port, H2, H1]);
        assert_eq!(
            switch.ask("reload").unwrap(),
            format!("reloaded; changed {changed}\n")
        );
        assert_eq!(numbers(switch), format!("h1=1 h2=2 {}={number}", port[0]));
        ping(near, host.ip, "");
        assert_eq!(
            switch.ask("reload").unwrap(),
            "reloaded; nothing has changed\n"
        );
    }

    let before = switch.show("config").unwrap();
    for keys in ["", "number = 9"] {
        write_ports(switch, &[H1, H2, ["f", "absent", keys]]);
        assert_refused(switch, "reload", "port \"f\": ");
        assert_eq!(switch.show("config").unwrap(), before);
        ping(near, new.ip, "");
    }
    assert_undisturbed(stream);

    // No port stays.
    write_ports(
        switch,
        &[["h1", "eth0", "number = 2"], ["h2", "eth1", "number = 1"]],
    );
    switch.ask("reload").unwrap();
    ping(near, lab.hosts[1].ip, "");
    Counters::wait_until_balanced(switch);
}

#[test]
fn saved_ports_and_their_numbers_outlast_a_restart() {
    let lab = one_switch(3).start();
    let switch = &lab.switches[0];
    write_ports(switch, &[H1, H2, ["h3", "eth2", ""]]);
    for command in [
        "reload",
        "port remove h2",
        "port rename h3 desk",
        "port add vm --interface absent --trunk-vlans 7,9 --native-vlan 7",
        "save",
    ] {
        switch.ask(command).unwrap();
    }
    let text = fs::read_to_string(switch.config_file()).unwrap();
    assert!(
        text.contains("# Of h1\n") && text.contains("# Of h3\n"),
        "{text}"
    );
    assert_eq!(text.matches("number = ").count(), 2, "{text}");
    assert_eq!(
        switch.ask("reload").unwrap(),
        "reloaded; nothing has changed\n"
    );

    let running = switch.show("config").unwrap();
    restart(switch);
    assert_eq!(numbers(switch), "h1=1 desk=3 vm=4");
    assert_eq!(switch.show("config").unwrap(), running);
    ping(&lab.hosts[0], lab.hosts[2].ip, "");
}

#[test]
fn a_switch_grows_to_254_ports_and_shrinks_again() {
    let lab = one_switch(2).start();
    let (switch, stream) = (&lab.switches[0], steady_stream(&lab));
    let batch = switch.config_file().with_extension("links");
    let pair = |at| format!("link add v{at} up type veth peer name w{at}\nlink set w{at} up\n");
    fs::write(&batch, (3..254).map(pair).collect::<String>()).unwrap();
    switch
        .namespace
        .run(&format!("ip -batch {}", batch.display()))
        .unwrap();
    let last = plug(switch, "v254", 2);

    let many = (3..=254).map(|at| [format!("v{at}"), format!("v{at}"), String::new()]);
    let ports: Vec<_> = [H1, H2]
        .map(|port| port.map(str::to_owned))
        .into_iter()
        .chain(many)
        .collect();
    write_ports(switch, &ports);
    switch.ask("reload").unwrap();
    assert_eq!(row(switch, "v254")["number"], 254);
    ping(&lab.hosts[0], last.ip, "");
    assert_refused(switch, "port add more --interface w3", "can have 254");

    write_ports(switch, &[H1, H2]);
    switch.ask("reload").unwrap();
    assert_eq!(numbers(switch), "h1=1 h2=2");
    assert_undisturbed(stream);
    Counters::wait_until_balanced(switch);
}
