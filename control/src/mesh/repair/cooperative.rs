//! Cooperative repair: a controller that knows each host's switch takes the place of the search.
//!
//! It only prompts that switch, which floods Path Recovery as it would Path Request: under its own
//! stamp, and only if it has the host. So a controller that is wrong cannot make a loop or a route.

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Host, MacAddress, Time, VlanSet};

use super::{Context, Repair, Turn};
use crate::mesh::ControllerState;
use crate::mesh::wire::{Kind, Message, Path, Step, WireError};

impl Repair {
    pub fn handle_controller(&mut self, mesh: &mut Context, now: Time, connected: bool) {
        mesh.status.controller = match connected {
            true => ControllerState::Connected,
            false => ControllerState::Unreachable,
        };
        self.roster.report_all(mesh, now);
    }

    pub fn handle_controller_frame(
        &mut self,
        mesh: &mut Context,
        now: Time,
        header: Header,
        payload: &[u8],
    ) {
        let path = match Message::parse(payload) {
            Ok(Message::Path(path)) if matches!(path.step, Step::Recovery | Step::Decline) => path,
            Err(WireError::Bare) => return self.recover_bare(mesh, now, header),
            Err(error) => return mesh.status.ignored.count(error),
            // An application that knows nothing of repair floods our own Packet-Ins back.
            Ok(_) => return,
        };
        mesh.status.received.add(Message::Path(path).kind(), 1);
        if path.step == Step::Decline {
            self.run(mesh, path.host, now, |turn| turn.on_decline());
        } else if !matches!(mesh.bridge.route(path.host, now), Route::Local(_)) {
            let decline = Path {
                step: Step::Decline,
                ..path
            };
            mesh.sender.tell_controller(&Message::Path(decline));
        } else if path.stamp.time == 0 || mesh.is_first_copy(path.stamp, now) {
            // Every controller answers, with the request's stamp.
            self.turn(mesh, path.host, now, |turn| turn.recover());
        }
    }

    /// The host is the frame's source, in the frame's VLAN or else in any.
    fn recover_bare(&mut self, mesh: &mut Context, now: Time, header: Header) {
        mesh.status.received.add(Kind::PathRecovery, 1);
        let settings = mesh.bridge.settings();
        let vlans: VlanSet = match header.vlan(None) {
            Some(vlan) => [vlan].into_iter().collect(),
            None => settings
                .ports
                .iter()
                .flat_map(|port| port.vlans.iter())
                .collect(),
        };
        for host in vlans.iter().map(|vlan| Host::new(vlan, header.source)) {
            if matches!(mesh.bridge.route(host, now), Route::Local(_)) {
                self.turn(mesh, host, now, |turn| turn.recover());
            }
        }
    }
}

impl Turn<'_> {
    /// False if there is no controller to ask.
    pub fn ask_controller(&mut self, source: MacAddress) -> bool {
        let state = self.mesh.status.controller;
        self.mesh.status.fallbacks.no_controller +=
            u64::from(state == ControllerState::Unreachable);
        if state == ControllerState::Connected {
            let stamp = self.mesh.clock.issue(self.now);
            let request = Path {
                host: self.host,
                stamp,
                step: Step::Ask { source },
            };
            self.mesh.sender.tell_controller(&Message::Path(request));
        }
        state == ControllerState::Connected
    }

    fn on_decline(&mut self) {
        if let Some(search) = self
            .case
            .search
            .as_mut()
            .filter(|search| search.awaits_controller)
        {
            (search.awaits_controller, search.next_attempt) = (false, self.now);
            self.mesh.status.fallbacks.declined += 1;
            self.search_timeout();
        }
    }

    fn recover(&mut self) {
        self.case.owes_recovery = true;
        self.offer_to_all();
    }
}
