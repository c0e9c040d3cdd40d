//! The `swerve` binary: the operator's commands, the lab and the benchmarks under one name.

#![forbid(unsafe_code)]

mod reference;

use std::process::ExitCode;

use clap::{CommandFactory, Parser, Subcommand};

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
    /// Measure the switch, beside dpdk-testpmd, OVS-DPDK, VPP and the Linux bridge
    Bench(swerve_perf::Bench),
    /// Build a small mesh of real switches and hosts, cut a link under traffic, and show the result
    Demo(swerve_lab::DemoArgs),
    /// Run a topology file with real switches and hosts, in network namespaces
    Lab(swerve_lab::LabArgs),
    /// Run a topology and its failures on simulated time, and check the mesh's promises
    Sim(swerve_lab::SimArgs),
    /// Run a mesh, both kinds of ring and DHCP subscribers under random faults, and check what must hold
    Soak(swerve_lab::SoakArgs),
    #[command(flatten)]
    Reference(reference::Reference),
}

fn main() -> ExitCode {
    let Arguments { options, command } = Arguments::parse();
    match command {
        Command::Demo(args) => swerve_cli::conclude(args.run()),
        Command::Lab(args) => swerve_cli::conclude(args.run()),
        Command::Sim(args) => swerve_cli::conclude(args.run()),
        Command::Soak(args) => swerve_cli::conclude(args.run()),
        Command::Operator(command) => swerve_cli::conclude(command.run(&options)),
        Command::Reference(reference) => swerve_cli::conclude(reference.run(Arguments::command())),
        Command::Bench(bench) => swerve_cli::conclude(bench.run()),
    }
}
