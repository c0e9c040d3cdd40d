//! The fuzz targets' way to what is private. None of it is a stable interface.

mod openflow_end;
pub mod store;

use std::net::Ipv4Addr;

use swerve_dataplane::{Host, PortId, PortSet, Settings, Time};

use crate::Switch;
use crate::config::{Config, ConfigError, Edit};
use crate::dhcp::{AccessNode, Page, Selector};
use crate::lldp;
use crate::management::Request;
use crate::rpr::Rings;
use crate::switch::Change;

pub use crate::mesh::clock::Stamp;
pub use crate::mesh::wire::{HostReport, Message, Path, Step};
pub use crate::openflow::wire::fuzzing as openflow;
pub use crate::rpr::fuzzing::rewrite_ring_message;
pub use openflow_end::OpenFlowEnd;

pub fn read_config(bytes: &[u8]) -> Result<Config, ConfigError> {
    Config::from_bytes(bytes, "fuzz")
}

/// `None` if the edit is refused.
pub fn edit_config(config: &Config, edit: Edit) -> Option<Config> {
    (config.edited(edit).ok()).filter(|edited| edited.validate().is_ok())
}

/// What `save` would write over `file`, which holds `old`.
pub fn patch_config(old: &Config, new: &Config, file: &[u8]) -> Option<Vec<u8>> {
    new.patch(old, file)
}

/// False if the change needs a restart or other wires, or the table has no room for it.
pub fn reconfigure(
    switch: &mut Switch,
    now: Time,
    present: &Settings,
    [old, new]: [&Config; 2],
) -> bool {
    let slots = |config: &Config| PortSet::from_iter(config.ports_by_id().map(|(id, _)| id));
    slots(old) == slots(new)
        && (old.needing_restart(new, old.mesh.repair_queue)).is_ok_and(|names| names.is_empty())
        && Change::between(old, new, present).is_ok_and(|it| switch.apply(now, it).is_ok())
}

pub fn read_request(line: &[u8]) -> Result<Request, String> {
    crate::management::service::parse(line)
}

/// Gives the access node a frame, and stores nothing of what comes of it.
pub fn divert(switch: &mut Switch, now: Time, port: PortId, frame: &[u8]) {
    switch
        .protocol_mut::<AccessNode>()
        .handle_frame(now, port, frame);
    while switch.protocol_mut::<AccessNode>().poll_change().is_some() {}
}

/// The first page of bindings: host, address, port and seconds left.
pub fn bindings(switch: &Switch, now: Time) -> Vec<(Host, Ipv4Addr, String, Option<u64>)> {
    let (page, _) = switch
        .protocol::<AccessNode>()
        .list(now, Selector::default(), Page::default());
    let rows = page.into_iter().map(|it| {
        let host = Host::new(it.vlan, it.mac);
        (host, it.ip, it.port, it.remaining_seconds)
    });
    rows.collect()
}

pub fn lldp_neighbours(switch: &Switch, now: Time) -> Vec<impl serde::Serialize + use<>> {
    switch.protocol::<lldp::Agent>().neighbours(now)
}

/// False if the station is unknown or out of reach.
pub fn start_echo(switch: &mut Switch, now: Time, station: &str) -> bool {
    switch
        .protocol_mut::<Rings>()
        .start_echo(now, station, None)
        .is_ok()
}
