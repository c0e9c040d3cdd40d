//! A running switch as other threads see it, in the shapes that `show` and the metrics give.
//!
//! Counters and the table are read where they lie. Only the protocols' state has to be asked of
//! the control core, which answers between two turns.

mod counters;
mod hosts;
mod ports;
mod status;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;

use serde::Serialize;
use swerve_dataplane::engine::EngineHandle;
use swerve_dataplane::time::Clock;
use swerve_dataplane::{Bridge, MacAddress, PortId, Time};

use crate::SwitchStatus;
use crate::config::{Config, Port};
use crate::management::{Answer, Request};
pub(crate) use counters::*;
pub(crate) use ports::*;
pub(crate) use status::*;

pub(crate) struct View {
    pub config: Config,
    pub bridge: Arc<Bridge>,
    pub engine: EngineHandle,
    pub clock: Clock,
    pub control: StatusAsker,
    /// With the port that the system chose, if the configuration left that to it.
    pub metrics: Option<SocketAddr>,
}

#[derive(Serialize)]
pub(crate) struct SwitchReport {
    pub name: String,
    pub address: MacAddress,
    pub version: &'static str,
    pub process: u32,
    pub up_seconds: f64,
    pub hugepages: bool,
    pub metrics: Option<SocketAddr>,
}

/// Everything but the table's entries.
pub(crate) struct Snapshot {
    pub switch: SwitchReport,
    pub ports: Vec<PortReport>,
    pub counters: CountersReport,
    pub status: SwitchStatus,
}

impl View {
    pub fn answer(&self, request: Request, answer: Answer) -> io::Result<()> {
        match request {
            Request::ShowSwitch => answer.one(self.switch()),
            Request::ShowMac { address } => answer.list(self.hosts(address)),
            Request::ShowCounters => answer.one(self.counters()),
            Request::ShowConfig => answer.one(&self.config),
            Request::ShowConfigFile => match self.config.to_toml() {
                Ok(text) => answer.one(text),
                Err(error) => answer.error(error),
            },
            Request::ShowPorts => {
                self.with_status(answer, |answer, status| answer.list(self.ports(&status)))
            }
            Request::ShowNeighbours => {
                self.with_status(answer, |answer, status| answer.list(neighbours(&status)))
            }
            Request::ShowRepair => {
                self.with_status(answer, |answer, status| answer.one(status.repair))
            }
        }
    }

    pub fn snapshot(&self) -> Result<Snapshot, ControlSilent> {
        let status = self.status()?;
        Ok(Snapshot {
            switch: self.switch(),
            ports: self.ports(&status),
            counters: self.counters(),
            status,
        })
    }

    fn with_status(
        &self,
        answer: Answer,
        send: impl FnOnce(Answer, SwitchStatus) -> io::Result<()>,
    ) -> io::Result<()> {
        match self.status() {
            Ok(status) => send(answer, status),
            Err(error) => answer.error(error),
        }
    }

    fn status(&self) -> Result<SwitchStatus, ControlSilent> {
        self.control.ask(|| self.engine.wake())
    }

    fn switch(&self) -> SwitchReport {
        SwitchReport {
            name: self.config.name.clone(),
            address: self.bridge.settings().address,
            version: env!("CARGO_PKG_VERSION"),
            process: std::process::id(),
            up_seconds: (self.clock.now() - Time::ZERO).as_secs_f64(),
            hugepages: self.engine.uses_hugepages(),
            metrics: self.metrics,
        }
    }

    fn configured_ports(&self) -> impl Iterator<Item = (PortId, &Port)> {
        PortId::all(self.config.ports.len()).zip(&self.config.ports)
    }
}
