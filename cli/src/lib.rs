//! The operator's commands. [`Command`] is the one place where they are declared.

#![forbid(unsafe_code)]

mod change;
mod clear;
mod configure;
mod controller;
mod doctor;
mod erps;
mod hosts;
mod json;
mod logging;
mod new_port;
mod released;
mod rpr;
mod run;
mod shell;
mod show;
mod table;
mod terminal;
mod top;
mod watch;

use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use clap::{Args, Subcommand};
use swerve_control::config::{Config, ConfigError, DEFAULT_SOCKET};
use swerve_control::controller::ControllerError;
use swerve_control::daemon::RunError;
use swerve_control::management::{ClientError, Request};
use swerve_control::text::printable;

/// What may stand before any command.
#[derive(Args)]
pub struct Options {
    /// The switch's management socket [default: $SWERVE_SOCKET, or /run/swerve/swerve.sock]
    #[arg(long, global = true, value_name = "PATH")]
    socket: Option<PathBuf>,
}

impl Options {
    /// Where to find a running switch. The environment does not move a switch that `run` starts,
    /// which would be a surprise beside a file that names a socket.
    fn socket_to_ask(&self) -> PathBuf {
        let inherited = || {
            Some(
                std::env::var_os("SWERVE_SOCKET")
                    .filter(|path| !path.is_empty())?
                    .into(),
            )
        };
        (self.socket.clone().or_else(inherited)).unwrap_or_else(|| DEFAULT_SOCKET.into())
    }
}

#[derive(Subcommand)]
#[non_exhaustive]
pub enum Command {
    /// Run a switch in the foreground, until SIGTERM or SIGINT
    Run(run::Run),
    /// Check a configuration file without starting a switch
    Check {
        /// The configuration file
        file: PathBuf,
    },
    /// Show the state of a running switch
    Show(show::Show),
    /// Run the controller for cooperative repair, or show its state
    Controller(controller::Controller),
    /// Make a running switch forget something
    #[command(subcommand)]
    Clear(clear::Clear),
    /// Test a packet ring
    #[command(subcommand)]
    Rpr(rpr::Rpr),
    /// Add, remove, rename, shut or open a port of a running switch, or change its settings
    Port(configure::Configure<configure::Port>),
    /// Add or remove a static entry in a running switch's MAC table
    Static(configure::Configure<configure::Static>),
    /// Apply the configuration file again, as SIGHUP does
    #[command(name = "reload")]
    ReloadWith(change::Output),
    /// `reload` without options, for programs that make a command themselves
    #[command(skip)]
    Reload,
    /// Write the running configuration to the switch's file, keeping its comments
    Save {
        /// Replace settings that were edited in the file and never reloaded
        #[arg(long)]
        force: bool,
    },
    /// Take commands at a prompt or from standard input, with help, abbreviations and filters
    Shell,
    /// Watch rates, drops, workers' load and repairs
    Top(top::Top),
    /// Write frames that ports receive and send as pcapng, for Wireshark
    Capture(watch::Capture),
    /// Tell why the next frames go where they do
    Trace(watch::Trace),
    /// Check hugepages, the IOMMU, drivers, cores and NUMA, and print what mends them
    Doctor(doctor::Doctor),
    /// Move the block of a G.8032 ring, or let it return
    Erps(erps::Erps),
}

impl Command {
    pub fn run(self, options: &Options) -> Result<(), impl std::error::Error + use<>> {
        let out = &mut BufWriter::new(io::stdout());
        let outcome = self.run_to(options, out);
        match outcome.and(out.flush().map_err(Error::from)) {
            // The reader has seen enough, as `head` has.
            Err(Error::Output(error)) if error.kind() == ErrorKind::BrokenPipe => Ok(()),
            outcome => outcome,
        }
    }

    /// Commands print on `out` alone, which the shell filters.
    fn run_to(self, options: &Options, out: &mut impl Write) -> Result<(), Error> {
        let socket = &options.socket_to_ask();
        match self {
            Self::Run(run) => run.run(options.socket.as_deref()),
            Self::Check { file } => check(&file, out),
            Self::Controller(controller) => controller.run(options.socket.as_deref(), out),
            Self::Show(show) => show.run(socket, out),
            Self::Rpr(rpr) => rpr.run(socket, out),
            Self::Erps(erps) => change::order(socket, &erps.request(), out),
            Self::Clear(clear) => change::order(socket, &clear.request(), out),
            Self::Port(port) => port.run(socket, out),
            Self::Static(entry) => entry.run(socket, out),
            Self::Shell => shell::run(options),
            Self::Top(top) => top.run(socket, out),
            Self::Capture(capture) => capture.run(socket),
            Self::Trace(trace) => trace.run(socket, out),
            Self::Doctor(doctor) => doctor.run(out),
            Self::ReloadWith(output) => output.order(socket, &Request::Reload, out),
            Self::Reload => change::order(socket, &Request::Reload, out),
            Self::Save { force } => change::order(socket, &Request::Save { force }, out),
        }
    }
}

fn check(file: &Path, out: &mut impl Write) -> Result<(), Error> {
    let config = Config::load(file)?;
    let (name, count) = (printable(&config.name), config.ports.len());
    let plural = if count == 1 { "" } else { "s" };
    Ok(writeln!(
        out,
        "valid: switch {name} with {count} port{plural}"
    )?)
}

#[derive(Debug, thiserror::Error)]
enum Error {
    #[error(transparent)]
    Config(#[from] ConfigError),
    #[error(transparent)]
    Run(#[from] RunError),
    #[error(transparent)]
    Controller(#[from] ControllerError),
    #[error(
        "no controller is running at {0:?}; start one with `swerve controller --listen`, or name its socket with --socket"
    )]
    NoController(PathBuf),
    #[error(transparent)]
    Client(#[from] ClientError),
    #[error(transparent)]
    Watch(#[from] watch::WatchError),
    #[error("cannot start the log's thread: {0}; raise the limits that `ulimit -a` shows")]
    Log(io::Error),
    #[error("{0:?} is a file, not a device; put --config before it")]
    FileAsDevice(String),
    #[error("{0}")]
    Shell(String),
    #[error("cannot read the input: {0}")]
    Input(io::Error),
    #[error("the switch would not start on this machine; mend the faults above")]
    Unfit,
    #[error("cannot write the output: {0}")]
    Output(#[from] io::Error),
}

/// Turns a command's outcome into the exit code, and prints its error.
pub fn conclude(outcome: Result<(), impl std::fmt::Display>) -> ExitCode {
    let Err(error) = outcome else {
        return ExitCode::SUCCESS;
    };
    for line in format!("error: {error}").lines() {
        // With standard error closed, the exit code is all that is left to tell.
        let _ = writeln!(io::stderr(), "{}", printable(line));
    }
    ExitCode::FAILURE
}
