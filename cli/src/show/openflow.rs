//! `swerve show openflow`.

use std::io::{self, Write};

use serde_json::Value;

use super::cells::{items, text};
use super::layout::{facts, nonzero, print_all};
use crate::table::Align::Left;
use crate::table::Table;

pub(super) fn agent(agent: &Value, out: &mut impl Write) -> io::Result<()> {
    if agent["mode"] == "off" {
        return writeln!(
            out,
            "OpenFlow is off; set openflow.controllers or openflow.listen"
        );
    }
    let facts = facts([
        ("Mode in force", text(&agent["mode"])),
        ("Fail mode", text(&agent["fail_mode"])),
        ("Datapath id", text(&agent["datapath_id"])),
        ("TLS", text(&agent["tls"])),
        ("Listening on", text(&agent["listen"])),
        ("Flows", text(&agent["flows"])),
        ("Groups", text(&agent["groups"])),
    ]);
    let controllers = [
        ("CONTROLLER", "address"),
        ("CONNECTED", "connected"),
        ("ROLE", "role"),
        ("FAILURES", "failures"),
        ("LAST ERROR", "last_error"),
    ];
    let tables = [
        Some(facts),
        rows(&agent["controllers"], &controllers),
        rows(
            &agent["clients"],
            &[("CLIENT", "address"), ("ROLE", "role")],
        ),
        nonzero("EVENT", &agent["counters"]),
    ];
    print_all(tables, out)
}

/// A table with these headings and keys, if the list has any items.
fn rows(list: &Value, columns: &[(&str, &str)]) -> Option<Table> {
    items(list).next()?;
    let headings: Vec<_> = columns.iter().map(|(name, _)| (*name, Left)).collect();
    let mut table = Table::new(&headings);
    for item in items(list) {
        table.push(columns.iter().map(|(_, key)| text(&item[key])));
    }
    Some(table)
}
