//! The small tables of which a summary is made.

use std::io::{self, Write};

use serde_json::Value;

use super::cells::{fields, text};
use crate::table::Align::{Left, Right};
use crate::table::Table;

pub(super) fn facts<const COUNT: usize>(facts: [(&str, String); COUNT]) -> Table {
    let mut table = Table::plain([Left, Left]);
    for (name, value) in facts {
        table.push([name, &value]);
    }
    table
}

/// The counts above zero, if there are any.
pub(super) fn nonzero(heading: &str, counts: &Value) -> Option<Table> {
    let mut table = None;
    for (name, count) in fields(counts).filter(|(_, count)| **count != 0) {
        let table = table.get_or_insert_with(|| Table::new(&[(heading, Left), ("COUNT", Right)]));
        table.push([name, &text(count)]);
    }
    table
}

pub(super) fn print_all(
    tables: impl IntoIterator<Item = Option<Table>>,
    out: &mut impl Write,
) -> io::Result<()> {
    for (index, mut table) in tables.into_iter().flatten().enumerate() {
        if index > 0 {
            writeln!(out)?;
        }
        table.print(out)?;
    }
    Ok(())
}
