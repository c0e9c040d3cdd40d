//! Ports, and the neighbours on them.

use serde::Serialize;
use swerve_dataplane::engine::Link;
use swerve_dataplane::{MacAddress, Vlan};

use super::{Counts, View};
use crate::SwitchStatus;
use crate::config::VlanList;
use crate::mesh::{LinkState, Role};
use crate::rpr::{SpanState, SpanStatus};

#[derive(Serialize)]
pub(crate) struct PortReport {
    pub name: String,
    pub kind: &'static str,
    pub device: String,
    pub driver: String,
    pub address: MacAddress,
    pub link: Carrier,
    pub megabits: Option<u32>,
    pub role: Role,
    pub state: LinkState,
    pub shutdown: bool,
    /// Whether it sends a mirror's copies, and nothing else.
    pub mirror: bool,
    pub forwarding: bool,
    pub untagged_vlan: Option<Vlan>,
    pub trunk_vlans: Option<VlanList>,
    pub mtu: u16,
    pub queues: u16,
    pub addresses: u32,
    pub rx_frames: u64,
    pub tx_frames: u64,
    pub dropped: u64,
}

#[derive(Clone, Copy, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Carrier {
    Up,
    Down,
}

#[derive(Serialize)]
pub(super) struct NeighbourReport<'a> {
    port: &'a str,
    state: LinkState,
    name: &'a str,
    address: MacAddress,
    remote_port: &'a str,
    hello_seconds: f64,
    up_seconds: f64,
}

impl View {
    pub(super) fn ports(&self, status: &SwitchStatus) -> Vec<PortReport> {
        let config = self.config();
        let ports = config.ports_by_id().zip(self.engine.ports());
        let reports = ports.zip(&status.links).map(|(((id, port), info), mesh)| {
            let (link, megabits) = match self.engine.link(id) {
                Link::Up { megabits } => (Carrier::Up, megabits),
                Link::Down => (Carrier::Down, None),
            };
            let counts = Counts::of(self.bridge.counters(), &[id]);
            PortReport {
                name: port.name.clone(),
                kind: port.device.kind(),
                device: port.device.name().to_owned(),
                driver: info.driver.clone(),
                address: info.address,
                link,
                megabits,
                role: port.role,
                state: mesh.state,
                shutdown: port.shutdown,
                mirror: config.is_mirror_port(&port.name),
                forwarding: match span_of(status, &port.name) {
                    Some(span) => matches!(span.state, SpanState::Up | SpanState::WaitToRestore),
                    None => self.bridge.mode(id).forwards(),
                },
                untagged_vlan: port.untagged_vlan(),
                trunk_vlans: port.trunk_vlans.clone(),
                mtu: info.mtu,
                queues: info.queues,
                addresses: self.bridge.addresses_on(id),
                rx_frames: counts.rx_frames,
                tx_frames: counts.tx_frames,
                dropped: counts.dropped,
            }
        });
        reports.collect()
    }
}

/// A packet ring's two ports are one in the bridge, whose mode says nothing of either span.
fn span_of<'a>(status: &'a SwitchStatus, port: &str) -> Option<&'a SpanStatus> {
    let mut spans = status.rpr.iter().flat_map(|ring| &ring.spans);
    spans.find(|span| span.port == port)
}

pub(super) fn neighbours(status: &SwitchStatus) -> impl Iterator<Item = NeighbourReport<'_>> {
    status.links.iter().filter_map(|link| {
        let neighbour = link.neighbour.as_ref()?;
        Some(NeighbourReport {
            port: &link.port,
            state: link.state,
            name: &neighbour.name,
            address: neighbour.address,
            remote_port: &neighbour.port,
            hello_seconds: neighbour.hello_seconds,
            up_seconds: neighbour.up_seconds,
        })
    })
}
