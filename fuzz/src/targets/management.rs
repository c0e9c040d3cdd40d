//! Lines for the management socket, carried out on a switch that has traffic, and its replies.
//!
//! A `Message` is an item of a capture's reply, as the client reads it.

use std::sync::LazyLock;

use serde_json::{Value, json};
use swerve_control::config::{Config, Edit};
use swerve_control::fuzzing::read_request;
use swerve_control::management::{Request, Watched};

use crate::Target;
use crate::packets::{arp, data};
use crate::rig::{Rig, small_config};
use crate::script::{self, Kind, Script};

pub const TARGET: Target = Target { run, seeds };

static CONFIGS: LazyLock<[Config; 2]> = LazyLock::new(|| {
    let ports = "port = [
        { interface = 'a', trunk_vlans = [10], native_vlan = 1 },
        { interface = 'b', dhcp_role = 'subscriber' },
        { interface = 'c' }, { interface = 'd' }, { interface = 'e' }, { interface = 'f' },
    ]";
    let rings = "erps = [{ control_vlan = 100, ports = ['c', 'd'] }]
        rpr = [{ west = 'e', east = 'f', client_capacity = 16 }]";
    ["", rings].map(|keys| small_config(&format!("{ports}\n{keys}")))
});

fn run(input: &[u8]) -> bool {
    let (variant, steps) = script::read(input);
    let (mut rig, mut has_read) = (Rig::pick(&*CONFIGS, variant), false);
    for step in steps {
        match step.kind {
            Kind::Request => has_read |= read_request(step.bytes).is_ok_and(check_round_trip),
            Kind::Message => drop(serde_json::from_slice::<Watched>(step.bytes)),
            _ => {}
        }
        rig.take(step);
    }
    rig.finish();
    has_read
}

fn check_round_trip(request: Request) -> bool {
    assert_eq!(read_request(&line(json!(request))), Ok(request));
    true
}

fn line(mut request: Value) -> Vec<u8> {
    request["version"] = 1.into();
    request.to_string().into_bytes()
}

/// One of each kind, for a switch with ports `a`, a trunk, and `b`.
pub(crate) fn edits() -> [Edit; 13] {
    let address = "02:00:00:00:00:01";
    [
        json!({"edit": "shutdown", "ports": ["a", "b"]}),
        json!({"edit": "open", "ports": ["a"]}),
        json!({"edit": "add-vlans", "port": "a", "vlans": [7, "20-29"]}),
        json!({"edit": "remove-vlans", "port": "a", "vlans": [10]}),
        json!({"edit": "add-static", "address": address, "port": "b"}),
        json!({"edit": "remove-static", "address": address, "vlan": 1}),
        json!({"edit": "access", "port": "a", "vlan": 10}),
        json!({"edit": "trunk", "port": "b", "vlans": [10], "native": 1}),
        json!({"edit": "add-port", "name": "new", "interface": "new0", "number": 20}),
        json!({"edit": "mtu", "port": "a", "mtu": 1400}),
        json!({"edit": "queues", "port": "a"}),
        json!({"edit": "rename-port", "port": "b", "name": "renamed"}),
        json!({"edit": "remove-port", "port": "renamed"}),
    ]
    .map(|edit| serde_json::from_value(edit).expect("a sound edit"))
}

fn seeds() -> Vec<Vec<u8>> {
    let filter = json!([
        [0x28, 0, 0, 12],
        [0x15, 0, 1, 0x0800],
        [6, 0, 0, 1],
        [6, 0, 0, 0]
    ]);
    let others = [
        json!({"command": "capture", "filter": filter, "direction": "in", "snap": 40}),
        json!({"command": "trace", "ports": ["a"], "count": 9, "mesh": true}),
        json!({"command": "show-mac", "address": "0200.0000.0001", "vlan": 1}),
        json!({"command": "clear-dhcp", "address": "02-00-00-00-00-01", "port": "b"}),
        json!({"command": "rpr-echo", "station": "s2", "ringlet": "east"}),
        json!({"command": "erps", "action": "forced-switch", "port": "c", "control_vlan": 100}),
        json!({"command": "save", "force": true}),
        json!({"command": "clear-counters", "port": null}),
    ];
    let edits = edits().map(|edit| json!(Request::Configure(edit.into())));
    let requests = Vec::from_iter(edits.into_iter().chain(others).map(line));
    let captured = json!({"frame": {
        "port": 0, "sent": true, "nanoseconds": 1, "length": 60, "bytes": "02ff"
    }});
    let seed = |(variant, pair): (u8, &[Vec<u8>])| {
        let mut script = Script::warm(variant);
        script.frame(0, &arp(1, 2));
        for request in pair {
            script.step(Kind::Request, 0, request).frame(1, &data(2, 1));
        }
        script.step(Kind::Message, 0, captured.to_string().as_bytes());
        script.0
    };
    ([1, 0].into_iter().cycle().zip(requests.chunks(2)).map(seed)).collect()
}
