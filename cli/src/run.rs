//! `swerve run`.

use std::path::{Path, PathBuf};

use clap::Args;
use swerve_control::config::{Config, Device, Port};
use swerve_control::daemon;

use crate::Error;
use crate::logging::{Log, LogOptions};

#[derive(Args)]
#[command(
    override_usage = "swerve run [OPTIONS] <DEVICE>...\n       swerve run [OPTIONS] --config <FILE>"
)]
pub struct Run {
    /// Linux interfaces or PCI addresses to switch between, with every setting at its default
    #[arg(value_name = "DEVICE", required_unless_present = "config")]
    devices: Vec<String>,
    /// Take the ports and all settings from this file
    #[arg(short, long, value_name = "FILE", conflicts_with = "devices")]
    config: Option<PathBuf>,
    #[command(flatten)]
    log: LogOptions,
}

impl Run {
    /// `socket` replaces the configuration's.
    pub(crate) fn run(self, socket: Option<&Path>) -> Result<(), Error> {
        let _log = Log::start(self.log.level).map_err(Error::Log)?;
        if let Some(file) = &self.config {
            return Ok(daemon::run_file(file, socket)?);
        }
        let is_file = |word: &&String| word.ends_with(".toml") && Path::new(word).is_file();
        if let Some(file) = self.devices.iter().find(is_file) {
            return Err(Error::FileAsDevice(file.clone()));
        }
        let port = |word: &String| Port::new(Device::named(word));
        let mut config = Config::new(self.devices.iter().map(port).collect());
        config.socket = socket.map_or(config.socket, Path::to_owned);
        Ok(daemon::run(config)?)
    }
}
