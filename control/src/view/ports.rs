//! Ports, and the neighbours on them.

use serde::Serialize;
use swerve_dataplane::runtime::engine::Link;
use swerve_dataplane::{MacAddress, PortId, Vlan};

use super::{Counts, View};
use crate::SwitchStatus;
use crate::config::{VlanList, number_of};
use crate::loops::{FaultStatus, PortFault};
use crate::mesh::{LinkState, Mismatch, Role};
use crate::rpr::{SpanState, SpanStatus};

#[derive(Serialize)]
pub(crate) struct PortReport {
    #[serde(skip)]
    pub id: PortId,
    pub name: String,
    pub number: u16,
    pub optional: bool,
    /// Without the device, `driver` is empty, and `address` and `queues` are zero.
    pub present: bool,
    pub kind: &'static str,
    pub device: String,
    pub driver: String,
    pub address: MacAddress,
    pub link: Carrier,
    pub megabits: Option<u32>,
    pub role: Role,
    pub state: LinkState,
    #[serde(flatten)]
    pub faults: FaultStatus,
    pub shutdown: bool,
    /// Whether it sends a mirror's copies, and nothing else.
    pub mirror: bool,
    pub forwarding: bool,
    pub untagged_vlan: Option<Vlan>,
    pub trunk_vlans: Option<VlanList>,
    /// Those in which it stands by, if there are any.
    pub standby_vlans: Option<VlanList>,
    pub mtu: u16,
    pub queues: u16,
    pub addresses: u32,
    pub rx_frames: u64,
    pub tx_frames: u64,
    pub dropped: u64,
    pub mismatches: Vec<Mismatch>,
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
    authenticated: bool,
    mismatches: &'a [Mismatch],
}

impl View {
    pub(super) fn ports(&self, status: &SwitchStatus) -> Vec<PortReport> {
        let config = self.config();
        let settings = self.bridge.settings();
        let reports = config.ports_by_id().map(|(id, port)| {
            let device = self.engine.port(id);
            let device = device.as_deref();
            // The status may be from before the port was added.
            let state = status.links.get(id.index()).map(|link| link.state);
            let usual_mtu = settings.ports.get(id.index()).map(|port| port.mtu);
            let (link, megabits) = match self.engine.link(id) {
                Link::Up { megabits } => (Carrier::Up, megabits),
                Link::Down => (Carrier::Down, None),
            };
            let counts = Counts::of(self.bridge.counters(), id);
            let faults = status.faults.get(id.index()).copied().unwrap_or_default();
            PortReport {
                id,
                name: port.name.clone(),
                number: number_of(id),
                optional: port.optional,
                present: device.is_some(),
                kind: port.device.kind(),
                device: port.device.name().to_owned(),
                driver: device.map(|it| it.driver.clone()).unwrap_or_default(),
                address: device.map(|it| it.address).unwrap_or_default(),
                link,
                megabits,
                role: port.role,
                state: state.unwrap_or(LinkState::Down),
                faults,
                shutdown: port.shutdown,
                mirror: config.is_mirror_port(&port.name),
                forwarding: match span_of(status, &port.name) {
                    Some(span) => matches!(span.state, SpanState::Up | SpanState::WaitToRestore),
                    None if faults.fault.is_some_and(PortFault::blocks) => false,
                    None => self.bridge.mode(id).forwards(),
                },
                untagged_vlan: port.untagged_vlan(),
                standby_vlans: (status.links.get(id.index()))
                    .and_then(|it| it.standby_vlans.clone()),
                trunk_vlans: port.trunk_vlans.clone(),
                mtu: (device.map(|it| it.mtu).or(port.mtu).or(usual_mtu)).unwrap_or_default(),
                queues: device.map_or(0, |it| it.queues),
                addresses: self.bridge.addresses_on(id),
                rx_frames: counts.rx_frames,
                tx_frames: counts.tx_frames,
                dropped: counts.dropped,
                mismatches: (status.links.get(id.index()))
                    .map_or(Vec::new(), |link| link.mismatches.clone()),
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
            authenticated: neighbour.authenticated,
            mismatches: &link.mismatches,
        })
    })
}
