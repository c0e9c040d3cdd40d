//! The VLANs that a port's hellos list.

use swerve_dataplane::PortSettings;

use super::wire::{MAX_BARE_HELLO, PortVlans};

#[derive(Default)]
pub struct OwnVlans {
    removals: u16,
    listed: Option<PortVlans>,
}

impl OwnVlans {
    pub fn note_removal(&mut self) {
        self.removals = self.removals.wrapping_add(1);
    }

    pub fn follow(&mut self, port: &PortSettings) {
        self.listed = PortVlans::new(&port.vlans, self.removals);
    }

    /// The list, if a hello with it would fit `mtu`.
    pub fn told(&self, mtu: u16) -> Option<&PortVlans> {
        (self.listed.as_ref()).filter(|it| MAX_BARE_HELLO + it.size() <= mtu.into())
    }
}
