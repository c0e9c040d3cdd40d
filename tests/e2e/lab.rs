//! `swerve demo` and `swerve lab`, as a newcomer runs them.

use std::fs;
use std::process::{Command, Stdio};

use serde_json::Value;
use swerve_lab::netns::{Namespace, Process, Scratch, Signal, output, wait_for, wait_until};

use crate::support::*;

/// The binary, with `directory` as its working and temporary directory.
fn swerve_in(directory: &Scratch) -> Command {
    let mut command = Namespace::quiet().unwrap().command("env");
    // A script that starts the tests in the background has them ignore SIGINT.
    command
        .args(["--default-signal=INT", SWERVE])
        .current_dir(directory.path())
        .env("TMPDIR", directory.path());
    command
}

fn assert_tells_of_a_repair(story: &str) {
    let fact = |label: &str| {
        let value = story
            .lines()
            .find_map(|line| line.trim().strip_prefix(label));
        value
            .unwrap_or_else(|| panic!("no {label:?} in\n{story}"))
            .trim()
    };
    assert!(
        story.contains("bytes from 10.0.0.2") && story.contains("xxx"),
        "{story}"
    );
    for path in [fact("Old path"), fact("New path")] {
        assert!(
            path.starts_with("h1 → s1 → ") && path.ends_with(" → s5 → h2"),
            "{story}"
        );
    }
    assert_ne!(fact("Old path"), fact("New path"));
    let [sent, lost] =
        ["Frames sent", "Frames lost"].map(|label| fact(label).parse::<u64>().unwrap());
    assert!(sent >= 4000 && lost < sent, "{story}");
    assert_eq!(fact("Duplicated"), "0", "{story}");
}

#[test]
fn the_demo_shows_a_repair_and_leaves_nothing() {
    let directory = Scratch::new().unwrap();
    assert_tells_of_a_repair(&output(swerve_in(&directory).arg("demo")).unwrap());
    assert_eq!(listing(directory.path()), [""; 0]);
}

#[test]
fn the_demo_serves_an_ordinary_user_or_says_what_to_do() {
    let (namespace, directory) = (Namespace::quiet().unwrap(), Scratch::new().unwrap());
    let may_unshare =
        "setpriv --reuid=65534 --regid=65534 --clear-groups unshare --map-root-user --net true";
    let outcome = output(as_ordinary_user(&namespace, &directory).arg("demo"));
    match namespace.run(may_unshare) {
        Ok(_) => assert_tells_of_a_repair(&outcome.unwrap()),
        Err(_) => assert!(outcome.unwrap_err().to_string().contains("sudo")),
    }
    assert_eq!(listing(directory.path()), ["swerve"]);
}

const EVERY_FAULT: &str = r#"
version = 1
duration = "6s"
switch = [{ name = "a" }, { name = "b" }, { name = "c" }]
link = [{ between = ["a", "b"] }, { between = ["b", "c"] }, { between = ["c", "a"] }]
host = [{ name = "x", switch = "a" }, { name = "y", switch = "b" }, { name = "z", switch = "c" }]
flow = [{ from = "x", to = "y", rate = 200 }, { from = "z", to = "broadcast", rate = 100, stop = "5s" }]
fault = [
    { at = "0.5s", cut = "a-b" },
    { at = "1s", restore = "a-b" },
    { at = "1.5s", silence = "b-c" },
    { at = "2s", restore = "b-c" },
    { at = "2.5s", silence = "a-c", from = "a" },
    { at = "3s", restore = "a-c" },
    { at = "3.5s", stall = "b", for = "100ms" },
    { at = "4s", restart = "c" },
    { at = "5s", move = "y", to = "a" },
]
"#;

#[test]
fn a_topology_file_runs_with_every_kind_of_fault() {
    let directory = Scratch::new().unwrap();
    fs::write(directory.path().join("net.toml"), EVERY_FAULT).unwrap();
    let printed = output(swerve_in(&directory).args(["lab", "net.toml", "--json"])).unwrap();
    let outcome: Value = serde_json::from_str(&printed).unwrap();
    let flows = outcome["flows"].as_array().unwrap();
    assert_eq!(flows.len(), 3);
    for (flow, (to, sent)) in flows.iter().zip([("y", 1200), ("x", 500), ("y", 500)]) {
        assert!(
            flow["to"] == to && flow["sent"] == sent && flow["received"] != 0,
            "{flow}"
        );
        assert_eq!(flow["duplicated"], 0, "{flow}");
    }
}

#[test]
fn wrong_settings_in_a_topology_file_name_the_switch_and_the_key() {
    let directory = Scratch::new().unwrap();
    let text = EVERY_FAULT.replace(
        r#"{ name = "b" }"#,
        r#"{ name = "b", settings.mac.agein = "1s" }"#,
    );
    fs::write(directory.path().join("net.toml"), text).unwrap();
    let error = output(swerve_in(&directory).args(["lab", "net.toml"]))
        .unwrap_err()
        .to_string();
    assert!(
        error.contains("switch b") && error.contains("agein"),
        "{error}"
    );
    assert_eq!(listing(directory.path()), ["net.toml"]);
}

/// The processes that have `text` in their arguments.
fn processes_naming(text: &str) -> Vec<String> {
    let lines = listing("/proc".as_ref())
        .into_iter()
        .filter_map(|id| fs::read(format!("/proc/{id}/cmdline")).ok());
    let lines = lines.map(|line| String::from_utf8_lossy(&line).replace('\0', " "));
    lines.filter(|line| line.contains(text)).collect()
}

#[test]
fn a_lab_that_is_interrupted_or_killed_leaves_nothing() {
    for signal in [Signal::INT, Signal::KILL] {
        let directory = Scratch::new().unwrap();
        let inside = format!("{}/", directory.path().display());
        fs::write(
            directory.path().join("net.toml"),
            EVERY_FAULT.replace("\"6s\"", "\"5m\""),
        )
        .unwrap();
        let mut command = swerve_in(&directory);
        command.args(["lab", "net.toml"]).stderr(Stdio::null());
        let mut lab = Process::spawn(command).unwrap();
        wait_for("three switches", || {
            let switches = processes_naming(&inside)
                .into_iter()
                .filter(|line| line.contains(" run "));
            Ok((switches.count() == 3).then_some(()))
        })
        .unwrap();
        lab.signal(signal).unwrap();
        lab.wait().unwrap();
        wait_until("everything to go", || {
            Ok(processes_naming(&inside).is_empty() && listing(directory.path()) == ["net.toml"])
        })
        .unwrap();
    }
}
