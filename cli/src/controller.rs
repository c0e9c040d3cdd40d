//! `swerve controller`.

use std::io::Write;
use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use clap::{Args, Subcommand};
use swerve_control::controller::{self, DEFAULT_SOCKET, Options};
use swerve_control::openflow::TlsFiles;

use crate::Error;
use crate::logging::{Log, LogOptions};
use crate::show::ShowController;

#[derive(Args)]
#[command(subcommand_negates_reqs = true, arg_required_else_help = true)]
pub struct Controller {
    #[command(subcommand)]
    command: Option<Command>,
    /// Where switches connect, such as 127.0.0.1:6653
    #[arg(long, value_name = "ADDRESS", value_parser = address, required = true)]
    listen: Option<SocketAddr>,
    /// Serve Prometheus metrics here
    #[arg(long, value_name = "ADDRESS", value_parser = address)]
    metrics: Option<SocketAddr>,
    /// Use TLS, with this PEM certificate
    #[arg(long, value_name = "FILE", requires_all = ["private_key", "ca"])]
    certificate: Option<PathBuf>,
    /// The certificate's key
    #[arg(long, value_name = "FILE", requires = "certificate")]
    private_key: Option<PathBuf>,
    /// The authority that switches' certificates must come from
    #[arg(long, value_name = "FILE", requires = "certificate")]
    ca: Option<PathBuf>,
    #[command(flatten)]
    log: LogOptions,
}

#[derive(Subcommand)]
enum Command {
    /// Show the state of a running controller, whose socket is /run/swerve/controller.sock by default
    Show(ShowController),
}

fn address(text: &str) -> Result<SocketAddr, &'static str> {
    let advice = "give an IP address and a port: 127.0.0.1:6653 for this machine only, or 0.0.0.0:6653 for all";
    text.parse().or(Err(advice))
}

impl Controller {
    pub(crate) fn run(self, socket: Option<&Path>, out: &mut impl Write) -> Result<(), Error> {
        if let Some(Command::Show(show)) = self.command {
            return show.run(socket.unwrap_or(DEFAULT_SOCKET.as_ref()), out);
        }
        let mut options = Options::new(self.listen.expect("required without a subcommand"));
        options.socket = socket.map(Path::to_owned);
        options.metrics = self.metrics;
        let files = self.certificate.zip(self.private_key).zip(self.ca);
        options.tls = files.map(|((certificate, private_key), ca)| TlsFiles {
            certificate,
            private_key,
            ca,
        });
        let _log = Log::start(self.log.level).map_err(Error::Log)?;
        Ok(controller::run(options)?)
    }
}
