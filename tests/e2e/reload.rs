//! Reloading the file, and saving to it, while frames flow.

use std::fs;
use std::os::unix::fs::{MetadataExt, PermissionsExt, chown};

use swerve_lab::netns::{Signal, Switch, wait_until};
use swerve_lab::topology::{Destination, generate, host_mac};

use crate::support::*;

const RATE: u32 = 500;

/// A switch's file as the lab wrote it.
struct File<'a>(&'a Switch, String);

impl<'a> File<'a> {
    fn of(switch: &'a Switch) -> Self {
        Self(switch, fs::read_to_string(switch.config_file()).unwrap())
    }

    /// Writes the original with keys added after these lines.
    fn add(&self, additions: &[(&str, &str)]) {
        let text = additions.iter().fold(self.1.clone(), |text, (line, keys)| {
            assert!(text.contains(line), "no {line} in {text}");
            text.replace(line, &format!("{line}\n{keys}"))
        });
        fs::write(self.0.config_file(), text).unwrap();
    }
}

/// The line that names a port.
fn port(name: &str) -> String {
    format!("name = {name:?}")
}

fn wait_for_log(switch: &Switch, text: &str) {
    wait_until(text, || Ok(switch.log().contains(text))).unwrap();
}

#[test]
fn reloads_lose_no_frame_on_untouched_ports() {
    let lab = network(generate::line(2), &[0, 1, 0]).start();
    let (switch, file) = (&lab.switches[0], File::of(&lab.switches[0]));
    Wires::of(&lab).carry(1, &broadcast(host_mac(1)), &[0, 2]);
    let stream = lab.stream(0, Destination::Host(1), RATE).unwrap();
    for round in 1..=12 {
        let spare = match round % 3 {
            0 => "access_vlan = 20",
            1 => "shutdown = true",
            _ => "role = 'edge'\ntrunk_vlans = 'all'\nstorm_limit = 9",
        };
        let mac = format!(
            "ageing = {}\nstatic = [{{ mac = '{}', port = 'h1' }}]",
            100 + round,
            station(round)
        );
        let mesh = format!("repair_queue = {}\nedge_hello = {round}e-1", round * 8);
        file.add(&[(&port("h3"), spare), ("[mac]", &mac), ("[mesh]", &mesh)]);
        if round % 2 == 0 {
            let said = switch.ask("reload").unwrap();
            assert!(said.contains("changed mac.ageing, mac.static, "), "{said}");
        } else {
            switch.signal(Signal::HUP).unwrap();
        }
        wait_for_entry(switch, station(round), &["h1"]);
        wait_for_entry(switch, station(round - 1), &[]);
        stream.wait_for_frames(10).unwrap();
    }
    let outcome = &stream.stop().unwrap()[0];
    let faults = (outcome.lost, outcome.duplicated, outcome.reordered);
    assert_eq!(faults, (0, 0, 0), "{outcome:?}");
    assert_eq!(switch.show("repair").unwrap()["started"], 0);
    assert_eq!(switch.rows("ports").unwrap()[2]["untagged_vlan"], 20);
}

#[test]
fn a_bad_file_or_one_that_needs_a_restart_changes_nothing() {
    let lab = one_switch(2).start();
    let (switch, file) = (&lab.switches[0], File::of(&lab.switches[0]));
    let (before, h2) = (switch.show("config").unwrap(), port("h2"));
    for (line, keys, expected) in [
        ("[mac]", "aging = 9", "did you mean ageing?"),
        (
            "[dpdk]",
            "workers = [0]",
            "restart is needed to change dpdk.workers;",
        ),
        (
            "[mesh]",
            "repair_queue = 2000",
            "to change mesh.repair_queue;",
        ),
        (&h2, "queues = 2", "cannot have that many queues"),
    ] {
        file.add(&[(&port("h1"), "shutdown = true"), (line, keys)]);
        assert_refused(switch, "reload", expected);
        switch.signal(Signal::HUP).unwrap();
        wait_for_log(switch, expected);
    }
    fs::remove_file(switch.config_file()).unwrap();
    assert_refused(switch, "reload", "cannot read it");
    assert_eq!(switch.show("config").unwrap(), before);
    Wires::of(&lab).carry(0, &broadcast(host_mac(0)), &[1]);
}

#[test]
fn reloads_in_a_looped_mesh_deliver_no_broadcast_twice() {
    let lab = network(generate::ring(3), &[0, 1, 2]).start();
    let stream = lab.stream(0, Destination::Broadcast, RATE).unwrap();
    for (index, switch) in lab.switches.iter().enumerate() {
        let (file, next) = (File::of(switch), port(&lab.switches[(index + 1) % 3].name));
        for (line, keys) in [
            (next.as_str(), "trunk_vlans = [7]\nnative_vlan = 1"),
            (&next, "role = 'core'"),
            (&next, "shutdown = true"),
            ("[mesh]", "method = 'backward'\nproxy = true"),
            ("[mac]", "guard = '2s'"),
        ] {
            file.add(&[(line, keys)]);
            switch.ask("reload").unwrap();
            stream.wait_for_frames(20).unwrap();
        }
        lab.settle().unwrap();
    }
    assert_flows_without_duplicates(stream);
}

#[test]
fn saved_changes_outlive_a_restart_and_unsaved_ones_do_not_outlive_a_reload() {
    let lab = one_switch(2).start();
    let (switch, file) = (&lab.switches[0], File::of(&lab.switches[0]));
    let path = switch.config_file();
    file.add(&[(&port("h2"), "# by the window")]);
    fs::set_permissions(&path, fs::Permissions::from_mode(0o640)).unwrap();
    chown(&path, None, Some(65534)).unwrap();
    switch.ask("port trunk h2 10,20-22 --native 1").unwrap();
    switch
        .ask(&format!("static add {} h2 --vlan 21", station(1)))
        .unwrap();
    switch.ask("save").unwrap();
    let (saved, found) = (switch.show("config").unwrap(), path.metadata().unwrap());
    assert_eq!((found.mode() & 0o777, found.gid()), (0o640, 65534));
    assert!(File::of(switch).1.contains("\n# by the window\n"));

    switch.ask("port shutdown h1").unwrap();
    let said = switch.ask("reload").unwrap();
    assert_eq!(said, "reloaded; changed port.shutdown of \"h1\"\n");

    let newer = File::of(switch);
    newer.add(&[("[mac]", "ageing = 77")]);
    assert_refused(switch, "save", "has changed since the switch read it");
    assert!(File::of(switch).1.contains("ageing = 77"));
    switch.ask("save --force").unwrap();
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
    assert_eq!(switch.show("config").unwrap(), saved);
}
