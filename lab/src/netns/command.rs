//! `swerve lab`: a topology file, run with real switches.

use std::io::{self, Write};
use std::path::PathBuf;

use super::{Context, Lab, Options, Result, gain_privileges};
use crate::topology::{FlowOutcome, Topology};

#[derive(clap::Args)]
pub struct LabArgs {
    /// The topology file
    file: PathBuf,
    /// Print the outcome as JSON
    #[arg(long)]
    json: bool,
}

impl LabArgs {
    pub fn run(self) -> Result<()> {
        let topology = Topology::load(&self.file)?;
        gain_privileges()?;
        if topology.links.iter().any(|link| link.delay.is_some()) {
            progress("Links have no delay here; `swerve sim` honours it.");
        }
        progress(&format!(
            "Starting switches: {}, links: {}, hosts: {}",
            topology.switches.len(),
            topology.links.len(),
            topology.hosts.len()
        ));
        let lab = Lab::start(topology, &Options::of_this_program()?)?;
        let outcomes = lab.run(|at, action| {
            progress(&format!(
                "{:8.3} s  {}",
                at.as_secs_f64(),
                lab.topology.describe(action)
            ));
        })?;
        let text = match self.json {
            true => format!("{:#}\n", serde_json::json!({ "flows": outcomes })),
            false => FlowOutcome::table(&outcomes),
        };
        io::stdout()
            .write_all(text.as_bytes())
            .cannot("print the outcome")
    }
}

/// On standard error, which keeps the outcome apart. The run goes on if nobody reads it.
pub(crate) fn progress(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}
