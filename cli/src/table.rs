//! Aligned tables, printed in bounded memory however many rows they have.

use std::io::{self, Write};

use swerve_control::text::printable;
use unicode_width::UnicodeWidthStr;

/// Columns are fitted to this many rows at a time, and only ever widen.
const PAGE_ROWS: usize = 4096;

#[derive(Clone, Copy)]
pub(crate) enum Align {
    Left,
    Right,
}

pub(crate) struct Table {
    columns: Vec<(Align, usize)>,
    page: Vec<Vec<String>>,
}

impl Table {
    /// A table without headings.
    pub fn plain(alignments: impl IntoIterator<Item = Align>) -> Self {
        Self {
            columns: alignments.into_iter().map(|align| (align, 0)).collect(),
            page: Vec::new(),
        }
    }

    pub fn new(headings: &[(&str, Align)]) -> Self {
        let mut table = Self::plain(headings.iter().map(|(_, align)| *align));
        table.push(headings.iter().map(|(heading, _)| heading));
        table
    }

    pub fn push(&mut self, cells: impl IntoIterator<Item: AsRef<str>>) {
        let cells = cells.into_iter().zip(&mut self.columns);
        let row = cells.map(|(cell, (_, width))| {
            let cell = printable(cell.as_ref()).into_owned();
            *width = cell.width().max(*width);
            cell
        });
        self.page.push(row.collect());
    }

    pub fn print_if_full(&mut self, out: &mut impl Write) -> io::Result<()> {
        match self.page.len() {
            PAGE_ROWS.. => self.print(out),
            _ => Ok(()),
        }
    }

    /// Prints the rows that have not been printed yet.
    pub fn print(&mut self, out: &mut impl Write) -> io::Result<()> {
        for row in self.page.drain(..) {
            let mut line = String::new();
            for (cell, (align, width)) in row.iter().zip(&self.columns) {
                let padding = " ".repeat(width - cell.width());
                line.extend(match align {
                    Align::Left => [cell, &padding, "  "],
                    Align::Right => [&padding, cell, "  "],
                });
            }
            writeln!(out, "{}", line.trim_end())?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn wide_and_escaped_text_lines_up() {
        let mut table = Table::new(&[
            ("NAME", Align::Left),
            ("N", Align::Right),
            ("", Align::Left),
        ]);
        table.push(["東京", "100", ""]);
        table.push(["a\n\x07", "7", "x"]);
        let mut printed = Vec::new();
        table.print(&mut printed).unwrap();
        assert_eq!(
            String::from_utf8(printed).unwrap(),
            "NAME        N\n東京      100\na\\n\\u{7}    7  x\n"
        );
    }
}
