//! The subjects that are lists: a row for each item.

use std::io::Write;

use serde_json::Value;
use swerve_control::management::Reply;

use super::cells::{text, time};
use crate::table::Align::{self, Left, Right};
use crate::table::Table;
use crate::{Error, json};

/// A heading, and how to fill the cell from an item.
pub(super) type Column = (&'static str, Align, fn(&Value) -> String);

pub(super) const PORTS: &[Column] = &[
    ("PORT", Left, |port| text(&port["name"])),
    ("DEVICE", Left, |port| text(&port["device"])),
    ("LINK", Left, link),
    ("STATE", Left, state),
    ("VLANS", Left, vlans),
    ("MTU", Right, |port| text(&port["mtu"])),
    ("ADDRESSES", Right, |port| text(&port["addresses"])),
    ("RECEIVED", Right, |port| text(&port["rx_frames"])),
    ("SENT", Right, |port| text(&port["tx_frames"])),
    ("DROPPED", Right, |port| text(&port["dropped"])),
    ("NUMBER", Right, |port| text(&port["number"])),
];

pub(super) const MAC: &[Column] = &[
    ("MAC", Left, |entry| text(&entry["mac"])),
    ("VLAN", Right, |entry| text(&entry["vlan"])),
    ("PORT", Left, |entry| text(&entry["port"])),
    ("AGE", Right, |entry| match entry["static"] {
        Value::Bool(true) => "static".to_owned(),
        _ if entry["bound"] == true => "bound".to_owned(),
        _ => time(&entry["age_seconds"]),
    }),
];

pub(super) const NEIGHBOURS: &[Column] = &[
    ("PORT", Left, |peer| text(&peer["port"])),
    ("STATE", Left, |peer| text(&peer["state"])),
    ("NEIGHBOUR", Left, |peer| text(&peer["name"])),
    ("ADDRESS", Left, |peer| text(&peer["address"])),
    ("ITS PORT", Left, |peer| text(&peer["remote_port"])),
    ("HELLO", Right, |peer| time(&peer["hello_seconds"])),
    ("UP", Right, |peer| time(&peer["up_seconds"])),
    ("SEALED", Left, |peer| text(&peer["authenticated"])),
    ("MISMATCH", Left, mismatches),
];

fn mismatches(peer: &Value) -> String {
    let described = (peer["mismatches"].as_array().into_iter().flatten()).map(|mismatch| {
        let [setting, here, there] = ["setting", "here", "there"].map(|key| text(&mismatch[key]));
        format!("{setting}: {here} here, {there} there")
    });
    match Vec::from_iter(described) {
        none if none.is_empty() => text(&Value::Null),
        all => all.join("; "),
    }
}

pub(crate) fn state(port: &Value) -> String {
    match port["shutdown"] {
        Value::Bool(true) => "shutdown".to_owned(),
        _ if port["mirror"] == true => "mirror".to_owned(),
        _ if port["fault"] == "echo" => format!("{}, echo", text(&port["state"])),
        _ if port["fault"].is_string() => format!("blocked, {}", text(&port["fault"])),
        _ if port["state"] == "edge" && port["standby_vlans"].is_array() => {
            format!("edge, standby in {}", text(&port["standby_vlans"]))
        }
        _ => text(&port["state"]),
    }
}

pub(super) const LLDP: &[Column] = &[
    ("PORT", Left, |peer| text(&peer["port"])),
    ("NEIGHBOUR", Left, |peer| text(&peer["name"])),
    ("CHASSIS", Left, |peer| text(&peer["chassis"])),
    ("ITS PORT", Left, |peer| text(&peer["remote_port"])),
    ("VLAN", Right, |peer| text(&peer["vlan"])),
    ("MANAGEMENT", Left, |peer| text(&peer["management"])),
    ("ROLES", Left, |peer| text(&peer["capabilities"])),
    ("LAPSES", Right, |peer| time(&peer["remaining_seconds"])),
];

fn link(port: &Value) -> String {
    if port["present"] == false {
        return "absent".to_owned();
    }
    let state = text(&port["link"]);
    match port["megabits"].as_f64() {
        Some(megabits @ 1000.0..) => format!("{state} {}G", megabits / 1000.0),
        Some(megabits) => format!("{state} {megabits}M"),
        None => state,
    }
}

fn vlans(port: &Value) -> String {
    match (&port["trunk_vlans"], &port["untagged_vlan"]) {
        (Value::Null, access) => text(access),
        (tagged, Value::Null) => format!("trunk {}", text(tagged)),
        (tagged, native) => format!("trunk {} native {native}", text(tagged)),
    }
}

pub(super) fn table_of(columns: &[Column]) -> Table {
    let headings: Vec<_> = columns
        .iter()
        .map(|(heading, align, _)| (*heading, *align))
        .collect();
    Table::new(&headings)
}

pub(super) fn print(columns: &[Column], reply: Reply, out: &mut impl Write) -> Result<(), Error> {
    let mut table = table_of(columns);
    for item in reply {
        let item = json::parse(item)?;
        table.push(columns.iter().map(|(_, _, cell)| cell(&item)));
        table.print_if_full(out)?;
    }
    Ok(table.print(out)?)
}
