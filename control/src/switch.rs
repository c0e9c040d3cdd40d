//! All protocols of one switch, without I/O or a clock. The daemon and the simulator both drive it.
//!
//! After each `handle_*` call, drain [`Switch::poll_transmit`] and [`Switch::poll_inject`], ask
//! [`Switch::poll_wake_workers`], and call [`Switch::handle_timeout`] by [`Switch::next_deadline`].

mod changes;

use std::sync::Arc;

use serde::Serialize;
use swerve_dataplane::{Bridge, PortId, PortSet, Report, Sweeper, Time, Vlan};

use crate::dhcp::{self, AccessNode};
use crate::erps::{self, Erps};
use crate::flaps::Flaps;
use crate::lldp;
use crate::mesh::{LinkStatus, Mesh, RepairStatus};
use crate::rpr::{self, RingStatus};
use crate::setup::SwitchSetup;
pub(crate) use changes::Change;

#[derive(Clone, Debug, Serialize)]
pub struct SwitchStatus {
    /// One for each port, in order.
    pub links: Vec<LinkStatus>,
    pub repair: RepairStatus,
    pub(crate) dhcp: Option<dhcp::Status>,
    pub(crate) lldp: lldp::Status,
    pub(crate) flaps: u64,
    pub rpr: Vec<RingStatus>,
    pub erps: Vec<erps::RingStatus>,
}

pub struct Switch {
    bridge: Arc<Bridge>,
    mesh: Mesh,
    pub(crate) dhcp: AccessNode,
    pub(crate) rpr: rpr::Rings,
    erps: Erps,
    pub(crate) lldp: lldp::Agent,
    flaps: Flaps,
    sweeper: Sweeper,
    /// Shut ports included.
    carrier: PortSet,
}

impl Switch {
    pub fn new(bridge: Arc<Bridge>, setup: SwitchSetup, now: Time) -> Self {
        Self {
            lldp: lldp::Agent::new(bridge.clone(), &setup),
            flaps: Flaps::new(setup.ports.iter().map(|port| port.name.clone())),
            dhcp: AccessNode::new(bridge.clone(), &setup),
            rpr: rpr::Rings::new(&bridge, &setup, now),
            erps: Erps::new(bridge.clone(), &setup, now),
            mesh: Mesh::new(bridge.clone(), setup, now),
            bridge,
            sweeper: Sweeper::default(),
            carrier: PortSet::EMPTY,
        }
    }

    /// Says whether the port has carrier, changed or not. To the protocols, a shut port has none.
    pub fn handle_link(&mut self, now: Time, port: PortId, up: bool) {
        let up = self.note_carrier(port, up);
        self.lldp.handle_link(port, up);
        self.rpr.handle_link(now, port, up);
        self.erps.handle_link(now, port, up);
        self.mesh.handle_link(now, port, up);
    }

    /// Says how fast the port's link is, if that is known.
    pub fn handle_speed(&mut self, port: PortId, megabits: Option<u32>) {
        self.rpr.handle_speed(port, megabits);
    }

    /// A frame that a pipeline has handed over. These come before reports.
    pub fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        if self.is_shut(port) {
            return;
        }
        if self.rpr.handle_frame(now, port, frame)
            || self.erps.handle_frame(now, port, frame)
            || self.lldp.handle_frame(now, port, frame)
        {
            return;
        }
        self.mesh.handle_frame(now, port, frame);
    }

    /// A frame that a pipeline has diverted to the access node. These come after reports.
    pub fn handle_diverted(&mut self, now: Time, port: PortId, frame: &[u8]) {
        self.dhcp.handle_frame(now, port, frame);
    }

    pub fn handle_report(&mut self, now: Time, report: Report) {
        if let Report::LinkDown { .. } = report {
            self.erps.advance(now);
        }
        if let Report::Moved { host, from, to } = report {
            return self.flaps.handle_move(now, host, [from, to]);
        }
        self.mesh.handle_report(now, report);
    }

    /// Says whether a controller can be reached, on a switch that has any. Each call with `true`
    /// reports all hosts again. From the first call on, drain [`Switch::poll_controller_frame`] too.
    pub fn handle_controller(&mut self, now: Time, connected: bool) {
        self.mesh.handle_controller(now, connected);
    }

    /// The frame of a Packet-Out for which [`crate::mesh::is_control_frame`] holds.
    pub fn handle_controller_frame(&mut self, now: Time, frame: &[u8]) {
        self.mesh.handle_controller_frame(now, frame);
    }

    /// A frame for a Packet-In from the switch's own port.
    pub fn poll_controller_frame(&mut self) -> Option<Vec<u8>> {
        self.mesh.poll_controller_frame()
    }

    /// Does a bounded amount of what is due. It may be called early.
    pub fn handle_timeout(&mut self, now: Time) {
        self.rpr.handle_timeout(now);
        self.erps.handle_timeout(now);
        self.mesh.handle_timeout(now);
        self.dhcp.handle_timeout(now);
        self.lldp.handle_timeout(now);
        self.sweeper.run(&self.bridge, now);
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
        self.erps.command(now, command, port, control_vlan)
    }

    pub fn poll_transmit(&mut self) -> Option<(PortId, Vec<u8>)> {
        // Only the mesh's farewell leaves by a shut port.
        while let Some((port, frame)) = self.poll_beside_mesh() {
            if !self.is_shut(port) {
                return Some((port, frame));
            }
        }
        self.mesh.poll_transmit()
    }

    fn poll_beside_mesh(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.rpr
            .poll_transmit()
            .or_else(|| self.erps.poll_transmit())
            .or_else(|| self.dhcp.poll_transmit())
            .or_else(|| self.lldp.poll_transmit())
    }

    /// A frame to be bridged as if the port had received it.
    pub fn poll_inject(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.dhcp.poll_inject()
    }

    /// Whether frames that workers hold may have a route now, or a ring waits for the workers.
    pub fn poll_wake_workers(&mut self) -> bool {
        self.mesh.poll_routes_installed() | self.erps.poll_wake_workers()
    }

    pub fn next_deadline(&self) -> Time {
        let deadlines = [
            self.erps.next_deadline(),
            self.mesh.next_deadline(),
            self.rpr.next_deadline(),
            self.dhcp.next_deadline(),
            self.lldp.next_deadline(),
        ];
        let sweep = self.sweeper.next_deadline();
        deadlines.into_iter().flatten().fold(sweep, Time::min)
    }

    pub fn status(&self, now: Time) -> SwitchStatus {
        SwitchStatus {
            links: self.mesh.link_status(now),
            repair: self.mesh.repair_status(),
            dhcp: self.dhcp.status(),
            lldp: self.lldp.status(now),
            flaps: self.flaps.count,
            rpr: self.rpr.status(now),
            erps: self.erps.status(now),
        }
    }

    /// Makes the mesh take and relay first arrivals unchecked, which makes loops. It is for the
    /// simulator, to show that its checks find them.
    #[doc(hidden)]
    pub fn relay_before_choosing(&mut self) {
        self.mesh.relay_before_choosing();
    }
}
