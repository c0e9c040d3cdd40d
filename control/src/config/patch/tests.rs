use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use swerve_dataplane::{MacAddress, Vlan};

use crate::config::{Config, Device, Edit, Port};

const FILE: &str = "\
# The switch in the cellar
name = 'cellar'

[[port]]  # desks
interface = 'a'
# Sales
Access-VLAN   = 10  # for now

[[mac.static]]
mac = '0200.0000.0001'  # printer
port = 'a'

# Towards the roof
[[port]]
interface = 'b'
trunk_vlans = '10, 20-22'
";

fn vlan(id: u16) -> Vlan {
    Vlan::new(id).unwrap()
}

fn add_static(last: u8, port: &str) -> Edit {
    Edit::AddStatic {
        address: MacAddress([2, 0, 0, 0, 0, last]),
        port: port.to_owned(),
        vlan: None,
    }
}

fn access(port: &str, id: u16) -> Edit {
    let (port, vlan) = (port.to_owned(), vlan(id));
    Edit::Access { port, vlan }
}

fn add(name: &str, interface: &str) -> Edit {
    let mut port = Port::new(Device::named(interface));
    port.name = name.to_owned();
    Edit::AddPort(port.into())
}

fn remove(port: &str) -> Edit {
    let port = port.to_owned();
    Edit::RemovePort { port }
}

fn rename(port: &str, name: &str) -> Edit {
    let (port, name) = (port.to_owned(), name.to_owned());
    Edit::RenamePort { port, name }
}

fn saved_text(text: &str, edits: impl IntoIterator<Item = Edit>) -> String {
    String::from_utf8(saved(text.as_bytes(), edits).unwrap()).unwrap()
}

/// The file after those of the edits that are not refused.
fn saved(bytes: &[u8], edits: impl IntoIterator<Item = Edit>) -> Option<Vec<u8>> {
    let old = Config::from_bytes(bytes, "s.toml").unwrap();
    let new = edits.into_iter().fold(old.clone(), |config, edit| {
        let edited = config.edited(edit).ok();
        edited
            .filter(|new| new.validate().is_ok())
            .unwrap_or(config)
    });
    new.in_order_of(&old).patch(&old, bytes)
}

#[test]
fn only_what_changed_is_written() {
    let ports = vec!["b".to_owned()];
    let edits = [
        access("a", 30),
        Edit::Shutdown { ports },
        add_static(2, "a"),
    ];
    let added = "port = 'a'\n\n[[mac.static]]\nmac = \"02:00:00:00:00:02\"\nport = \"a\"\n";
    let expected = FILE
        .replace("= 10 ", "= 30 ")
        .replace("port = 'a'\n", added)
        + "shutdown = true\n";
    assert_eq!(
        String::from_utf8(saved(FILE.as_bytes(), edits).unwrap()).unwrap(),
        expected
    );
}

#[test]
fn a_new_port_comes_last_and_a_renamed_one_keeps_its_comments() {
    let expected = FILE
        .replace("now\n", "now\nname = \"desks\"\n")
        .replace("port = 'a'", "port = \"desks\"")
        + "\n[[port]]\nname = \"vm\"\ninterface = \"c\"\noptional = true\n";
    assert_eq!(
        saved_text(FILE, [rename("a", "desks"), add("vm", "c")]),
        expected
    );
}

#[test]
fn a_removed_port_takes_only_its_own_comments() {
    let first = "# Of a\n[[port]]\ninterface = 'a' # also\n";
    let rest = "\n# Of b\n[[port]]\ninterface = 'b'\n";
    assert_eq!(
        saved_text(&format!("# The switch\n\n{first}{rest}"), [remove("a")]),
        format!("# The switch\n{rest}number = 2\n")
    );
    assert_eq!(
        saved_text(&format!("# The switch\n \t\n{first}{rest}"), [remove("a")]),
        format!("# The switch\n{rest}number = 2\n")
    );
    let list =
        |items: &str| format!("port = [\n  {{ interface = 'a' }},\n  # Spare: eth9\n{items}]\n");
    assert_eq!(
        saved_text(&list("\n  # Of b\n  { interface = 'b' },\n"), [remove("b")]),
        list("")
    );
}

#[test]
fn a_list_with_a_port_to_a_line_stays_so() {
    let [a, b, c] = ["a", "b", "c"].map(|it| format!("  {{ interface = '{it}' }}, # {it}\n"));
    let text = format!("port = [ # all\n{a}{b}{c}]\n");
    assert_eq!(saved_text(&text, [remove("c")]), text.replace(&c, ""));
    let new = "  { name = \"d\", interface = \"d\", optional = true },\n";
    assert_eq!(saved_text(&text, [remove("b"), add("d", "d")]), {
        let c = c.replace("' }", "', number = 3 }");
        format!("port = [ # all\n{a}{c}{new}]\n")
    });
}

#[test]
fn the_encoding_and_the_line_ends_stay() {
    let forms: [fn(&str) -> Vec<u8>; 5] = [
        |text| format!("\u{feff}{text}").replace('\n', "\r\n").into_bytes(),
        |text| [b"# Z\xfcrich \xe2\x82\xac\n", text.as_bytes()].concat(),
        |text| {
            (format!("\u{feff}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes))
            .collect()
        },
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| (text.chars().map(u32::from).flat_map(u32::to_le_bytes)).collect(),
    ];
    for form in forms {
        let expected = form(&FILE.replace("= 10 ", "= 30 "));
        assert_eq!(saved(&form(FILE), [access("a", 30)]), Some(expected));
    }
}

fn any_edit() -> impl Strategy<Value = Edit> {
    (0..12, prop::sample::select(&["a", "b", "c"]), 1..4u8).prop_map(|(kind, name, number)| {
        let (port, id) = (name.to_owned(), u16::from(number) * 10);
        let vlans = format!("{id}-{}", id + 1).parse().unwrap();
        let (address, native) = (MacAddress([2, 0, 0, 0, 0, number]), Vlan::new(id - 10));
        match kind {
            0 => Edit::Shutdown { ports: vec![port] },
            1 => Edit::Open { ports: vec![port] },
            2 => access(name, id),
            3 => Edit::Trunk {
                port,
                vlans,
                native,
            },
            4 => Edit::AddVlans { port, vlans },
            5 => Edit::RemoveVlans { port, vlans },
            6 => add_static(number, name),
            7 | 8 => add(name, ["a", "b", "e"][usize::from(number - 1)]),
            9 => remove(name),
            10 => rename(name, ["a", "b", "c"][usize::from(number - 1)]),
            _ => Edit::RemoveStatic {
                address,
                vlan: None,
            },
        }
    })
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 96,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn any_edits_can_be_saved_in_any_layout(edits in prop::collection::vec(any_edit(), 0..8)) {
        let inline = "port = [{ interface = 'a' }, { interface = 'b' }]\n";
        let entry = "{ mac = '0200.0000.0001', port = 'a' }";
        for text in [
            FILE.to_owned(),
            inline.to_owned(),
            "port = { interface = 'a' } # one\n".to_owned(),
            "port = [ # two\n{ interface = 'a', number = 2 }, # a\n{ interface = 'b' } # b\n]".to_owned(),
            format!("{inline}mirror = {{ ports = ['a'], to = 'b' }}"),
            format!("{inline}[[rpr]]\nwest = 'a'\neast = 'b'"),
            format!("mac.capacity = 99\n{inline}"),
            format!("mac = {{ capacity = 99 }}\n{inline}"),
            format!("{inline}[MAC]\nstatic = [{entry}]\n"),
            format!("{inline}mac.static = {entry}\n"),
            format!("{inline}mac.static = []\n"),
            "[port]\ninterface = 'a'\n[mac.static]\nmac = '0200.0000.0001'\nport = 'a'".to_owned(),
        ] {
            prop_assert!(saved(text.as_bytes(), edits.clone()).is_some(), "{text}");
        }
    }
}
