//! Which checks each family of networks gets.

use crate::sim::Family;
use crate::sim::hosts::FrameId;
use crate::sim::network::Network;

impl Network<'_> {
    /// After one of a switch's threads has run, or one of its cables has changed.
    pub fn observe(&mut self, switch: usize) {
        match self.family {
            Family::Mesh => self.observe_links(switch),
            Family::Erps => self.observe_rings(switch),
            Family::Rpr => {}
            Family::Combined => self.observe_parts(switch),
        }
    }

    /// At the end of the run.
    pub fn check_family(&mut self) {
        match self.family {
            Family::Mesh => self.check_mesh(),
            Family::Erps => self.end_steady_time(),
            Family::Rpr => self.check_packet_rings(),
            Family::Combined => self.check_parts(),
        }
    }

    /// Whether a host may get this frame a second time.
    pub fn excuses_duplicate(&self, id: FrameId) -> bool {
        match self.family {
            Family::Combined => self.may_have_outlasted_flood_hold(id),
            _ => self.may_duplicate(),
        }
    }
}
