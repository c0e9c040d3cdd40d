//! What single protocols offer to a driver, beyond the events and actions that all of them have.

use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::{PortId, Time, Vlan};

use super::Switch;
use crate::dhcp::{self, AccessNode, MemoryStore};
use crate::erps::{self, Erps};
use crate::flaps::Flaps;
use crate::lldp;
use crate::loops::{FaultStatus, Loops};
use crate::mesh::{Keys, LinkStatus, Mesh, RepairStatus};
use crate::rpr::{RingStatus, Rings};

#[derive(Clone, Debug, Serialize)]
pub struct SwitchStatus {
    /// One for each slot, in order. A vacant one has no name.
    pub links: Vec<LinkStatus>,
    /// One for each slot, too.
    pub faults: Vec<FaultStatus>,
    pub repair: RepairStatus,
    pub(crate) dhcp: Option<dhcp::Status>,
    pub(crate) lldp: lldp::Status,
    pub(crate) flaps: u64,
    pub rpr: Vec<RingStatus>,
    pub erps: Vec<erps::RingStatus>,
}

impl Switch {
    pub fn status(&self, now: Time) -> SwitchStatus {
        SwitchStatus {
            links: self.protocol::<Mesh>().link_status(now),
            faults: self.protocol::<Loops>().status(),
            repair: self.protocol::<Mesh>().repair_status(),
            dhcp: self.protocol::<AccessNode>().status(),
            lldp: self.protocol::<lldp::Agent>().status(now),
            flaps: self.protocol::<Flaps>().count,
            rpr: self.protocol::<Rings>().status(now),
            erps: self.protocol::<Erps>().status(now),
        }
    }

    /// The keys that seal and check the mesh's control frames. A switch starts with none, so set
    /// them before any link is up.
    pub fn set_mesh_keys(&mut self, now: Time, keys: Keys) {
        self.protocol_mut::<Mesh>().set_keys(now, keys);
    }

    /// The switch is about to stop. What it then has to transmit lets others take over at once.
    pub fn handle_stop(&mut self, now: Time) {
        self.protocol_mut::<Mesh>().stop(now);
    }

    /// Says whether a controller can be reached, on a switch that has any. Each call with `true`
    /// reports all hosts again. From the first call on, drain [`Switch::poll_controller_frame`] too.
    pub fn handle_controller(&mut self, now: Time, connected: bool) {
        self.protocol_mut::<Mesh>()
            .handle_controller(now, connected);
    }

    /// The frame of a Packet-Out for which [`crate::mesh::is_control_frame`] holds.
    pub fn handle_controller_frame(&mut self, now: Time, frame: &[u8]) {
        self.protocol_mut::<Mesh>()
            .handle_controller_frame(now, frame);
    }

    /// A frame for a Packet-In from the switch's own port.
    pub fn poll_controller_frame(&mut self) -> Option<Vec<u8>> {
        self.protocol_mut::<Mesh>().poll_controller_frame()
    }

    /// An operator's command to the G.8032 instances with this port and control VLAN, or with any.
    /// Returns what came of it, or why it is refused.
    pub fn command_erps(
        &mut self,
        now: Time,
        command: erps::Command,
        port: Option<PortId>,
        control_vlan: Option<Vlan>,
    ) -> Result<String, String> {
        self.protocol_mut::<Erps>()
            .command(now, command, port, control_vlan)
    }

    /// Makes the mesh take and relay first arrivals unchecked, which makes loops. It is for the
    /// simulator, to show that its checks find them.
    #[doc(hidden)]
    pub fn relay_before_choosing(&mut self) {
        self.protocol_mut::<Mesh>().relay_before_choosing();
    }
}

impl MemoryStore {
    /// Restores the bindings of a switch that has just started. Its ACKs wait for [`Self::write`].
    pub fn open(&mut self, switch: &mut Switch, now: Time, uptime: Duration) {
        self.restore(switch.protocol_mut(), now, uptime);
    }

    /// Appends the changes so far.
    pub fn write(&mut self, switch: &mut Switch, now: Time, uptime: Duration) {
        self.append(switch.protocol_mut(), now, uptime);
    }
}
