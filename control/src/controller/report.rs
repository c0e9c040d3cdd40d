//! What `swerve controller show` and the controller's metrics say.

use std::io;
use std::net::SocketAddr;

use serde::Serialize;
use swerve_dataplane::time::Clock;
use swerve_dataplane::{MacAddress, Time, Vlan};

use super::{Counts, Switches};
use crate::commands::ControlSilent;
use crate::management::{Answer, Request};
use crate::openflow::DatapathId;
use crate::openflow::channel::ChannelThread;

#[derive(Default, Serialize)]
pub(crate) struct ControllerReport {
    pub listen: Option<SocketAddr>,
    pub up_seconds: f64,
    pub switches: usize,
    pub hosts: usize,
    pub repairs: Counts,
    pub channels: ChannelCounts,
}

#[derive(Default, Serialize)]
pub(crate) struct ChannelCounts {
    errors: u64,
    unsent: u64,
    refused: u64,
}

#[derive(Serialize)]
struct SwitchRow {
    datapath_id: DatapathId,
    address: SocketAddr,
    hosts: usize,
    up_seconds: f64,
}

#[derive(Serialize)]
struct HostRow {
    mac: MacAddress,
    vlan: Vlan,
    switch: DatapathId,
}

impl ControllerReport {
    pub(super) fn of(
        thread: &ChannelThread<Switches>,
        clock: Clock,
    ) -> Result<Self, ControlSilent> {
        thread.ask(move |switches, channels| {
            let listener = channels.listener.as_ref();
            let datapaths = || switches.connected().map(|(datapath, _)| datapath);
            Self {
                listen: listener.map(|listener| listener.address),
                up_seconds: (clock.now() - Time::ZERO).as_secs_f64(),
                switches: datapaths().count(),
                hosts: datapaths().map(|id| switches.logic.hosts_on(id)).sum(),
                repairs: switches.logic.counts(),
                channels: ChannelCounts {
                    errors: switches.errors,
                    unsent: switches.unsent,
                    refused: listener.map_or(0, |listener| listener.refused),
                },
            }
        })
    }
}

fn switch_rows(switches: &Switches, now: Time) -> Vec<SwitchRow> {
    let rows = switches
        .connected()
        .map(|(datapath, connection)| SwitchRow {
            datapath_id: DatapathId(datapath),
            address: connection.address,
            hosts: switches.logic.hosts_on(datapath),
            up_seconds: (now - connection.since).as_secs_f64(),
        });
    rows.collect()
}

/// Only the copying holds up repairs.
fn host_rows(thread: &ChannelThread<Switches>) -> Result<Vec<HostRow>, ControlSilent> {
    let mut hosts: Vec<_> = thread.ask(|switches, _| switches.logic.hosts().collect())?;
    hosts.sort_unstable_by_key(|(host, _)| (host.vlan(), host.address()));
    let rows = hosts.into_iter().map(|(host, datapath)| HostRow {
        mac: host.address(),
        vlan: host.vlan(),
        switch: DatapathId(datapath),
    });
    Ok(rows.collect())
}

pub(super) fn answer(
    thread: &ChannelThread<Switches>,
    clock: Clock,
    request: Request,
    answer: Answer,
) -> io::Result<()> {
    match request {
        Request::ShowControllerCounters => answer.outcome(ControllerReport::of(thread, clock)),
        Request::ShowControllerSwitches => list(
            answer,
            thread.ask(move |all, _| switch_rows(all, clock.now())),
        ),
        Request::ShowControllerHosts => list(answer, host_rows(thread)),
        _ => answer.error("this socket is a controller's; use `swerve controller show`"),
    }
}

fn list(answer: Answer, rows: Result<Vec<impl Serialize>, ControlSilent>) -> io::Result<()> {
    match rows {
        Ok(rows) => answer.list(rows),
        Err(silent) => answer.error(silent),
    }
}
