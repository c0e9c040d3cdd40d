//! The operator's commands.

#![forbid(unsafe_code)]

use std::error::Error;
use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Subcommand};

/// What may stand before any command.
#[derive(Args)]
pub struct Options {
    /// The switch's management socket
    #[arg(long, global = true, env = "SWERVE_SOCKET", value_name = "PATH")]
    socket: Option<PathBuf>,
}

#[derive(Subcommand)]
pub enum Command {}

impl Command {
    pub fn run(self, options: &Options) -> Result<(), Box<dyn Error>> {
        let _ = &options.socket;
        match self {}
    }
}

/// Turns a command's outcome into the exit code, and prints its error.
pub fn conclude(outcome: Result<(), impl std::fmt::Display>) -> ExitCode {
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    // With standard error closed, the exit code is all that is left to tell.
    let _ = writeln!(io::stderr(), "error: {error}");
    ExitCode::FAILURE
}
