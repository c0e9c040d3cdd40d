//! A running switch as other threads see it, in the shapes that `show` and the metrics give.
//!
//! Counters and the table are read where they lie. The protocols' state is read and changed by
//! the control core, between two turns: see [`View::on_control`].

mod changes;
mod cleared;
mod counters;
mod dhcp;
mod hosts;
mod ports;
mod rpr;
mod tap;
mod trace;
mod watch;

use std::fmt::Display;
use std::io;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use serde::Serialize;
use swerve_dataplane::runtime::engine::EngineHandle;
use swerve_dataplane::time::Clock;
use swerve_dataplane::{Bridge, MacAddress, Time};

use crate::commands::{Commands, ControlSilent};
use crate::config::Config;
use crate::lldp;
use crate::management::{Answer, Request};
use crate::openflow::{self, OpenFlowReport};
use crate::port_directory::PortDirectory;
use crate::switch::{Switch, SwitchStatus};
pub(crate) use changes::Origin;
pub(crate) use counters::*;
pub(crate) use ports::*;

pub(crate) struct View {
    /// The running configuration. Its ports are in the order of their numbers.
    pub config: ArcSwap<Config>,
    pub directory: Arc<PortDirectory>,
    pub bridge: Arc<Bridge>,
    pub engine: EngineHandle,
    pub clock: Clock,
    pub control: Commands<Switch>,
    pub openflow: Option<Arc<openflow::Service>>,
    /// Held throughout a change to the configuration.
    pub origin: Mutex<Origin>,
    pub zeros: Mutex<cleared::Zeros>,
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
    pub openflow: OpenFlowReport,
}

impl View {
    pub fn answer(&self, request: Request, answer: Answer) -> io::Result<()> {
        match request {
            Request::ShowSwitch => answer.one(self.switch()),
            Request::ShowMac(filter) => self.list_hosts(&filter, answer),
            Request::ShowCounters => answer.one(self.counters_since_clearing()),
            Request::ShowConfig => answer.one(&*self.config()),
            Request::ShowConfigFile => match self.config().to_toml() {
                Ok(text) => answer.one(text),
                Err(error) => answer.error(error),
            },
            Request::ShowLldp => match self
                .on_control(|switch, now| switch.protocol::<lldp::Agent>().neighbours(now))
            {
                Ok(neighbours) => answer.list(neighbours),
                Err(silent) => answer.error(silent),
            },
            Request::Capture {
                frames,
                direction,
                snap,
            } => self.capture(frames, direction, snap, answer),
            Request::Trace { frames, mesh } => self.trace(frames, mesh, answer),
            Request::ShowOpenflow => answer.outcome(self.openflow()),
            Request::ShowControllerSwitches
            | Request::ShowControllerHosts
            | Request::ShowControllerCounters => {
                answer.error("this socket is a switch's; name the controller's with --socket")
            }
            Request::ShowDhcp(filter) => self.show_dhcp(&filter, answer),
            Request::ShowDhcpSummary => self.show_dhcp_summary(answer),
            Request::ClearDhcp(filter) => answer.outcome(self.clear_dhcp(&filter)),
            Request::ClearMac(filter) => self.clear_hosts(&filter, answer),
            Request::ClearCounters { port } => {
                answer.outcome(self.clear_counters(port.as_deref()).map(|()| ""))
            }
            Request::Configure(edit) => answer.change(self.edit(*edit)),
            Request::Reload => answer.change(self.reload()),
            Request::Save { force } => answer.outcome(self.save(force)),
            Request::ShowPorts => self.with_status(answer, |answer, status| {
                answer.list(self.since_clearing(self.ports(&status)))
            }),
            Request::ShowNeighbours => {
                self.with_status(answer, |answer, status| answer.list(neighbours(&status)))
            }
            Request::ShowRpr => {
                self.with_status(answer, |answer, status| self.show_rpr(answer, status))
            }
            Request::RprEcho { station, ringlet } => {
                answer.outcome(self.rpr_echo(station, ringlet))
            }
            Request::ShowErps => {
                self.with_status(answer, |answer, status| answer.list(status.erps))
            }
            Request::Erps {
                action,
                port,
                control_vlan,
            } => {
                let port = port.map(|name| self.config().port_named(&name)).transpose();
                self.command(answer, move |switch, now| {
                    switch.command_erps(now, action, port?, control_vlan)
                })
            }
            Request::ShowRepair => {
                self.with_status(answer, |answer, status| answer.one(status.repair))
            }
        }
    }

    pub fn config(&self) -> Arc<Config> {
        self.config.load_full()
    }

    /// Has the control core run `command`, which must be short, and waits for what it returns.
    pub fn on_control<T: Send + 'static>(
        &self,
        command: impl FnOnce(&mut Switch, Time) -> T + Send + 'static,
    ) -> Result<T, ControlSilent> {
        self.control.send(command, || self.engine.wake())
    }

    /// Answers with what `command` says that it did, which may be empty, or with why it refused.
    fn command<T: Serialize + Send + 'static, E: Display + Send + 'static>(
        &self,
        answer: Answer,
        command: impl FnOnce(&mut Switch, Time) -> Result<T, E> + Send + 'static,
    ) -> io::Result<()> {
        match self.on_control(command) {
            Ok(outcome) => answer.outcome(outcome),
            Err(silent) => answer.error(silent),
        }
    }

    pub fn snapshot(&self) -> Result<Snapshot, ControlSilent> {
        let status = self.status()?;
        Ok(Snapshot {
            switch: self.switch(),
            ports: self.ports(&status),
            counters: self.counters(),
            status,
            openflow: self.openflow()?,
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
        self.on_control(|switch, now| switch.status(now))
    }

    fn openflow(&self) -> Result<OpenFlowReport, ControlSilent> {
        let report = self.openflow.as_ref().map(|service| service.report());
        Ok(report.transpose()?.unwrap_or_default())
    }

    fn switch(&self) -> SwitchReport {
        SwitchReport {
            name: self.config().name.clone(),
            address: self.bridge.settings().address,
            version: env!("CARGO_PKG_VERSION"),
            process: std::process::id(),
            up_seconds: (self.clock.now() - Time::ZERO).as_secs_f64(),
            hugepages: self.engine.uses_hugepages(),
            metrics: self.metrics,
        }
    }
}
