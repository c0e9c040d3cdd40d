//! Starting, failing to start, idling, stopping and starting again.

use std::fs;
use std::process::Command;
use std::time::{Duration, Instant};

use swerve_lab::netns::{Namespace, Process, Scratch, Signal, Switch, output, wait_until};
use swerve_lab::topology::host_mac;

use crate::support::*;

const INTERFACE: &str = "[[port]]\ninterface = 'eth0'";

/// A place for a switch that is expected not to start.
struct Attempt {
    namespace: Namespace,
    directory: Scratch,
}

impl Attempt {
    fn new() -> Self {
        Self {
            namespace: lone_switch("").namespace.clone(),
            directory: Scratch::new().unwrap(),
        }
    }

    /// The binary, run by way of `wrapper`.
    fn under(&self, wrapper: &[&str]) -> Command {
        let mut command = self.namespace.command("env");
        command.args(wrapper).arg(SWERVE);
        command
    }

    /// The switch must end with an error that has these words, and leave no file behind.
    #[track_caller]
    fn assert_refused(&self, mut command: Command, config: &str, words: &[&str]) {
        let directory = self.directory.path();
        let places = format!(
            "socket = '{0}/run/socket'\nstate_dir = '{0}/state'\n",
            directory.display()
        );
        let places = if config.contains("socket =") {
            ""
        } else {
            &places
        };
        fs::write(directory.join("swerve.toml"), format!("{places}{config}")).unwrap();
        let errors = fs::File::create(directory.join("errors")).unwrap();
        // Like /var/run/dpdk, which every DPDK program shares.
        fs::create_dir_all(directory.join("dpdk")).unwrap();
        let files = || [listing(directory), listing(&directory.join("dpdk"))];
        let before = files();

        command
            .args(["run", "--config"])
            .arg(directory.join("swerve.toml"));
        command.env("RUNTIME_DIRECTORY", directory).stderr(errors);
        let status = Process::spawn(command).unwrap().wait().unwrap();
        let said = fs::read_to_string(directory.join("errors")).unwrap();
        assert_eq!(status.code(), Some(1), "{said}");
        assert!(
            words.iter().all(|word| said.contains(word)),
            "{said:?} lacks one of {words:?}"
        );
        assert_eq!(files(), before, "{said}");
    }
}

#[test]
fn a_wrong_file_port_or_driver_is_named() {
    let attempt = Attempt::new();
    for (config, words) in [
        (
            "[[port]]\ninterface = 'eth0'\naccess_vlan = 4095",
            ["swerve.toml, line 5", "1 to 4094"],
        ),
        ("[[port]]\ninterface = 'absent0'", ["absent0", "ip link"]),
        ("[[port]]\nvdev = 'net_absent0'", ["net_absent", "install"]),
        (
            "[[port]]\npci = 'fffe:fe:1f.7'",
            ["fffe:fe:1f.7", "dpdk-devbind"],
        ),
        (
            "[[port]]\ninterface = 'eth0'\nmtu = 9000",
            ["9000", "ip link set"],
        ),
        (
            "[[port]]\nvdev = 'net_af_packet0,iface=eth0'\nmtu = 9000",
            ["9000", "68 to 1500"],
        ),
    ] {
        attempt.assert_refused(attempt.under(&[]), config, &words);
    }
}

#[test]
fn af_xdp_starts_with_a_warning_if_its_mtu_cannot_be_met() {
    let switch = lone_switch("[[port]]\nvdev = 'net_af_xdp0,iface=eth0'\nmtu = 3046");
    restart(&switch);
    let warnings = ["ip link set \"eth0\" mtu 3046", "over 2786 bytes"];
    wait_until("the warnings", || {
        Ok(warnings.iter().all(|words| switch.log().contains(words)))
    })
    .unwrap();
}

#[test]
fn without_hugepages_a_switch_that_requires_them_says_so_and_another_starts() {
    // In a mount namespace of the test's own, the machine appears to have none.
    let hide = "mount -t tmpfs none /sys/kernel/mm && exec \"$0\" \"$@\"";
    let wrapper = [
        "unshare",
        "--mount",
        "--propagation=private",
        "sh",
        "-c",
        hide,
    ];
    let attempt = Attempt::new();
    let config = format!("dpdk.hugepages = 'require'\n{INTERFACE}");
    attempt.assert_refused(
        attempt.under(&wrapper),
        &config,
        &["hugepages", "vm.nr_hugepages"],
    );

    // With no file, as in `swerve run eth0 eth1`.
    let socket = attempt.directory.path().join("socket");
    let mut command = attempt.under(&wrapper);
    command
        .arg("--socket")
        .arg(&socket)
        .args(["run", "eth0", "eth1"]);
    command
        .env("RUNTIME_DIRECTORY", attempt.directory.path())
        .stderr(std::process::Stdio::null());
    let mut show = attempt.under(&[]);
    show.arg("--socket").arg(&socket).args(["show", "ports"]);
    assert!(output(&mut show).is_err());
    let _switch = Process::spawn(command).unwrap();
    wait_until("the switch", || {
        Ok(output(&mut show).is_ok_and(|ports| ports.contains("eth1")))
    })
    .unwrap();
}

#[test]
fn too_little_memory_is_named() {
    let attempt = Attempt::new();
    let limited = || attempt.under(&["prlimit", "--as=1500000000"]);
    for hungry in ["dpdk.buffers = 1000000", "mac.capacity = 268435456"] {
        let config = format!("dpdk.hugepages = 'off'\n{hungry}\n{INTERFACE}");
        attempt.assert_refused(limited(), &config, &["memory"]);
    }
}

#[test]
fn an_ordinary_user_is_told_what_is_missing() {
    let attempt = Attempt::new();
    let user = || as_ordinary_user(&attempt.namespace, &attempt.directory);
    attempt.assert_refused(user(), INTERFACE, &["eth0", "run as root"]);

    let locked = attempt.directory.path().join("locked");
    fs::create_dir(&locked).unwrap();
    let config = format!("socket = '{}/run/socket'\n{INTERFACE}", locked.display());
    attempt.assert_refused(user(), &config, &["locked/run/socket", "may write"]);
}

#[test]
fn a_second_instance_refuses_and_leaves_the_first_at_work() {
    let lab = one_switch(2).start();
    let switch = &lab.switches[0];
    let error = output(
        switch
            .command()
            .args(["run", "--config"])
            .arg(switch.config_file()),
    )
    .unwrap_err();
    assert!(error.to_string().contains("already running"), "{error}");
    assert_eq!(switch.rows("ports").unwrap().len(), 2);
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
}

/// Processor time so far, which a busy machine can only lower.
fn processor_time(switch: &Switch) -> Duration {
    let tasks = format!("/proc/{}/task", switch.id().unwrap());
    let of_task = |task: String| {
        let figures = fs::read_to_string(format!("{tasks}/{task}/stat")).ok()?;
        let ticks = figures
            .rsplit_once(')')?
            .1
            .split_whitespace()
            .skip(11)
            .take(2);
        ticks
            .map(|ticks| ticks.parse::<u64>().ok())
            .sum::<Option<u64>>()
    };
    Duration::from_millis(
        10 * listing(tasks.as_ref())
            .into_iter()
            .filter_map(of_task)
            .sum::<u64>(),
    )
}

#[test]
fn an_idle_switch_sleeps_yet_ages_wakes_and_stops() {
    let lab = one_switch(2).with("mac.ageing = '2s'").start();
    let (switch, mut wires) = (&lab.switches[0], Wires::of(&lab));
    wires.carry(0, &broadcast(host_mac(0)), &[1]);
    let (began, used) = (Instant::now(), processor_time(switch));
    std::thread::sleep(Duration::from_secs(3));
    let used = processor_time(switch).saturating_sub(used);
    assert!(used < began.elapsed() / 4, "it used {used:?}");

    wait_for_entry(switch, host_mac(0), &[]);
    wires.carry(0, &broadcast(host_mac(0)), &[1]);
    for signal in [Signal::TERM, Signal::INT] {
        switch.signal(signal).unwrap();
        assert!(switch.wait().unwrap().success());
        assert!(!switch.socket().exists());
        restart(switch);
    }
}
