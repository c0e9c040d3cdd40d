use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use serde_json::json;
use swerve_dataplane::{Host, PortId, Vlan};

use super::*;

const FORMAT_1: &str = include_str!("../../tests/fixtures/format-1.toml");
const ONE_PORT: &str = "[[port]]\ninterface = \"eth1\"\n";

fn parse(text: &str) -> Config {
    Config::parse(text, "s.toml").unwrap_or_else(|error| panic!("{error}"))
}

fn load(bytes: &[u8]) -> Result<Config, ConfigError> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, bytes).unwrap();
    Config::load(file.path())
}

/// The fixture with one piece of text replaced, and the line of that text.
fn edited(old: &str, new: &str) -> (String, usize) {
    let (before, after) = FORMAT_1.split_once(old).unwrap();
    (
        format!("{before}{new}{after}"),
        before.matches('\n').count() + 1,
    )
}

#[test]
fn format_1_opens_whole() {
    let mut found = json!(parse(FORMAT_1));
    for port in found["port"].as_array_mut().unwrap() {
        port.as_object_mut()
            .unwrap()
            .retain(|_, value| !value.is_null());
    }
    // The file spells out everything else as it is written back.
    let mut expected = json!(toml::from_str::<toml::Table>(FORMAT_1).unwrap());
    expected["mesh"]["ether_type"] = json!("0x88b6");
    expected["port"][2]["name"] = json!("net_memif0");
    expected["port"][2]["role"] = json!("auto");
    assert_eq!(found, expected);
}

#[test]
fn the_parts_of_the_switch_get_what_the_file_says() {
    let config = parse(FORMAT_1);
    let settings = config.settings(MacAddress([2; 6]));
    let vlans =
        |port: usize| -> Vec<u16> { settings.ports[port].vlans.iter().map(Vlan::id).collect() };
    assert_eq!(
        [vlans(0), vlans(1), vlans(2)],
        [vec![10], vec![1, 10, 20, 21, 22], vec![1]]
    );
    let ports = settings
        .ports
        .iter()
        .map(|port| (port.untagged.map(Vlan::id), port.mtu));
    assert!(
        ports
            .take(3)
            .eq([(Some(10), 1500), (Some(1), 9000), (Some(1), 1500)])
    );
    assert_eq!(
        (settings.mesh.ether_type, settings.guard.as_millis()),
        (0x88b6, 250)
    );
    let host = Host::new(Vlan::new(21).unwrap(), MacAddress([2, 0, 0, 0, 0x0a, 0xbc]));
    assert_eq!(
        config.static_entries().unwrap(),
        [(host, PortId::new(1).unwrap())]
    );
    assert_eq!(
        config.switch_setup(0, 0).mesh.hello,
        Duration::from_micros(3300)
    );
    assert_eq!(config.engine_config().worker_count(), 2);
}

#[test]
fn what_is_written_loads_again() {
    let mut hostile = parse(ONE_PORT);
    hostile.name = "a\"\\\n\x1b[port]'''".to_owned();
    for config in [parse(FORMAT_1), parse(ONE_PORT), hostile] {
        assert_eq!(parse(&config.to_toml().unwrap()), config);
    }
}

#[test]
fn the_manual_names_every_key_and_its_examples_load() {
    let manual = include_str!("../../../docs/configuration.md");
    for key in keys::SECTIONS.iter().flat_map(|(_, keys)| keys.iter()) {
        let spellings = [format!("`{key}`"), format!("{key}]")];
        assert!(spellings.iter().any(|text| manual.contains(text)), "{key}");
    }
    let examples: Vec<_> = manual.split("```toml\n").skip(1).collect();
    assert!(!examples.is_empty());
    for example in examples {
        parse(example.split("```").next().unwrap());
    }
}

#[test]
fn every_way_of_saving_gives_the_same_configuration() {
    let text = format!("# Zürich\n{FORMAT_1}");
    let (marked, windows) = (format!("\u{feff}{text}"), text.replace('\n', "\r\n"));
    let utf16 =
        |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect();
    let files: [Vec<u8>; _] = [
        marked.clone().into(),
        format!("{windows}\x1a").into(),
        text.replace('\n', "\r").into(),
        text.replace('\n', "\r\r\n").into(),
        utf16(&format!("\u{feff}{windows}"), u16::to_le_bytes),
        utf16(&marked, u16::to_be_bytes),
        utf16(&text, u16::to_le_bytes),
        utf16(&text, u16::to_be_bytes),
        marked
            .chars()
            .flat_map(|c| u32::from(c).to_le_bytes())
            .collect(),
        [b"# Z\xfcrich \x93\x8c\x8b\x9e\n", FORMAT_1.as_bytes()].concat(),
    ];
    for (index, file) in files.iter().enumerate() {
        assert_eq!(load(file).unwrap(), parse(FORMAT_1), "file {index}");
    }
}

#[test]
fn every_spelling_gives_the_same_configuration() {
    let spellings: &[(&str, &[&str])] = &[
        (
            "\"600s\"",
            &[
                "600",
                "600.0",
                "'600'",
                "'10 min'",
                "'10M'",
                "'9m 60s'",
                "'10\u{a0}Minutes'",
            ],
        ),
        (
            "\"3.3ms\"",
            &[
                "0.0033",
                "'3.3 MS'",
                "'3300us'",
                "'3300µs'",
                "'3.3 milliseconds'",
            ],
        ),
        (
            "\"02:00:00:00:0a:bc\"",
            &["'0200.0000.0ABC'", "'02-00-00-00-0A-BC'", "'020000000abc'"],
        ),
        ("\"0000:3b:00.0\"", &["'3B:00.0'", "' 0000:3b:00.0 '"]),
        (
            "[10, \"20-22\"]",
            &["'10, 20 - 22'", "[22, '10', '20–21', 20]"],
        ),
        ("\"127.0.0.1:9480\"", &["'LocalHost:9480'"]),
        ("0x88b6", &["'0X88B6'", "34998"]),
        ("\"require\"", &["'REQUIRE'", "'Ｒｅｑｕｉｒｅ'"]),
        ("true", &["'Yes'"]),
        ("access_vlan", &["Access-VLAN"]),
        ("[mesh]", &["[Mesh]"]),
    ];
    for (old, news) in spellings {
        for new in *news {
            assert_eq!(parse(&edited(old, new).0), parse(FORMAT_1), "{new}");
        }
    }
}

#[test]
fn a_fault_gives_the_file_its_line_and_a_remedy() {
    let long_socket = format!("/{}", "s".repeat(107));
    let faults = [
        (
            "access_vlan",
            "acess_vlan",
            "port.acess_vlan: unknown key; did you mean access_vlan?",
        ),
        ("interface", "interfase", "did you mean interface?"),
        ("ageing", "aging", "did you mean ageing?"),
        ("[mesh]", "[mseh]", "did you mean mesh?"),
        ("idle", "socket", "move it to the top of the file"),
        ("idle", "hello", "move it under [mesh]"),
        ("idle", "zzz", "use one of control_core, workers"),
        ("idle", "Workers", "keep to one"),
        ("version = 1", "version = 2\nnovelty = 1", "upgrade Swerve"),
        ("\"poll\"", "\"pol\"", "one of \"sleep\", \"poll\""),
        ("\"poll\"", "poll", "in quotes"),
        ("\"poll\"", "“poll”", "curly quotes"),
        ("idle = ", "idle =\u{a0}", "no-break"),
        ("version", "```toml\nversion", "Markdown fences"),
        ("[2, 3]", "2", "not a list of cores"),
        ("[2, 3]", "[2, 2]", "listed twice"),
        ("4096", "-1", "negative"),
        ("4096", "0", "use 1 to 268435456"),
        ("4096", "99999999999999999999", "not a whole number"),
        ("\"3.3ms\"", "\"3ms\"", "use 3.3ms to 10s"),
        ("\"3.3ms\"", "\"3,3ms\"", "not a length of time"),
        ("\"600s\"", "\"1 5s\"", "not a length of time"),
        ("\"600s\"", "nan", "not a length of time"),
        (
            "\"600s\"",
            "\"99999999999999999999y\"",
            "not a length of time",
        ),
        ("/run/swerve/s1.sock", &long_socket, "choose a shorter one"),
        ("/run/swerve/s1.sock", "/run/", "name a file"),
        ("/var/lib", "~", "write the whole path"),
        ("127.0.0.1:9480", "9480", "0.0.0.0:9480"),
        ("02:00:00:00:07:01", "03:00:00:00:07:01", "unicast"),
        ("03:00:00:00:00:2a", "01:80:c2:00:00:02", "multicast"),
        ("0x88b6", "0x8100", "experimental"),
        ("access_vlan = 10", "access_vlan = 4095", "use 1 to 4094"),
        ("access_vlan = 10", "native_vlan = 10", "add trunk_vlans"),
        ("native_vlan", "access_vlan", "also has trunk_vlans"),
        ("20-22", "22-20", "the lower one first"),
        ("20-22", "20-4095", "use 1 to 4094"),
        ("name = \"uplink\"", "name = \"desk\"", "its own name"),
        (
            "pci = \"0000:3b:00.0\"",
            "interface = \"eth1\"",
            "port \"desk\" already uses",
        ),
        (
            "vdev = \"net_memif0,",
            "pci = \"3B:00.0,",
            "port \"uplink\" already uses",
        ),
        ("0000:3b:00.0", "3b:00", "lspci"),
        ("eth1", "a-name-of-16-byte", "ip link"),
        ("queues = 2", "vdev = \"net_null0\"", "keep one"),
        ("[[port]]\nvdev", "[[port]]\nname", "has no device"),
        ("queues = 2", "number = 255", "use 1 to 254"),
        ("queues = 2", "number = 0", "use 1 to 254"),
        ("queues = 2", "optional = 'maybe'", "true or false"),
        (
            "queues = 2",
            "forward_link_local = ['01:80:c2:00:00:01']",
            "pause frames",
        ),
        (
            "queues = 2",
            "forward_link_local = '01:80:c2:00:00:10'",
            "not a link-local group",
        ),
        ("9000", "10", "out of range"),
        ("storm_limit = 500", "storm_limit = 0", "leave the key out"),
        (
            "port = \"uplink\"",
            "port = \"up\"",
            "use one of desk, uplink, net_memif0",
        ),
        ("vlan = 21", "vlan = 23", "is not in VLAN 23"),
        ("[[mac.static]]\nmac", "[[mac.static]]\n#", "has no mac"),
    ];
    for (old, new, expected) in faults {
        let (text, line) = edited(old, new);
        let error = Config::parse(&text, "s.toml").unwrap_err().to_string();
        assert!(
            error.starts_with(&format!("s.toml, line {line}: ")),
            "{error}"
        );
        assert!(error.contains(expected) && error.contains("; "), "{error}");
    }
}

#[test]
fn a_ports_forwarding_keys_reach_the_workers_and_are_written_back() {
    let keys = "hairpin = true\nhellos = false\nisolated = true\nbpdu_guard = true\n\
                forward_link_local = ['01-80-C2-00-00-03', '0180.c200.000e']";
    for (keys, flags, groups) in [("", false, 0), (keys, true, 0x4008)] {
        let config = parse(&format!("{ONE_PORT}{keys}"));
        assert_eq!(parse(&config.to_toml().unwrap()), config);
        let port = &config.settings(MacAddress([2; 6])).ports[0];
        let found = [port.hairpin, !port.hellos, port.isolated, port.bpdu_guard];
        assert_eq!((found, port.forward_link_local), ([flags; 4], groups));
    }
}

#[test]
fn hairpin_and_isolation_are_for_edge_ports() {
    let setup = parse(&format!("{ONE_PORT}isolated = true")).switch_setup(0, 0);
    assert_eq!(setup.ports[0].role, crate::mesh::Role::Edge);
    for key in ["hairpin", "isolated"] {
        let ring = "[[port]]\ninterface = 'e'\n[[rpr]]\nwest = 'eth1'\neast = 'e'";
        for rest in ["role = 'core'", ring] {
            let error = Config::parse(&format!("{ONE_PORT}{key} = true\n{rest}"), "").unwrap_err();
            assert!(
                error.line() == Some(3) && error.to_string().contains("only an edge port"),
                "{error}"
            );
        }
    }
}

#[test]
fn a_port_that_must_speak_cannot_be_quiet() {
    let relay = "dhcp = { mode = 'relay', servers = ['10.0.0.1'], relay = [{ vlan = 1, address = '10.0.0.2/24' }] }";
    for (sections, keys, cause) in [
        ("", "role = 'core'", "finds its neighbour"),
        (
            "erps = [{ control_vlan = 9, ports = ['a', 'b'] }]",
            "",
            "ring's messages",
        ),
        ("rpr = [{ west = 'a', east = 'b' }]", "", "ring's messages"),
        (relay, "dhcp_role = 'subscriber'", "relay agent"),
    ] {
        let ports = "[[port]]\ninterface = 'a'\n[[port]]\ninterface = 'b'\nhellos = false";
        let error = Config::parse(&format!("{sections}\n{ports}\n{keys}"), "s.toml");
        let error = error.unwrap_err().to_string();
        assert!(
            error.starts_with("s.toml, line 6: ") && error.contains(cause),
            "{error}"
        );
    }
}

#[test]
fn faults_of_a_whole_file_are_named() {
    let too_many: String = (0..255)
        .map(|n| format!("[[port]]\ninterface = 'e{n}'\n"))
        .collect();
    let files: [(Vec<u8>, _, _); _] = [
        (Vec::new(), None, "there are no ports"),
        (vec![b'#'; MAX_FILE_BYTES + 1], None, "limit of 4 MiB"),
        (too_many.into(), Some(509), "can have 254"),
        (
            b"\nname = 'Z\xfcrich'".into(),
            Some(2),
            "save the file as UTF-8",
        ),
        (b"a = \x1b[2J".into(), Some(1), "\\u{1b}[2J"),
        (
            format!("a = {}", "[".repeat(100_000)).into(),
            Some(1),
            "not valid TOML",
        ),
    ];
    for (file, line, expected) in files {
        let error = load(&file).unwrap_err();
        assert_eq!(error.line(), line, "{error}");
        assert!(error.to_string().contains(expected), "{error}");
        assert!(error.to_string().len() < 1000);
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_damaged_file_is_refused_or_read_as_what_is_written_back(
        edits in prop::collection::vec((0..FORMAT_1.len(), any::<u8>()), 1..3),
    ) {
        let mut bytes = FORMAT_1.as_bytes().to_vec();
        for (at, byte) in edits {
            bytes[at] = byte;
        }
        match Config::parse(&encoding::decode(&bytes), "s.toml") {
            Ok(config) => prop_assert_eq!(parse(&config.to_toml().unwrap()), config),
            Err(error) => prop_assert!(error.line().is_some(), "{error}"),
        }
    }

    #[test]
    fn any_time_in_range_is_written_back_exactly(nanos in 3_300_000..=10_000_000_000u64) {
        let mut config = parse(ONE_PORT);
        config.mesh.hello = Duration::from_nanos(nanos);
        prop_assert_eq!(parse(&config.to_toml().unwrap()), config);
    }
}
