//! `swerve bench` on the real binary. These check delivery, errors and tidiness, never speed, and
//! need no hugepages.

use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

const SWERVE: &str = env!("CARGO_BIN_EXE_swerve");

/// A short benchmark whose temporary files go to `scratch`.
fn bench(scratch: &TempDir, arguments: &str) -> Command {
    let mut command = Command::new(SWERVE);
    command.args(["bench", "--no-hugepages", "--rounds=1"]);
    command.args(arguments.split(' '));
    command
        .env("TMPDIR", scratch.path())
        .current_dir(scratch.path());
    command
}

fn errors(output: &Output) -> String {
    String::from_utf8_lossy(&output.stderr).into_owned()
}

/// A shell script that can be run.
fn script(folder: &TempDir, text: &str) -> PathBuf {
    let file = folder.path().join("program");
    // Another process writes it: a file that this one has had open may be too busy to run.
    let write = r#"printf '#!/bin/sh\n%s\n' "$1" > "$0" && chmod +x "$0""#;
    let mut shell = Command::new("sh");
    shell.args(["-c", write]).arg(&file).arg(text);
    assert!(shell.status().is_ok_and(|status| status.success()));
    file
}

/// How many processes have a file in `scratch` on their command line.
fn processes_in(scratch: &TempDir) -> usize {
    let path = scratch.path().to_string_lossy();
    let entries = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let lines = entries.filter_map(|entry| std::fs::read(entry.path().join("cmdline")).ok());
    lines
        .filter(|line| String::from_utf8_lossy(line).contains(&*path))
        .count()
}

#[track_caller]
fn assert_nothing_left(scratch: &TempDir) {
    assert_eq!(processes_in(scratch), 0);
    assert_eq!(scratch.path().read_dir().map(Iterator::count).ok(), Some(0));
}

#[test]
fn frames_are_delivered_through_every_switch_and_the_pipeline() {
    let scratch = TempDir::new().unwrap();
    let cases = "memif/mixed memif/tagged memif/flood pipeline/10k pipeline/mixed pipeline/reverse";
    let arguments = format!("{cases} --seconds=0.05 --json --chart=chart.svg");
    let output = bench(&scratch, &arguments).output().unwrap();
    assert!(output.status.success(), "{}", errors(&output));

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let mut measured = Vec::new();
    for case in report["cases"].as_array().unwrap() {
        for figure in case["figures"].as_array().unwrap() {
            if figure["metric"] == "throughput" || figure["metric"] == "ticks" {
                assert!(figure["median"].as_f64().unwrap() > 0.0, "{figure}");
                let [name, subject] =
                    [&case["name"], &figure["subject"]].map(|text| text.as_str().unwrap());
                measured.push(format!("{name} {subject}"));
            }
        }
    }
    let expected = [
        "memif/mixed swerve",
        "memif/mixed testpmd",
        "memif/mixed ovs",
        "memif/tagged swerve",
        "memif/tagged testpmd",
        "memif/tagged ovs",
        "memif/flood swerve",
        "memif/flood ovs",
        "pipeline/10k swerve",
        "pipeline/mixed swerve",
        "pipeline/reverse swerve",
    ];
    assert_eq!(measured, expected);

    let chart = scratch.path().join("chart.svg");
    assert!(
        std::fs::read_to_string(&chart)
            .unwrap()
            .contains("OVS-DPDK")
    );
    std::fs::remove_file(chart).unwrap();
    assert_nothing_left(&scratch);
}

#[test]
fn an_interrupted_run_leaves_nothing_behind() {
    for case in ["memif/2", "interface/tcp"] {
        let scratch = TempDir::new().unwrap();
        let mut command = bench(&scratch, &format!("{case} --switches=swerve --seconds=120"));
        let child = command
            .stdout(Stdio::null())
            .stderr(Stdio::piped())
            .spawn()
            .unwrap();
        let start = Instant::now();
        while processes_in(&scratch) == 0 && start.elapsed() < Duration::from_secs(60) {
            std::thread::sleep(Duration::from_millis(20));
        }
        let had_started = processes_in(&scratch) > 0;
        kill_process(Pid::from_child(&child), Signal::INT).unwrap();

        let output = child.wait_with_output().unwrap();
        assert!(had_started && !output.status.success());
        assert!(
            errors(&output).contains("interrupted"),
            "{}",
            errors(&output)
        );
        assert_nothing_left(&scratch);
    }
}

#[test]
fn what_is_wrong_is_said_before_anything_is_measured() {
    let scratch = TempDir::new().unwrap();
    for (arguments, remedy) in [
        ("memif/2 --switches=testpmd", "apt install dpdk-dev"),
        ("memif/3", "--list"),
        ("memif/2 --switches=vpp", "give --vpp the path"),
        ("memif/2 --vpp=absent", "give --vpp the path"),
        ("memif/2 --vpp=.", "it is not a program"),
        ("memif/1m --switches=ovs", "add swerve"),
        ("pipeline/2 --seconds=nan", "0.01 to 120"),
        ("pipeline/2 --cores=0,99999", "--cores"),
        ("pipeline/2 --chart=missing/chart.svg", "missing/chart.svg"),
        ("memif/2 --baseline=absent", "the path of a swerve binary"),
        ("memif/2 --baseline=/bin/true", "it is another program"),
        ("memif/2 --baseline=/bin/true --switches=ovs", "add swerve"),
        (
            "table/bytes --chart=chart.svg",
            "add a memif or pipeline case",
        ),
    ] {
        let output = bench(&scratch, arguments)
            .env("PATH", scratch.path())
            .output()
            .unwrap();
        assert!(
            !output.status.success() && output.stdout.is_empty(),
            "{arguments}"
        );
        assert!(errors(&output).contains(remedy), "{}", errors(&output));
    }
    assert_nothing_left(&scratch);
}

#[test]
fn a_stream_survives_a_cut_through_swerve_and_through_rstp() {
    let scratch = TempDir::new().unwrap();
    let arguments = "failover/cut --seconds=0.05 --json";
    let output = bench(&scratch, arguments).output().unwrap();
    assert!(output.status.success(), "{}", errors(&output));

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let figures = report["cases"][0]["figures"].as_array().unwrap().iter();
    let outages = figures.filter(|figure| figure["metric"] == "outage");
    let subjects: Vec<_> = outages.map(|figure| &figure["subject"]).collect();
    assert_eq!(subjects, ["swerve", "ovs"]);
    assert_nothing_left(&scratch);
}

#[test]
fn flows_forward_in_both_switches_and_repairs_are_counted() {
    let scratch = TempDir::new().unwrap();
    let output = bench(&scratch, "flows/10k repair --seconds=0.05 --json")
        .output()
        .unwrap();
    assert!(output.status.success(), "{}", errors(&output));

    let report: Value = serde_json::from_slice(&output.stdout).unwrap();
    let cases = report["cases"].as_array().unwrap().iter();
    let measured: Vec<_> = cases
        .flat_map(|case| case["figures"].as_array().unwrap())
        .filter(|figure| figure["metric"] == "throughput" || figure["metric"] == "control-frames")
        .filter(|figure| figure["median"].as_f64() > Some(0.0))
        .map(|figure| &figure["subject"])
        .collect();
    assert_eq!(measured, ["swerve", "ovs", "cooperative", "distributed"]);
    assert_nothing_left(&scratch);
}

#[test]
fn a_baseline_binary_forwards_and_times_its_own_pipeline() {
    let (scratch, folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let calls = folder.path().join("calls");
    // It stands for a release that has no pipeline/10k.
    let text = format!(
        r#"echo "$1" >> {calls:?}
        if [ "$2" = --list ]; then {SWERVE:?} "$@" | grep -v pipeline/10k; exit; fi
        exec {SWERVE:?} "$@""#
    );
    let arguments = "memif/2 pipeline/2 pipeline/10k --switches=swerve --seconds=0.05 --json";
    let mut command = bench(&scratch, arguments);
    command.arg("--baseline").arg(script(&folder, &text));
    let output = command.output().unwrap();
    assert!(output.status.success(), "{}", errors(&output));
    let calls = std::fs::read_to_string(calls).unwrap();
    assert_eq!(calls, "--version\nbench\nbench\nrun\nbench\n");
    assert_eq!(
        compared(&output, "baseline"),
        ["throughput", "ticks", "pipeline-rate"]
    );
    assert!(errors(&output).contains("pipeline/10k: the baseline is left out"));
    assert_nothing_left(&scratch);
}

#[test]
fn frames_are_delivered_beside_250_idle_ports() {
    let (scratch, folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    // It stands for a release that refuses so many.
    let text = format!(r#"[ "$1" != check ] && exec {SWERVE:?} "$@""#);
    for (baseline, expected) in [(SWERVE.into(), 1), (script(&folder, &text), 0)] {
        let mut command = bench(&scratch, "ports/250 --seconds=0.05 --json --baseline");
        let output = command.arg(baseline).output().unwrap();
        assert!(output.status.success(), "{}", errors(&output));
        assert_eq!(compared(&output, "without"), ["throughput"]);
        assert_eq!(compared(&output, "baseline").len(), expected);
        assert_nothing_left(&scratch);
    }
}

#[test]
fn a_tcp_stream_crosses_swerve_its_baseline_and_the_linux_bridge() {
    let scratch = TempDir::new().unwrap();
    let mut command = bench(&scratch, "interface/tcp --seconds=0.05 --json --baseline");
    let output = command.arg(SWERVE).output().unwrap();
    assert!(output.status.success(), "{}", errors(&output));
    assert_eq!(compared(&output, "linux"), ["goodput"]);
    assert_eq!(compared(&output, "baseline"), ["goodput"]);
    assert_nothing_left(&scratch);
}

/// VPP is not packaged for Debian. This stand-in reads the files meant for it, leaves shared memory
/// behind as a killed VPP does, and has Swerve bridge the ports that were asked for.
const VPP_STAND_IN: &str = r#"
    set -e
    [ "$1" = -c ]
    after() { sed -n "s/.*$1 \([^ ]*\).*/\1/p" "$2"; }
    commands=$(after exec "$2") run=$(after runtime-dir "$2")
    for name in global_vm vpe-api; do
        echo "/dev/shm/$(after prefix "$2")-$name" | tee -a "$0.segments" | xargs touch
    done
    socket=$(after filename "$commands")
    mkdir "$run"
    printf 'socket = "%s/s"\nstate_dir = "%s"\ndpdk.hugepages = "off"\n' "$run" "$run" > "$run/toml"
    for id in $(after "create interface memif socket-id 1 id" "$commands"); do
        grep -qx "set interface l2 bridge memif1/$id 1" "$commands"
        grep -qx "set interface state memif1/$id up" "$commands"
        printf '[[port]]\nname = "p%s"\n' "$id"
        echo "vdev = 'net_memif$id,role=server,id=$id,socket-abstract=no,socket=$socket'"
    done >> "$run/toml"
    exec "$SWERVE" run --config "$run/toml"
"#;

#[test]
fn a_stand_in_for_vpp_is_configured_loaded_and_cleared_away() {
    let (scratch, folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let vpp = script(&folder, VPP_STAND_IN);
    let arguments = "memif/mixed --switches=swerve --seconds=0.05 --json --vpp";
    let mut command = bench(&scratch, arguments);
    let output = command.arg(&vpp).env("SWERVE", SWERVE).output().unwrap();
    assert!(output.status.success(), "{}", errors(&output));
    assert_eq!(compared(&output, "vpp"), ["throughput"]);

    let segments = std::fs::read_to_string(vpp.with_extension("segments")).unwrap();
    let remain: Vec<_> = segments.lines().map(|it| Path::new(it).exists()).collect();
    assert_eq!(remain, [false, false]);
    assert_nothing_left(&scratch);
}

#[test]
fn a_vpp_that_refuses_to_start_is_quoted() {
    let (scratch, folder) = (TempDir::new().unwrap(), TempDir::new().unwrap());
    let vpp = script(&folder, "echo 'unknown input' >&2; exit 1");
    let mut command = bench(&scratch, "memif/2 --switches=vpp --vpp");
    let output = command.arg(vpp).output().unwrap();
    let errors = errors(&output);
    assert!(!output.status.success(), "{errors}");
    assert!(errors.contains("vpp ended early") && errors.contains("unknown input"));
    assert_nothing_left(&scratch);
}

/// The metrics that have a ratio to `subject`.
fn compared(output: &Output, subject: &str) -> Vec<Value> {
    let report: Value = serde_json::from_slice(&output.stdout).unwrap_or_default();
    let cases = report["cases"].as_array().into_iter().flatten();
    let figures = cases
        .filter_map(|case| case["figures"].as_array())
        .flatten();
    let with_ratio = figures.filter(|figure| figure["ratios"][subject].as_f64() > Some(0.0));
    with_ratio.map(|figure| figure["metric"].clone()).collect()
}
