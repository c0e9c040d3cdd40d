//! A policy that makes loops, with which the simulator shows that its checks find them.

use swerve_dataplane::PortId;

use super::policy::Policy;
use super::{Repair, Turn};

/// Takes and relays first arrivals unchecked.
struct RelayFirst;

impl Policy for RelayFirst {
    fn on_new_request(&self, turn: &mut Turn, port: PortId) {
        turn.relay_request(port);
    }

    fn on_frame_by(&self, turn: &mut Turn, port: PortId) {
        turn.install(port);
    }
}

impl Repair {
    pub fn relay_before_choosing(&mut self) {
        self.policy = &RelayFirst;
    }
}
