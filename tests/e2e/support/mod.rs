//! What the tests share: networks to start from, and ways to see what crosses them.

pub mod counters;
pub mod sockets;
pub mod terminal;
pub mod tshark;
mod wires;

use std::process::Command;
use std::time::Duration;

use swerve_dataplane::{MacAddress, Settings};
use swerve_lab::netns::{
    Host, Lab, Namespace, Options, Scratch, Stream, Switch, Tap, output, wait_for, wait_until,
};
use swerve_lab::topology::{Topology, generate};

pub use wires::{Wires, broadcast, data, padded, tagged};

/// Cargo builds the tests again when the variable changes.
pub const SWERVE: &str = match option_env!("SWERVE_TEST_BINARY") {
    Some(installed) => installed,
    None => env!("CARGO_BIN_EXE_swerve"),
};

/// For a test in which a repair must not turn into a flood because the machine is busy.
pub const PATIENT_REPAIR: &str = "mesh.repair_time = '5s'";

/// Every order in which three switches can start.
pub const START_ORDERS: [[usize; 3]; 6] = [
    [0, 1, 2],
    [0, 2, 1],
    [1, 0, 2],
    [1, 2, 0],
    [2, 0, 1],
    [2, 1, 0],
];

/// `shape` with a silent host on each of these switches, after any that it has. Hellos are slow, so
/// that a busy machine is not mistaken for a dead link.
pub fn network(mut shape: Topology, hosts_on: &[usize]) -> Topology {
    for &switch in hosts_on {
        shape.add_host(switch);
    }
    shape.hosts.iter_mut().for_each(|host| host.silent = true);
    shape.with("mesh.hello = '2s'")
}

pub fn one_switch(hosts: usize) -> Topology {
    network(generate::line(1), &vec![0; hosts])
}

/// Five switches and eight links, with host 0 on the first and host 1 on the last.
pub fn mesh() -> Topology {
    network(generate::five_switch_mesh(), &[])
}

pub trait Configure {
    /// Adds settings for every switch.
    fn with(self, settings: &str) -> Self;
    /// Sets the keys of a host's port.
    fn with_port(self, host: usize, settings: &str) -> Self;
    fn start(self) -> Lab;
    fn start_with_mtu(self, mtu: u16) -> Lab;
}

impl Configure for Topology {
    fn with(mut self, settings: &str) -> Self {
        self.overlay_settings(&settings.parse().unwrap());
        self
    }

    fn with_port(mut self, host: usize, settings: &str) -> Self {
        let host = &self.hosts[host];
        self.switches[host.switch]
            .ports
            .insert(host.name.clone(), settings.parse().unwrap());
        self
    }

    fn start(self) -> Lab {
        self.start_with_mtu(1500)
    }

    fn start_with_mtu(self, mtu: u16) -> Lab {
        Lab::start(
            self,
            &Options {
                mtu,
                ..Options::new(SWERVE)
            },
        )
        .unwrap()
    }
}

/// A lab in which any link can be silenced.
pub fn start_patched(topology: Topology) -> Lab {
    Lab::start(
        topology,
        &Options {
            patch_all: true,
            ..Options::new(SWERVE)
        },
    )
    .unwrap()
}

/// A switch that is not yet running, in a namespace with a veth pair `eth0`, `eth1`.
pub fn lone_switch(config: &str) -> Switch {
    let namespace = Namespace::quiet().unwrap();
    namespace.connect("eth0", &namespace, "eth1", 1500).unwrap();
    Switch::new(SWERVE.as_ref(), namespace, &config.parse().unwrap()).unwrap()
}

/// Starts a switch, after SIGKILL if it is running, and waits until it answers.
pub fn restart(switch: &Switch) {
    switch.start().unwrap();
    switch.wait_until_up().unwrap();
}

/// An address that no host of a lab has.
pub fn station(number: u16) -> MacAddress {
    let [high, low] = number.to_be_bytes();
    MacAddress([2, 0xaa, 0, 0, high, low])
}

/// Fails unless an answer comes, with the payload intact.
pub fn ping(from: &Host, to: impl std::fmt::Display, options: &str) {
    ping_from(&from.namespace, to, options);
}

pub fn ping_from(namespace: &Namespace, to: impl std::fmt::Display, options: &str) {
    let line = format!("ping -n -c 1 -i 0.2 -w 60 {options} {to}");
    // Three unanswered ARP requests end ping early, and a port may still be opening.
    let printed = wait_for(&line, || Ok(namespace.run(&line).ok())).unwrap();
    assert!(
        !printed.contains("wrong data") && !printed.contains("truncated"),
        "{printed}"
    );
}

/// Gives every host static ARP entries for the others.
pub fn pin_neighbours(lab: &Lab) {
    for host in &lab.hosts {
        let others = lab.hosts.iter().filter(|other| other.mac != host.mac);
        others.for_each(|other| host.pin_neighbour(other).unwrap());
    }
}

/// Runs a test on each case at once, since each mostly waits.
pub fn side_by_side<T: Send>(cases: impl IntoIterator<Item = T>, test: impl Fn(T) + Sync) {
    std::thread::scope(|scope| {
        for case in cases {
            scope.spawn(|| test(case));
        }
    });
}

/// Lets the lock on every address that has just been seen lapse.
pub fn outlast_guard() {
    std::thread::sleep(Settings::DEFAULT_GUARD + Duration::from_millis(250));
}

/// Waits until the switch has `address` on exactly these ports.
pub fn wait_for_entry(switch: &Switch, address: MacAddress, ports: &[&str]) {
    let what = format!("{} to have {address} on {ports:?}", switch.name);
    wait_until(&what, || Ok(switch.ports_of(address)? == ports)).unwrap();
}

/// Waits for the mesh state of a port.
pub fn wait_for_state(switch: &Switch, port: &str, state: &str) {
    let what = format!("port {port} of {} to be {state}", switch.name);
    wait_until(&what, || Ok(switch.state_of(port)? == state)).unwrap();
}

/// The command must fail, with `expected` in its error.
#[track_caller]
pub fn assert_refused(switch: &Switch, command: &str, expected: &str) {
    let error = switch.ask(command).unwrap_err().to_string();
    assert!(error.contains(expected), "{error}");
}

/// Ends a stream that still flows, and that no receiver has had a frame of twice.
pub fn assert_flows_without_duplicates(stream: Stream) {
    stream.wait_for_frames(50).unwrap();
    for outcome in stream.stop().unwrap() {
        assert_eq!(outcome.duplicated, 0, "{outcome:?}");
    }
}

/// Runs a copy of the binary as `nobody`, in a directory that holds nothing else.
pub fn as_ordinary_user(namespace: &Namespace, directory: &Scratch) -> Command {
    let (directory, copy) = (directory.path(), directory.path().join("swerve"));
    output(namespace.command("install").arg(SWERVE).arg(&copy)).unwrap();
    output(namespace.command("chmod").arg("1777").arg(directory)).unwrap();
    let mut command = namespace.command("setpriv");
    command.args([
        "--reuid=65534",
        "--regid=65534",
        "--clear-groups",
        "--pdeathsig=keep",
    ]);
    command
        .arg(copy)
        .current_dir(directory)
        .env("TMPDIR", directory);
    command
}

/// The names in a directory, sorted.
pub fn listing(directory: &std::path::Path) -> Vec<String> {
    let entries = std::fs::read_dir(directory).unwrap();
    let mut names: Vec<_> = entries
        .map(|entry| entry.unwrap().file_name().into_string().unwrap())
        .collect();
    names.sort();
    names
}

/// What reaches a switch by its port on a link.
pub fn tap(lab: &Lab, switch: usize, link: usize) -> Tap {
    let name = lab.topology.port_on(switch, link).unwrap();
    let ports = lab.topology.plans().swap_remove(switch).ports;
    let port = ports.iter().find(|port| port.name == name).unwrap();
    Tap::open(&lab.switches[switch].namespace, &port.interface).unwrap()
}
