//! `show dhcp`: the bindings, and the access node's summary.

use std::io::{self, Write};

use serde_json::Value;

use super::cells::{fields, items, text, time};
use super::layout::{facts, nonzero, print_all};
use super::lists::Column;
use crate::table::Align::{Left, Right};
use crate::table::Table;

pub(super) const BINDINGS: &[Column] = &[
    ("MAC", Left, |binding| text(&binding["mac"])),
    ("IP", Left, |binding| text(&binding["ip"])),
    ("VLAN", Right, |binding| text(&binding["vlan"])),
    ("PORT", Left, |binding| text(&binding["port"])),
    (
        "LEFT",
        Right,
        |binding| match &binding["remaining_seconds"] {
            Value::Null => "infinite".to_owned(),
            seconds => time(seconds),
        },
    ),
];

pub(super) fn summary(node: &Value, out: &mut impl Write) -> io::Result<()> {
    let facts = facts([
        ("Mode", text(&node["mode"])),
        ("Binding", text(&node["binding"])),
        ("Storage", text(&node["storage"])),
        ("Bindings", text(&node["bindings"])),
        ("No room for option 82", text(&node["option_82_omitted"])),
    ]);
    let mut ports = Table::new(&[
        ("PORT", Left),
        ("BINDINGS", Right),
        ("LIMIT", Right),
        ("RECEIVED", Left),
        ("DROPPED", Left),
    ]);
    for port in items(&node["ports"]) {
        let [name, bindings, limit] =
            ["name", "bindings", "binding_limit"].map(|key| text(&port[key]));
        ports.push([
            name,
            bindings,
            limit,
            counts(&port["received"]),
            counts(&port["dropped"]),
        ]);
    }
    print_all(
        [Some(facts), Some(ports), nonzero("ENDED", &node["ended"])],
        out,
    )
}

fn counts(counts: &Value) -> String {
    let nonzero = fields(counts).filter(|(_, count)| **count != 0);
    let each: Vec<_> = nonzero
        .map(|(name, count)| format!("{count} {name}"))
        .collect();
    if each.is_empty() {
        "-".to_owned()
    } else {
        each.join(", ")
    }
}
