//! Ring settings that cannot work, and those of the manual.

use super::*;

#[test]
#[rustfmt::skip]
fn an_impossible_ring_is_refused_with_its_key_and_the_remedy() {
    const RING: &str = "ports = ['west', 'east']";
    for (ports, keys, expected) in [
        ("", "", "erps.ports: a ring has two ports, not 0"),
        ("ports = ['west']", "", "erps.ports: a ring has two ports, not 1"),
        ("ports = ['west', 'west']", "", "erps.ports: the same port"),
        ("ports = ['west', 'north']", "", "erps.ports: there is no port \"north\""),
        ("ports = ['west', 'host']", "", "has a role in the mesh"),
        ("ports = ['west']", "major_ring = 2", "erps.major_ring: no [[erps]] section"),
        (RING, "major_ring = 1", "erps.major_ring: this key is for the end"),
        (RING, "ring_id = 240", "erps.ring_id: 240 is out of range"),
        (RING, "role = 'owner'\nrpl = 2", "erps.rpl: 2 is out of range"),
        (RING, "control_vlan = 1", "carries data in VLAN 1"),
        (RING, "vlans = [10]", "carries VLAN 1, which no instance protects"),
        (RING, "guard = '0s'", "erps.guard: 0ns is out of range"),
        (RING, "version = 1\nrevertive = false", "version 1 always reverts"),
        (RING, "version = 1\nsub_ring = true", "version 1 has no sub-rings"),
        (RING, "[[erps]]\nports = ['west', 'east']", "erps.control_vlan: an earlier instance"),
        (RING, "[[erps]]\nports = ['west', 'east']\ncontrol_vlan = 9", "erps.vlans: an earlier instance"),
        (RING, "ccm.interval = '5ms'", "no interval of 5ms"),
        (RING, "ccm.mep_id = [1, 2, 3]", "there are 3 items"),
        (RING, "ccm.peer_mep_id = 8192", "8192 is out of range"),
        (RING, "ccm.association = 'fourteen bytes'", "use 1 to 13 ASCII"),
    ] {
        let error = Config::parse(&format!("{PORTS}\n[[erps]]\n{ports}\n{keys}"), "test").unwrap_err();
        assert!(error.to_string().contains(expected) && error.line().is_some(), "{error}");
    }
}

#[test]
fn the_manuals_rings_load() {
    let examples = include_str!("../../../../docs/erps.md")
        .split("```toml\n")
        .skip(1);
    let load =
        |example: &str| Config::parse(example.split("```").next().unwrap(), "erps.md").unwrap();
    assert_eq!(
        Vec::from_iter(examples.map(|example| load(example).erps.len())),
        [1, 3]
    );
}
