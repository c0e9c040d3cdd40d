//! Ports that are added, changed and removed while the switch runs.

mod churn;
mod commands;
mod devices;
mod files;
mod mesh;

use serde_json::Value;
use swerve_lab::netns::{Host, Lab, Namespace, Stream, Switch};
use swerve_lab::topology::{Destination, host_ip, host_mac};

use crate::support::*;

const RATE: u32 = 500;

/// A host on a new interface of the switch's machine. `index` must be no other host's.
fn plug(switch: &Switch, interface: &str, index: usize) -> Host {
    let host = Host {
        name: interface.to_owned(),
        namespace: Namespace::quiet().unwrap(),
        mac: host_mac(index),
        ip: host_ip(index),
    };
    (switch
        .namespace
        .connect(interface, &host.namespace, "eth0", 1500))
    .unwrap();
    for line in [
        format!("ip link set dev eth0 address {}", host.mac),
        format!("ip address add {}/16 dev eth0", host.ip),
    ] {
        host.namespace.run(&line).unwrap();
    }
    host
}

/// The port's row of `show ports`.
#[track_caller]
fn row(switch: &Switch, port: &str) -> Value {
    let mut rows = switch.rows("ports").unwrap().into_iter();
    rows.find(|row| row["name"] == port).unwrap()
}

/// Each port's name and number, as in `h1=1 h2=2`.
fn numbers(switch: &Switch) -> String {
    let word = |row: Value| format!("{}={}", row["name"].as_str().unwrap(), row["number"]);
    let words: Vec<_> = switch
        .rows("ports")
        .unwrap()
        .into_iter()
        .map(word)
        .collect();
    words.join(" ")
}

/// Frames from host 0 to host 1, once their route is known.
fn steady_stream(lab: &Lab) -> Stream {
    ping(&lab.hosts[0], lab.hosts[1].ip, "");
    let stream = lab.stream(0, Destination::Host(1), RATE).unwrap();
    stream.wait_for_frames(5).unwrap();
    stream
}

#[track_caller]
fn assert_undisturbed(stream: Stream) {
    stream.wait_for_frames(5).unwrap();
    let outcome = &stream.stop().unwrap()[0];
    let faults = (outcome.lost, outcome.duplicated, outcome.reordered);
    assert_eq!(faults, (0, 0, 0), "{outcome:?}");
}
