//! The `swerve` binary: the operator's commands, the lab and the benchmarks under one name.

#![forbid(unsafe_code)]

use std::process::ExitCode;

use clap::{Parser, Subcommand};

#[derive(Parser)]
#[command(about, version = env!("SWERVE_VERSION"))]
struct Arguments {
    #[command(flatten)]
    options: swerve_cli::Options,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    #[command(flatten)]
    Operator(swerve_cli::Command),
}

fn main() -> ExitCode {
    let Arguments { options, command } = Arguments::parse();
    match command {
        Command::Operator(command) => swerve_cli::conclude(command.run(&options)),
    }
}
