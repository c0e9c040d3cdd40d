//! `show rpr`: for each ring its facts, spans, map and clients.

use std::io::Write;

use serde_json::Value;
use swerve_control::management::Reply;

use super::cells::{items, text, time};
use super::layout::{facts, print_all};
use super::lists::Column;
use crate::table::Align::{Left, Right};
use crate::table::Table;
use crate::{Error, json};

const SPANS: &[Column] = &[
    ("SPAN", Left, |span| text(&span["side"])),
    ("PORT", Left, |span| text(&span["port"])),
    ("STATE", Left, |span| match &span["restores_in_seconds"] {
        Value::Null => text(&span["state"]),
        left => format!("{} ({} left)", text(&span["state"]), time(left)),
    }),
    ("NEIGHBOUR", Left, |span| text(&span["neighbour"])),
    ("FAILURES", Right, |span| text(&span["failures"])),
    ("MBIT/S", Right, |span| text(&span["megabits"])),
    ("FAIR", Right, |span| text(&span["fair_megabits"])),
    ("DOWNSTREAM", Right, |span| {
        text(&span["downstream_megabits"])
    }),
];

const MAP: &[Column] = &[
    ("STATION", Left, |station| text(&station["station"])),
    ("NAME", Left, |station| text(&station["name"])),
    ("BRIDGING", Left, |station| text(&station["bridging"])),
    ("RINGLET", Left, |station| text(&station["ringlet"])),
    ("HOPS", Right, |station| text(&station["hops"])),
];

const CLIENTS: &[Column] = &[
    ("CLIENT", Left, |client| text(&client["mac"])),
    ("VLAN", Right, |client| text(&client["vlan"])),
    ("STATION", Left, |client| text(&client["station"])),
    ("AGE", Right, |client| time(&client["age_seconds"])),
    ("FNT COUNT", Right, |client| text(&client["fnt_count"])),
    ("FNT TIMER", Right, |client| {
        time(&client["fnt_timer_seconds"])
    }),
];

pub(super) fn print(reply: Reply, out: &mut impl Write) -> Result<(), Error> {
    let mut tables = Vec::new();
    for ring in reply {
        let ring = json::parse(ring)?;
        let alarms = Some(text(&ring["alarms"])).filter(|alarms| !alarms.is_empty());
        tables.extend([
            Some(facts([
                ("Ring", text(&ring["port"])),
                ("State", text(&ring["state"])),
                ("Alarms", alarms.unwrap_or_else(|| "none".to_owned())),
            ])),
            rows(SPANS, &ring["spans"]),
            rows(MAP, &ring["map"]),
            rows(CLIENTS, &ring["clients"]),
        ]);
    }
    if tables.is_empty() {
        writeln!(out, "No packet ring is configured.")?;
    }
    Ok(print_all(tables, out)?)
}

fn rows(columns: &[Column], list: &Value) -> Option<Table> {
    let mut table = None;
    for item in items(list) {
        let table = table.get_or_insert_with(|| super::lists::table_of(columns));
        table.push(columns.iter().map(|(_, _, cell)| cell(item)));
    }
    table
}
