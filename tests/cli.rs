//! The real binary's commands and its ways of failing, on a virtual device that nobody joins.

#![cfg(test)]

use std::fs;
use std::io::{self, Read};
use std::net::TcpListener;
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::{Value, json};
use tempfile::TempDir;

/// A working directory, with `s.toml` in it.
struct Place(TempDir);

impl Place {
    /// `top` goes at the top of the file and `rest` after its one port.
    fn with(top: &str, rest: &str) -> Self {
        let place = Self(tempfile::tempdir().unwrap());
        let memif = place.0.path().join("memif");
        let text = format!(
            "{top}\nsocket = 'run/s.sock'\nstate_dir = 'state/s'\ndpdk.hugepages = 'off'\n\
             [[port]]\nname = 'a'\nvdev = 'net_memif0,role=server,socket={}'\n{rest}",
            memif.display()
        );
        fs::write(place.0.path().join("s.toml"), text).unwrap();
        place
    }

    fn command(&self, line: &str) -> Command {
        let mut command = Command::new(env!("CARGO_BIN_EXE_swerve"));
        command.current_dir(&self.0).args(line.split(' '));
        command
            .env("SWERVE_SOCKET", "run/s.sock")
            .env_remove("SWERVE_LOG");
        command
    }

    fn output(&self, line: &str) -> Output {
        self.command(line).output().unwrap()
    }

    fn succeeds(&self, line: &str) -> String {
        let output = self.output(line);
        assert!(output.status.success(), "{line}: {output:?}");
        String::from_utf8(output.stdout).unwrap()
    }

    fn fails(&self, line: &str, expected: &str) {
        let output = self.output(line);
        assert_eq!(
            (output.status.code(), output.stdout.len()),
            (Some(1), 0),
            "{output:?}"
        );
        let error = String::from_utf8(output.stderr).unwrap();
        assert!(error.contains(expected), "{line}: {error}");
    }

    fn show(&self, subject: &str) -> Value {
        serde_json::from_str(&self.succeeds(&format!("show {subject} --json"))).unwrap()
    }

    fn start(&self) -> Running {
        let mut switch = Running(self.command("run --config s.toml").spawn().unwrap());
        let deadline = Instant::now() + Duration::from_secs(120);
        let is_this_one = |output: Output, id| {
            serde_json::from_slice::<Value>(&output.stdout)
                .is_ok_and(|shown| shown["process"] == id)
        };
        while !is_this_one(self.output("show switch --json"), switch.0.id()) {
            assert_eq!(switch.0.try_wait().unwrap(), None);
            assert!(Instant::now() < deadline, "the switch did not come up");
            std::thread::sleep(Duration::from_millis(20));
        }
        switch
    }

    fn names_in(&self, directory: &str) -> Vec<String> {
        let entries = self.0.path().join(directory).read_dir().unwrap();
        entries
            .map(|entry| entry.unwrap().file_name().into_string().unwrap())
            .collect()
    }
}

struct Running(Child);

impl Running {
    fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.0), signal).unwrap();
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn the_version_names_dpdk() {
    let version = Place::with("", "").succeeds("--version");
    let start = concat!("swerve ", env!("CARGO_PKG_VERSION"), " (DPDK 2");
    assert!(version.starts_with(start), "{version}");
}

#[test]
fn check_accepts_a_good_file_and_places_a_fault() {
    let good = Place::with("name = 's1'", "");
    assert_eq!(
        good.succeeds("check s.toml"),
        "valid: switch s1 with 1 port\n"
    );
    assert_eq!(good.names_in("."), ["s.toml"]);
    good.fails("check absent.toml", "absent.toml: cannot read it");
    good.fails("check /dev/zero", "larger than the limit");

    let bad = Place::with("", "acess_vlan = 10");
    for line in ["check s.toml", "run --config s.toml"] {
        bad.fails(
            line,
            "error: s.toml, line 8: port.acess_vlan: unknown key; did you mean access_vlan?\n    8 | acess_vlan = 10\n",
        );
    }
}

#[test]
fn a_failed_start_gives_its_cause_and_leaves_nothing() {
    let busy = TcpListener::bind("127.0.0.1:0").unwrap();
    let metrics = format!("metrics = '{}'", busy.local_addr().unwrap());
    for (top, rest, expected) in [
        (metrics.as_str(), "", "a free port"),
        ("dpdk.control_core = 1023", "", "cannot run on core 1023"),
        ("", "[[port]]\ninterface = 'swerve-absent'", "swerve-absent"),
        ("", "[[port]]\nvdev = 'net_absent0'", "net_absent"),
    ] {
        let place = Place::with(top, rest);
        place.fails("run --config s.toml", expected);
        assert_eq!(place.names_in("."), ["s.toml"]);
    }
    Place::with("", "").fails("run --socket s.sock eth9 eth9", "its own device");
}

#[test]
fn a_switch_survives_a_rival_and_a_hangup_and_restarts_after_a_kill() {
    let place = Place::with("", "");
    place.fails("show ports", "no switch is running at \"run/s.sock\"");
    let first = place.start();
    let address = place.show("switch")["address"].clone();
    place.fails("run --config s.toml", "its own socket");
    place.fails(
        "run --config s.toml --socket other.sock",
        "its own state_dir",
    );
    first.signal(Signal::HUP);
    assert_eq!(place.show("ports")[0]["link"], "down");

    first.signal(Signal::KILL);
    let mut second = place.start();
    assert_eq!(place.show("switch")["address"], address);
    second.signal(Signal::TERM);
    assert!(second.0.wait().unwrap().success());
    assert_eq!(place.names_in("run"), [""; 0]);
}

#[test]
fn every_subject_shows_and_names_stay_text() {
    let name = "s\u{1b}[2J\u{9b}";
    let place = Place::with(
        r#"name = "s\u001b[2J\u009b""#,
        "access_vlan = 10\n[[mac.static]]\nmac = '0200.0000.07AB'\nport = 'a'",
    );
    let _switch = place.start();
    for subject in [
        "ports",
        "mac",
        "counters",
        "neighbours",
        "repair",
        "config",
        "switch",
    ] {
        for flag in ["", " --json"] {
            let shown = place.succeeds(&format!("show {subject}{flag}"));
            assert!(shown.ends_with('\n'), "{subject}");
            assert!(
                !shown.contains(|c: char| c.is_control() && c != '\n'),
                "{shown:?}"
            );
        }
    }
    assert_eq!(place.show("switch")["name"], name);
    let entry = json!({"mac": "02:00:00:00:07:ab", "vlan": 10, "port": "a", "static": true, "bound": false, "age_seconds": 0});
    assert_eq!(place.show("mac 02-00-00-00-07-AB"), json!([entry]));
    assert_eq!(place.show("mac 020000000001"), json!([]));
    assert_eq!(
        place.succeeds("show mac"),
        "MAC                VLAN  PORT     AGE\n02:00:00:00:07:ab    10  a     static\n"
    );
    assert_eq!(
        place.show("repair")["completed"],
        json!({"distributed": 0, "cooperative": 0})
    );
    assert_eq!(
        place.show("counters")["table"],
        json!({"in_use": 1, "capacity": 2_097_152})
    );

    let saved = Place::with("", "");
    fs::write(
        saved.0.path().join("s.toml"),
        place.succeeds("show config").replace("memif\"", "again\""),
    )
    .unwrap();
    let _copy = saved.start();
    assert_eq!(saved.show("switch")["name"], name);
    assert_eq!(saved.show("mac"), json!([entry]));
    assert_ne!(
        saved.show("switch")["address"],
        place.show("switch")["address"]
    );
}

#[test]
fn a_long_listing_is_whole_and_ends_quietly_on_a_closed_pipe() {
    const COUNT: usize = 10_000;
    let entry = |number| format!("[[mac.static]]\nmac = '02{number:010x}'\nport = 'a'\n");
    let place = Place::with("", &(0..COUNT).map(entry).collect::<String>());
    let _switch = place.start();
    assert_eq!(place.show("mac").as_array().unwrap().len(), COUNT);
    assert_eq!(place.succeeds("show mac").lines().count(), COUNT + 1);

    let mut command = place.command("show mac");
    let mut listing = command
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    listing
        .stdout
        .take()
        .unwrap()
        .read_exact(&mut [0; 3])
        .unwrap();
    assert_eq!(
        io::read_to_string(listing.stderr.take().unwrap()).unwrap(),
        ""
    );
    assert!(listing.wait().unwrap().success());
}
