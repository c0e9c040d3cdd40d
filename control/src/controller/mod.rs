//! `swerve controller`: keeps the host table for cooperative repair, and answers repairs.
//!
//! It stores nothing. Switches report their hosts to every controller that they connect to, so one
//! that restarts rebuilds its table, and a second one is a standby.

mod logic;
mod metrics;
mod report;
mod switches;

use std::io;
use std::net::{SocketAddr, TcpListener};
use std::path::PathBuf;
use std::sync::Arc;

use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use swerve_dataplane::time::Clock;

use crate::daemon::{Claim, ClaimError};
use crate::exporter::Metrics;
use crate::management::{Answer, Management};
use crate::openflow::TlsFiles;
use crate::openflow::channel::{ChannelThread, Channels, Listener, Tls, TlsError};
use crate::server::Server;
pub use logic::{Counts, Logic};
pub(crate) use report::ControllerReport;
pub(crate) use switches::Switches;

/// Where a controller answers `show`, and where that looks for it, unless told otherwise.
pub const DEFAULT_SOCKET: &str = "/run/swerve/controller.sock";
const MAX_SWITCHES: usize = 1000;

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub listen: SocketAddr,
    /// Without one, [`DEFAULT_SOCKET`] if that can be had.
    pub socket: Option<PathBuf>,
    pub metrics: Option<SocketAddr>,
    pub tls: Option<TlsFiles>,
}

impl Options {
    pub fn new(listen: SocketAddr) -> Self {
        Self {
            listen,
            socket: None,
            metrics: None,
            tls: None,
        }
    }
}

/// Why a controller did not start. It displays the cause and the remedy.
#[derive(Debug, thiserror::Error)]
#[error(transparent)]
pub struct ControllerError(#[from] Cause);

#[derive(Debug, thiserror::Error)]
enum Cause {
    #[error("cannot listen on {1}: {2}; give {0} an address of this machine and a free port")]
    Listen(&'static str, SocketAddr, io::Error),
    #[error(transparent)]
    Tls(#[from] TlsError),
    #[error(transparent)]
    Claim(#[from] ClaimError),
    #[error(
        "cannot start a thread or open a descriptor: {0}; raise the limits that `ulimit -a` shows"
    )]
    Resources(#[from] io::Error),
}

/// Runs a controller until SIGTERM or SIGINT.
pub fn run(options: Options) -> Result<(), ControllerError> {
    Ok(start_and_run(options)?)
}

fn start_and_run(options: Options) -> Result<(), Cause> {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
    let tls = options.tls.map(|files| Tls::load(&files, None));
    let listener = Listener::bind(options.listen, MAX_SWITCHES)
        .map_err(|error| Cause::Listen("--listen", options.listen, error))?;
    let bind = |at| TcpListener::bind(at).map_err(|error| Cause::Listen("--metrics", at, error));
    let metrics = options.metrics.map(bind).transpose()?;
    let (listen, clock) = (listener.address, Clock::start());
    let channels = Channels::new(Some(listener), Vec::new(), tls.transpose()?);
    let thread = Arc::new(ChannelThread::start(Switches::default(), channels, clock)?);
    let mut claim = claim_socket(options.socket)?;

    let mut servers = Vec::new();
    if let Some(listener) = metrics {
        let thread = thread.clone();
        let metrics = Metrics(move || ControllerReport::of(&thread, clock));
        servers.push(Server::start(listener.into(), metrics)?);
    }
    if let Some(claim) = &mut claim {
        let thread = thread.clone();
        let answer = move |request, answer: Answer| report::answer(&thread, clock, request, answer);
        servers.push(Server::start(claim.listen()?, Management(answer))?);
        claim.keep_directories();
    }
    tracing::info!(%listen, "the controller is up");
    signals.forever().find(|signal| *signal != SIGHUP);
    tracing::info!("stopping");
    Ok(())
}

/// A standby on the same machine, or an ordinary user, needs no socket to answer repairs.
fn claim_socket(chosen: Option<PathBuf>) -> Result<Option<Claim>, ClaimError> {
    match chosen {
        Some(path) => Claim::take(&path, None).map(Some),
        None => Ok(Claim::take(DEFAULT_SOCKET.as_ref(), None)
            .inspect_err(|_| {
                tracing::warn!(
                    "{DEFAULT_SOCKET} is in use or not writable, so `show` cannot reach this controller; give it its own --socket"
                );
            })
            .ok()),
    }
}
