//! New settings for a mesh that is running.
//!
//! A link whose terms change ends its session, so that both ends drop the routes through it. The
//! two calls stand before and after the bridge's own change, as the farewell must still go to the
//! address that the neighbour listens on.

use swerve_dataplane::{PortId, Settings, Time};

use super::Mesh;
use crate::SwitchSetup;

impl Mesh {
    pub fn before_change(&mut self, now: Time, new: &Settings, setup: &SwitchSetup) {
        let old = self.context.bridge.settings();
        let moves = (old.mesh.group, old.mesh.ether_type) != (new.mesh.group, new.mesh.ether_type);
        for port in PortId::all(self.links.len()) {
            let at = port.index();
            let (was, will_be) = (&old.ports[at], &new.ports[at]);
            let changes_role = self.links[at].role != setup.ports[at].role;
            if moves || changes_role || will_be.shutdown || !was.has_vlans_of(will_be) {
                self.on_link(now, port, |link, _| link.part());
            }
        }
    }

    pub fn after_change(&mut self, now: Time, setup: &SwitchSetup) {
        self.context.config = setup.mesh.clone();
        for (port, setup) in PortId::all(self.links.len()).zip(&setup.ports) {
            self.on_link(now, port, |link, config| {
                link.take_role(now, setup.role, config)
            });
        }
    }
}
