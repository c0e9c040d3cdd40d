//! A ring instance as `show erps` and the metrics give it.

use serde::Serialize;
use swerve_dataplane::feature::erps::Raps;
use swerve_dataplane::{MacAddress, PortId, Time, Vlan};

use super::counts::Counts;
use super::instance::Instance;
use super::{Context, Role, State};

#[derive(Clone, Debug, Serialize)]
pub struct RingStatus {
    pub ring_id: u8,
    pub control_vlan: Vlan,
    pub state: State,
    pub role: Role,
    pub node_id: MacAddress,
    pub version: u8,
    pub revertive: bool,
    pub sub_ring: bool,
    pub ports: Vec<RingPortStatus>,
    /// Whether the forced or manual switch is this node's own.
    pub holds_command: bool,
    pub sending: Option<Raps>,
    /// What is left of the owner's WTR or WTB.
    pub reverts_in_seconds: Option<f64>,
    pub two_owners: bool,
    pub flushes: u64,
    #[serde(flatten)]
    pub counts: Counts,
}

#[derive(Clone, Debug, Serialize)]
pub struct RingPortStatus {
    pub name: String,
    pub rpl: bool,
    pub blocked: bool,
    pub failed: bool,
    /// Without a continuity check, neither is known.
    pub continuity: Option<bool>,
    pub remote_defect: Option<bool>,
}

impl Instance {
    pub(super) fn status(&self, context: &Context, now: Time) -> RingStatus {
        let (machine, rules) = (&self.machine, self.setup.rules);
        let port = |(side, port): (usize, &PortId)| RingPortStatus {
            name: context.port_names.of(*port),
            rpl: rules.role != Role::Node && rules.rpl == side,
            blocked: machine.blocked[side],
            failed: machine.failed[side],
            continuity: self.endpoints.get(side).map(|it| !it.is_lost),
            remote_defect: self.endpoints.get(side).map(|it| it.remote_defect),
        };
        RingStatus {
            ring_id: self.setup.ring_id,
            control_vlan: self.settings.control_vlan,
            state: machine.state,
            role: rules.role,
            node_id: machine.node,
            version: self.setup.version,
            revertive: rules.revertive,
            sub_ring: self.setup.is_sub_ring,
            ports: self.settings.ports.iter().enumerate().map(port).collect(),
            holds_command: machine.command.is_some(),
            sending: machine.sending,
            reverts_in_seconds: machine
                .wtr
                .or(machine.wtb)
                .map(|at| (at - now).as_secs_f64()),
            two_owners: self.two_owners_until.is_some(),
            flushes: context.bridge.features.erps.flushes(self.index),
            counts: self.counts,
        }
    }
}
