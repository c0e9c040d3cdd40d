//! Commands that change a running switch.

use std::io::Write;
use std::path::Path;

use swerve_control::management::{Request, ask};
use swerve_control::text::printable;

use crate::Error;
use crate::json::only_item;

/// Sends a request, and prints what the switch says that it did. A refusal is the error.
pub(crate) fn order(socket: &Path, request: &Request, out: &mut impl Write) -> Result<(), Error> {
    let said = only_item(ask(socket, request)?)?;
    for line in said.as_str().unwrap_or_default().lines() {
        writeln!(out, "{}", printable(line))?;
    }
    Ok(())
}
