//! What users write: configuration files and edits to them, topology files, and the shell's lines.
//!
//! A `Message` is a topology, a `Stream` a line, and a `Request` an edit that is saved to the
//! configuration before it. Any other step is a configuration.

#[path = "../../../cli/src/shell/words.rs"]
mod words;

use std::time::Duration;

use swerve_control::config::Config;
use swerve_control::fuzzing::{edit_config, patch_config, read_config};
use swerve_control::text::acts;
use swerve_dataplane::Time;
use swerve_lab::topology::Topology;

use super::management::edits;
use crate::Target;
use crate::packets::arp;
use crate::rig::Rig;
use crate::script::{self, Kind, Script};
use words::{Line, quoted};

pub const TARGET: Target = Target { run, seeds };

/// Larger tables and queues take too long to make.
const MAX_SIZE: usize = 4096;

fn run(input: &[u8]) -> bool {
    let (mut file, mut has_read) = (None, false);
    for step in script::read(input).1 {
        let text = String::from_utf8_lossy(step.bytes);
        match step.kind {
            Kind::Message => has_read |= check_topology(&text),
            Kind::Stream => has_read |= check_words(&text),
            Kind::Request => {
                let edited = file.as_ref().and_then(|file| save(file, step.bytes));
                file = edited.or(file);
            }
            _ => file = load(step.bytes).map(|config| (config, step.bytes.to_vec())),
        }
    }
    if let Some((config, _)) = &file {
        check_round_trip(config);
        start(config.clone());
    }
    has_read || file.is_some()
}

fn load(bytes: &[u8]) -> Option<Config> {
    let check = |error: String| assert!(!error.replacen('\n', "", 1).contains(acts), "{error:?}");
    read_config(bytes).map_err(|it| check(it.to_string())).ok()
}

fn check_round_trip(config: &Config) {
    let text = config.to_toml().expect("what loads can be saved");
    let again = read_config(text.as_bytes()).unwrap_or_else(|error| panic!("{error}"));
    assert_eq!(again, *config);
}

fn save((old, bytes): &(Config, Vec<u8>), edit: &[u8]) -> Option<(Config, Vec<u8>)> {
    let new = edit_config(old, serde_json::from_slice(edit).ok()?)?;
    // A layout that cannot be kept is written anew.
    let patched = patch_config(old, &new, bytes);
    let saved = patched.unwrap_or_else(|| new.to_toml().expect("it can be saved").into());
    assert_eq!(load(&saved).as_ref(), Some(&new));
    Some((new, saved))
}

/// What passes the checks must run.
fn start(mut config: Config) {
    let clients = config.rpr.iter_mut().map(|ring| &mut ring.client_capacity);
    for size in clients.chain([&mut config.mac.capacity, &mut config.mesh.repair_queue]) {
        *size = MAX_SIZE.min(*size);
    }
    config.engine_config();
    // The rig has a wire for each of the first slots.
    config.ports.iter_mut().for_each(|port| port.number = None);
    let mut rig = Rig::new(&config, Rig::SELF, Time::ZERO);
    rig.wait(Duration::from_millis(300));
    rig.receive(rig.port(0), [arp(1, 2)]);
    rig.finish();
}

fn check_topology(text: &str) -> bool {
    let check = |error: String| assert!(!error.replacen('\n', "", 1).contains(acts), "{error:?}");
    let Ok(topology) = text.parse::<Topology>().map_err(|it| check(it.to_string())) else {
        return false;
    };
    assert_eq!(topology.plans().len(), topology.switches.len());
    for fault in topology.timeline() {
        assert!(!topology.describe(fault.action).contains(acts));
    }
    for flow in &topology.flows {
        let last = flow.frames(topology.duration) - 1;
        assert!(flow.time_of(last) <= topology.duration);
    }
    true
}

fn check_words(text: &str) -> bool {
    let line = Line::split(text);
    line.takes_help();
    assert!((line.open_word.iter()).all(|(at, _)| text.is_char_boundary(*at)));
    let words = line.finished().unwrap_or_default().concat();
    for word in words.iter().filter(|word| !word.is_empty()) {
        let again = Line::split(&format!("show {}", quoted(word))).finished();
        assert_eq!(again, Ok(vec![vec!["show".to_owned(), word.clone()]]));
    }
    !words.is_empty()
}

fn seeds() -> Vec<Vec<u8>> {
    let one = |kind, bytes: &[u8]| Script::new(0).step(kind, 0, bytes).clone();
    let configs = [
        include_str!("../../../control/tests/fixtures/format-1.toml"),
        include_str!("../../../examples/switches/access-node.toml"),
        include_str!("../../../examples/switches/nics.toml"),
        include_str!("../../../examples/switches/virtual-machines.toml"),
    ];
    let topologies = [
        include_str!("../../../examples/erps.toml"),
        include_str!("../../../examples/mesh.toml"),
        "version = 1
        switch = [{ name = 'a', port.h.mtu = 900 }, { name = 'b' }]
        link = [{ between = ['a', 'b'], delay = '1ms' }, { between = ['b', 'a'] }]
        host = [{ name = 'h', switch = 'a', vlan = 7, silent = true }]
        flow = [{ from = 'h', to = 'broadcast', stop = '1s' }]
        fault = [
            { at = '1s', silence = 'a-b.2', from = 'a' }, { at = '1s', restart = 'b' },
            { at = '2s', stall = 'a', for = '1s' }, { at = '2s', move = 'h', to = 'b' },
        ]",
    ];
    let mut seeds = vec![one(
        Kind::Stream,
        b"sh mac 'a b' | include \"x\"|y z | count",
    )];
    seeds.extend(configs.map(|text| one(Kind::Frame, text.as_bytes())));
    seeds.extend(topologies.map(|text| one(Kind::Message, text.as_bytes())));

    let sections = "# Ports\n[[port]]\ninterface = 'a'\ntrunk_vlans = [10] # Voice\n[[port]]\ninterface = 'b'\n";
    let inline = "port = [{ interface = 'a', trunk_vlans = [1, 10] }, { interface = 'b' }]\r\n";
    let rings = "rpr = [{ west = 'a', east = 'b', keepalive = '5ms' }]\r\nmac.ageing = '2m'";
    let wide = format!("\u{feff}{inline}{rings}");
    let wide = Vec::from_iter(wide.encode_utf16().flat_map(u16::to_le_bytes));
    let edits = edits().map(|edit| serde_json::json!(edit).to_string());
    let files = [
        sections.as_bytes(),
        inline.as_bytes(),
        sections.as_bytes(),
        &wide,
    ];
    for (file, edits) in files.into_iter().zip(edits.chunks(2)) {
        let mut script = one(Kind::Frame, file);
        for edit in edits {
            script.step(Kind::Request, 0, edit.as_bytes());
        }
        seeds.push(script);
    }
    seeds.into_iter().map(|script| script.0).collect()
}
