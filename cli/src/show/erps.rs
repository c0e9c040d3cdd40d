//! `show erps`: a row for each ring instance.

use serde_json::Value;

use super::cells::{text, time};
use super::lists::Column;
use crate::table::Align::{Left, Right};

pub(super) const RINGS: &[Column] = &[
    ("RING", Right, |ring| text(&ring["ring_id"])),
    ("VLAN", Right, |ring| text(&ring["control_vlan"])),
    ("ROLE", Left, |ring| text(&ring["role"])),
    ("STATE", Left, |ring| text(&ring["state"])),
    ("PORT 0", Left, |ring| port(&ring["ports"][0])),
    ("PORT 1", Left, |ring| port(&ring["ports"][1])),
    ("REVERTS IN", Right, |ring| {
        time(&ring["reverts_in_seconds"])
    }),
    ("CHANGES", Right, |ring| text(&ring["transitions"])),
    ("ALARM", Left, |ring| match ring["two_owners"] {
        Value::Bool(true) => "two owners".to_owned(),
        _ => "-".to_owned(),
    }),
];

fn port(port: &Value) -> String {
    let flags = ["rpl", "blocked", "failed"].into_iter();
    let flags: Vec<_> = flags.filter(|flag| port[flag] == true).collect();
    match flags.is_empty() {
        true => text(&port["name"]),
        false => format!("{} ({})", text(&port["name"]), flags.join(", ")),
    }
}
