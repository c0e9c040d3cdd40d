//! Commands that change a running switch.

use std::io::Write;
use std::path::Path;

use clap::Args;
use serde_json::json;
use swerve_control::management::{Request, ask};
use swerve_control::text::printable;

use crate::Error;
use crate::json::{only_item, write_escaped};

/// How to tell what came of a change to the configuration.
#[derive(Args)]
pub struct Output {
    /// Print JSON, for programs
    #[arg(long, global = true)]
    json: bool,
}

impl Output {
    pub(crate) fn order(
        &self,
        socket: &Path,
        request: &Request,
        out: &mut impl Write,
    ) -> Result<(), Error> {
        if !self.json {
            return order(socket, request, out);
        }
        let reply = ask(socket, request)?;
        let mut outcome = json!({"changed": reply.changed()});
        let said = only_item(reply)?;
        if said != "" {
            outcome["message"] = said;
        }
        Ok(write_escaped(&format!("{outcome:#}\n"), out)?)
    }
}

/// Sends a request, and prints what the switch says that it did. A refusal is the error.
pub(crate) fn order(socket: &Path, request: &Request, out: &mut impl Write) -> Result<(), Error> {
    let said = only_item(ask(socket, request)?)?;
    for line in said.as_str().unwrap_or_default().lines() {
        writeln!(out, "{}", printable(line))?;
    }
    Ok(())
}
