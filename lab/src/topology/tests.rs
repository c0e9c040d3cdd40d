use swerve_dataplane::MAX_PORTS;

use super::*;

const PAIR: &str = r#"version = 1
switch = [{ name = "a" }, { name = "b" }]
link = [{ between = ["a", "b"] }, { between = ["a", "b"], delay = "50us" }]
host = [{ name = "x", switch = "a" }, { name = "y", switch = "b", silent = true }]
"#;

#[test]
fn the_example_is_the_five_switch_mesh() {
    let example: Topology = include_str!("../../../examples/mesh.toml").parse().unwrap();
    let mesh = generate::five_switch_mesh();
    assert_eq!((example.links, example.hosts), (mesh.links, mesh.hosts));
}

#[test]
fn every_kind_of_fault_is_read_and_put_in_order() {
    let faults = r#"fault = [
        { at = "2s", restore = "b-a.2" },
        { at = "1s", cut = "a-b" },
        { at = "1s", silence = "a-b.2" },
        { at = "1.5s", silence = "a-b", from = "b" },
        { at = "3s", restart = "a" },
        { at = "3s", stall = "b", for = "20ms" },
        { at = "3s", move = "y", to = "a" },
    ]"#;
    let topology: Topology = format!("{PAIR}{faults}").parse().unwrap();
    let timeline = topology.timeline().into_iter();
    let told: Vec<String> = timeline
        .map(|fault| topology.describe(fault.action))
        .collect();
    assert_eq!(
        told.join(", "),
        "cut a-b, silence a-b.2, silence a-b from b, restore a-b.2, restart a, stall b for 20ms, move y to a"
    );
}

#[test]
fn a_wrong_file_is_refused_with_its_cause() {
    let added = [
        ("colour = 1", "line 5: colour: unknown key"),
        (
            "duration = 'long'",
            "line 5: duration: \"long\" is not a length of time",
        ),
        ("duration = '2d'", "at most 24h"),
        (
            "flow = [{ from = 'x', to = 'z' }]",
            "line 5: flow.to: there is no host \"z\"",
        ),
        (
            "flow = [{ from = 'x', to = 'x' }]",
            "flow 1: it goes from a host to itself",
        ),
        (
            "flow = [{ from = 'x', to = 'y', rate = 0 }]",
            "the rate is 0",
        ),
        (
            "flow = [{ from = 'x', to = 'y', start = '3s' }]",
            "would send nothing",
        ),
        (
            "fault = [{ at = '1s', cut = 'a-b.3' }]",
            "there is no link \"a-b.3\"",
        ),
        (
            "fault = [{ at = '9s', cut = 'a-b' }]",
            "fault 1: it comes after the run ends",
        ),
        (
            "fault = [{ at = '1s', cut = 'a-b', restart = 'a' }]",
            "line 5: fault: a fault takes one of",
        ),
        (
            "fault = [{ at = '1s', stall = 'a' }]",
            "a fault takes one of",
        ),
        ("settings.socket = 'x'", "which the lab chooses"),
    ];
    let changed = [
        (
            "version = 1",
            "version = 2\nnew = 1",
            "the file has version 2",
        ),
        ("version = 1", "", "the file has no version"),
        ("\"y\"", "\"a\"", "\"a\" names two things"),
        ("\"y\"", "\"y-1\"", "cannot be a name"),
        (
            "silent = true",
            "vlan = 4095",
            "line 4: host.vlan: there is no VLAN 4095",
        ),
        ("\"b\"] }", "\"a\"] }", "joins a switch to itself"),
        ("\"b\"] }", "\"b\", \"a\"] }", "a link has two ends"),
        (
            "name = \"b\"",
            "name = 'b', port.x.mtu = 9",
            "use one of a, a.2, y",
        ),
    ];
    let added = added.map(|(line, cause)| (format!("{PAIR}{line}"), cause));
    let changed = changed.map(|(old, new, cause)| (PAIR.replace(old, new), cause));
    for (text, cause) in added.into_iter().chain(changed) {
        let error = text.parse::<Topology>().unwrap_err().to_string();
        assert!(error.contains(cause), "{error:?} should say {cause:?}");
    }
}

const LONG: &str = r#"version = 1
duration = "5s"
[settings.mac]
ageing = "10s"
capacity = 4096
[[switch]]
name = "a"
[[switch]]
name = "B"
settings.mac.ageing = "20s"
port."a.2".role = "core"
port.Y.storm_limit = 500
[[switch]]
name = "c"
[[link]]
between = ["a", "B"]
[[link]]
between = ["B", "c"]
[[link]]
between = ["c", "a"]
[[link]]
between = ["B", "a"]
delay = "50us"
[[host]]
name = "Y"
switch = "B"
silent = true
[[flow]]
from = "Y"
to = "broadcast"
rate = 2000
[[fault]]
at = "1.5s"
erps = "forced-switch"
node = "a"
link = "a-B"
[[erps]]
links = ["a-B", "B-c", "c-a"]
rpl = "c-a"
owner = "a"
settings.ring_id = 1
settings.control_vlan = 100
"#;

fn load(bytes: &[u8]) -> Result<Topology, TopologyError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Topology::load(file.path())
}

/// The text as various editors save it.
fn encodings(text: &str) -> [Vec<u8>; 5] {
    let windows = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    [
        text.into(),
        text.replace('\n', "\r").into(),
        [text.as_bytes(), b"# Z\xfcrich\n\x1a"].concat(),
        windows.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        windows.into(),
    ]
}

#[test]
fn a_file_takes_the_encodings_and_spellings_of_a_switchs() {
    let respelt = [
        ("version = 1", "Version = '1'"),
        ("\"5s\"", "5"),
        ("settings.mac.ageing", "Settings.MAC.Ageing"),
        ("storm_limit", "storm-limit"),
        ("[[host]]", "[Host]"),
        ("switch = \"B\"", "switch = ' B '"),
        ("50us", "50 µs"),
        ("true", "'Yes'"),
        ("broadcast", "Broadcast"),
        ("2000", "'2000'"),
        ("\"1.5s\"", "1.5"),
        ("forced-switch", "Forced switch"),
    ];
    let text = (respelt.iter()).fold(LONG.to_owned(), |text, (old, new)| text.replace(old, new));
    for bytes in encodings(&text) {
        assert_eq!(load(&bytes).unwrap(), LONG.parse().unwrap());
    }
}

#[test]
fn an_error_names_the_line_at_fault_in_every_encoding() {
    for (old, new, cause) in [
        ("\"5s\"", "\"2d\"", "at most 24h"),
        ("\"5s\"", "“5s”", "curly quotes"),
        ("capacity = 4096", "capacity = 0", "switch a: mac.capacity"),
        ("capacity = 4096", "Ageing = 9", "another spelling"),
        ("\"20s\"", "\"99h\"", "switch B: mac.ageing"),
        ("settings.mac.ageing", "settings.Socket", "the lab chooses"),
        ("\"core\"", "\"cor\"", "switch B: port.role"),
        ("storm_limit", "strom_limit", "did you mean storm_limit?"),
        ("port.Y", "port.y", "has no port"),
        ("[\"B\", \"a\"]", "[\"B\", \"B\"]", "to itself"),
        ("50us", "5s", "too slow"),
        ("silent", "silnet", "did you mean silent?"),
        ("[[flow]]\nfrom", "[[flow]]\n#", "it has no from"),
        ("2000", "0", "the rate is 0"),
        ("1.5s", "9s", "after the run ends"),
        ("node = \"a\"", "node = \"c\"", "one of the ends"),
        (
            "control_vlan = 100",
            "control_vlan = 0",
            "switch a: erps.control_vlan",
        ),
    ] {
        let line = LONG.split_once(old).unwrap().0.matches('\n').count() + 1;
        for bytes in encodings(&LONG.replacen(old, new, 1)) {
            let error = load(&bytes).unwrap_err().to_string();
            assert!(
                error.contains(&format!(", line {line}: ")) && error.contains(cause),
                "{line}: {error}"
            );
        }
    }
}

#[test]
fn a_flow_fills_its_time_and_no_more() {
    let flow = Flow {
        from: 0,
        to: Destination::Broadcast,
        rate: 3,
        start: Duration::from_millis(500),
        stop: None,
    };
    let end = Duration::from_secs(2);
    assert_eq!(flow.frames(end), 5);
    assert!(flow.time_of(4) < end && flow.time_of(5) >= end);
}

#[test]
fn a_random_graph_gives_a_switch_at_most_31_links() {
    assert_eq!(generate::random(2, 1000, 0).links.len(), 31);
}

#[test]
fn a_switch_takes_as_many_hosts_as_it_has_ports() {
    let with_hosts = |count: usize| {
        let hosts = (0..count).map(|host| format!("[[host]]\nname = 'h{host}'\nswitch = 'a'\n"));
        let text = "version = 1\nswitch = [{ name = 'a' }]\n".to_owned();
        (text + &hosts.collect::<String>()).parse::<Topology>()
    };
    let full = with_hosts(MAX_PORTS).unwrap();
    assert_eq!(full.plans()[0].ports.len(), MAX_PORTS);
    let refusal = with_hosts(MAX_PORTS + 1).unwrap_err().to_string();
    assert!(
        refusal.contains(&format!("at most {MAX_PORTS}")),
        "{refusal}"
    );
}
