//! Meshes with `mesh.key_file`.

use std::fs;

use swerve_control::mesh::Kind;
use swerve_lab::netns::{Lab, Options, Switch, output, wait_until};
use swerve_lab::topology::{Destination, generate, host_mac};

use crate::support::*;

const OLD: &str = "the first secret of this mesh\n";
const NEW: &str = "the second secret of this mesh\n";
const LENIENT: &str = "accept-unsealed\n";

/// Writes the key file, and names it in the configuration unless it has no lines.
fn write_keys(switch: &Switch, lines: &[&str]) {
    let path = switch.config_file().with_file_name("mesh.key");
    fs::write(&path, lines.concat()).unwrap();
    let text = fs::read_to_string(switch.config_file()).unwrap();
    let mut config: toml::Table = text.parse().unwrap();
    let mesh = config["mesh"].as_table_mut().unwrap();
    match lines {
        [] => mesh.remove("key_file"),
        _ => mesh.insert("key_file".into(), path.to_str().unwrap().into()),
    };
    fs::write(switch.config_file(), config.to_string()).unwrap();
}

fn wait_until_sealed(switch: &Switch, is_sealed: bool) {
    wait_until("the neighbours' seals", || {
        let neighbours = switch.rows("neighbours")?;
        Ok(neighbours.iter().all(|it| it["authenticated"] == is_sealed))
    })
    .unwrap();
}

#[test]
fn a_key_comes_changes_and_goes_one_switch_at_a_time_and_is_never_shown() {
    let lab = network(generate::line(3), &[0, 2]).start();
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let stream = lab.stream(0, Destination::Host(1), 500).unwrap();
    let mut link = tap(&lab, 1, 0);
    let steps: [&[&str]; 7] = [
        &[OLD, LENIENT],
        &[OLD],
        &[OLD, NEW],
        &[NEW, OLD],
        &[NEW],
        &[NEW, LENIENT],
        &[],
    ];
    for lines in steps {
        for switch in &lab.switches {
            write_keys(switch, lines);
            assert!(switch.ask("reload").unwrap().contains("the mesh's keys"));
            stream.wait_for_frames(10).unwrap();
        }
        (lab.switches.iter()).for_each(|switch| wait_until_sealed(switch, !lines.is_empty()));
        let switch = &lab.switches[0];
        let said = ["show config", "show config --json", "save"].map(|it| switch.ask(it).unwrap());
        let saved = fs::read_to_string(switch.config_file()).unwrap();
        assert_eq!(saved.contains("mesh.key"), !lines.is_empty());
        assert!(!(said.concat() + &saved + &switch.log()).contains("secret"));
    }
    let outcome = &stream.stop().unwrap()[0];
    assert_eq!((outcome.lost, outcome.duplicated), (0, 0));
    for switch in &lab.switches {
        let ignored = &switch.show("repair").unwrap()["ignored"];
        for reason in ["unsealed", "wrong_key", "replayed", "unconfirmed"] {
            assert_eq!(ignored[reason], 0, "{reason}");
        }
    }

    let frames = [Kind::ChallengeResponse, Kind::Hello].map(|kind| {
        let is_wanted = |frame: &[u8]| frame[12..16] == [0x88, 0xb5, 0, kind as u8];
        link.receive_until(is_wanted).unwrap().pop().unwrap()
    });
    let fields = "_ws.col.Info swerve.native_vlan swerve.mtu _ws.expert.message";
    assert_eq!(
        tshark::fields(&frames, "swerve.counter < 1000 && swerve.code", fields),
        ["Challenge Response\t\t\t", "Hello\t1\t1500\t"]
    );
}

#[test]
fn a_switch_with_another_key_or_none_stays_out_and_makes_no_loop() {
    side_by_side([&[NEW][..], &[]], |odd| {
        let topology = network(generate::ring(3), &[0, 1, 2]);
        let lab = Lab::cable(topology, &Options::new(SWERVE)).unwrap();
        for (switch, lines) in lab.switches.iter().zip([&[OLD][..], &[OLD], odd]) {
            write_keys(switch, lines);
            restart(switch);
        }
        for (switch, host) in lab.switches.iter().zip(["h1", "h2", "h3"]) {
            wait_for_state(switch, host, "edge");
            wait_until("a warning", || Ok(switch.log().contains("key mismatch"))).unwrap();
        }
        wait_for_state(&lab.switches[0], "s2", "core");
        wait_for_state(&lab.switches[1], "s1", "core");
        let mut wires = Wires::of(&lab);
        wires.carry(0, &broadcast(host_mac(0)), &[1]);
        wires.carry(2, &broadcast(host_mac(2)), &[]);

        write_keys(&lab.switches[2], &[OLD]);
        lab.switches[2].ask("reload").unwrap();
        lab.settle().unwrap();
        wires.carry(2, &broadcast(station(2)), &[0, 1]);
    });
}

#[test]
fn a_bad_key_file_is_refused_by_check_run_and_reload() {
    let switch = lone_switch("mesh.hello = '2s'\nport = [{ interface = 'eth0' }]");
    restart(&switch);
    write_keys(&switch, &[OLD, "secret\n"]);
    let fault = "has a key of under 16 bytes on line 2; make one with";
    assert_refused(&switch, "reload", fault);
    for words in [&["check"][..], &["run", "--config"]] {
        let mut command = switch.command();
        let error = output(command.args(words).arg(switch.config_file())).unwrap_err();
        let error = error.to_string();
        assert!(
            error.contains(fault) && error.contains("| key_file ="),
            "{error}"
        );
        assert!(!error.contains("secret"), "{error}");
    }
}
