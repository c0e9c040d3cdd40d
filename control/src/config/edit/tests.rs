use serde_json::{Value, json};

use super::*;

const FILE: &str = "
port = [
    { interface = 'a' }, { interface = 'b' }, { interface = 'c' }, { interface = 'd' },
    { interface = 'e' }, { interface = 'f' }, { interface = 'g' }, { interface = 'free' },
]
erps = [{ ring_id = 7, control_vlan = 100, ports = ['a', 'b'] }]
rpr = [{ west = 'c', east = 'd' }]
mirror = [{ ports = ['e', 'a'], to = 'f' }]
mac.static = [{ mac = '02:00:00:00:00:07', port = 'g' }]
";

/// The edit is as the management socket carries it.
fn edited(text: &str, edit: Value) -> Result<Config, String> {
    let old = Config::parse(text, "s.toml").unwrap();
    let new = old.edited(serde_json::from_value(edit).unwrap())?;
    new.validate().map_err(|error| error.to_string())?;
    Ok(new)
}

#[test]
fn a_port_that_is_named_elsewhere_stays_and_the_refusal_says_where() {
    for (port, user) in [
        ("b", "G.8032 ring 7"),
        ("d", "packet ring of \"c\" and \"d\""),
        ("e", "mirror to \"f\""),
        ("f", "mirror to \"f\""),
        ("g", "`static remove 02:00:00:00:00:07`"),
        ("h", "there is no port \"h\""),
    ] {
        let refusal = edited(FILE, json!({"edit": "remove-port", "port": port})).unwrap_err();
        assert!(refusal.contains(user), "{refusal}");
    }
    let last = json!({"edit": "remove-port", "port": "a"});
    let refusal = edited("port.interface = 'a'", last).unwrap_err();
    assert!(refusal.contains("is the last"), "{refusal}");
}

#[test]
fn every_reference_follows_a_new_name() {
    for port in ["a", "b", "c", "d", "e", "f", "g"] {
        let new = edited(
            FILE,
            json!({"edit": "rename-port", "port": port, "name": "x"}),
        );
        let expected = FILE.replace(&format!("'{port}'"), "'x'").replace(
            "interface = 'x'",
            &format!("name = 'x', interface = '{port}'"),
        );
        assert_eq!(new.unwrap(), Config::parse(&expected, "s.toml").unwrap());
    }
}

#[test]
fn a_new_port_is_optional_and_checked_as_a_files_would_be() {
    let add = |mut port: Value| {
        port["edit"] = "add-port".into();
        edited(FILE, port)
    };
    let new = add(json!({"name": "x", "pci": "3B:00.0", "trunk_vlans": [7, "9-10"]})).unwrap();
    let port = new.port(new.port_named("x").unwrap()).unwrap();
    assert_eq!((port.optional, port.device.name()), (true, "0000:3b:00.0"));
    assert_eq!(port.vlans().iter().count(), 3);

    for (port, cause) in [
        (
            json!({"name": "a", "interface": "x"}),
            "another port is named",
        ),
        (
            json!({"name": "x", "interface": "a"}),
            "port \"a\" already uses",
        ),
        (
            json!({"name": "x", "interface": "x", "number": 2}),
            "port \"b\" has this number",
        ),
        (
            json!({"name": "x", "interface": "x", "mtu": 9}),
            "out of range",
        ),
        (json!({"name": "x ", "interface": "x"}), "spaces around it"),
        (json!({"name": "x", "vdev": "net_null0\0"}), "a NUL"),
        (json!({"name": "x", "pci": "eth0"}), "not a PCI address"),
    ] {
        let refusal = add(port).unwrap_err();
        assert!(refusal.contains(cause), "{refusal}");
    }
}
