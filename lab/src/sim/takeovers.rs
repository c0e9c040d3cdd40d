//! How long the ways through plain switches may take to follow a change, as the manual states it.

use std::time::Duration;

use swerve_dataplane::Buffer;
use swerve_dataplane::wire::ethernet::Header;

use super::frame::Frame;
use super::ledger::Excuse;
use super::network::Network;
use super::node::Node;
use super::site::Part;
use crate::topology::Action;

/// Three probes that stay away, and the teaching of a few hosts.
const TAKEOVER: Duration = Duration::from_millis(85);
/// From the first beacon that crosses until a port has yielded, and the other has taught its hosts.
const YIELDING: Duration = Duration::from_millis(150);
/// A flush may have to wait for the one before, which the tree's last change caused.
const FLUSH: Duration = Duration::from_millis(1010);

impl Network<'_> {
    /// Before the action is applied.
    pub fn expect_takeover(&mut self, action: Action) {
        let hello = self.sites[0].config.mesh.edge_hello;
        let is_plain = |link: usize| self.cables[link].part == Part::Plain;
        let unnoticed = match action {
            Action::Restore { link } => {
                if is_plain(link) && self.cables[link].silent_since != [None; 2] {
                    let span = self.now..self.now + hello + YIELDING + self.history.journey;
                    self.history.last_mistake = span.end - self.history.journey;
                    self.history.mistakes.grant(span, Excuse::Takeover);
                }
                return;
            }
            Action::Cut { link } if is_plain(link) => self.conditions.carrier_delay,
            Action::Silence { link } if is_plain(link) => 3 * hello,
            Action::Restart { .. } => 3 * hello,
            _ => return,
        };
        let links = || self.nodes().flat_map(|node| node.status(self.now).links);
        if links().any(|link| link.standby_vlans.is_some()) {
            self.allow_takeover(unnoticed + TAKEOVER);
        }
    }

    /// A spanning tree has opened a port.
    pub fn expect_flush(&mut self) {
        self.allow_takeover(FLUSH);
    }

    /// Whether a frame ends at this end of a link, and so never gets into that switch.
    pub fn stands_by(&self, link: usize, end: usize, frame: &Frame) -> bool {
        let (switch, port) = self.cables[link].ends[end];
        let site = &self.sites[switch];
        let untagged = site.config.ports[port.index()].untagged_vlan();
        let vlan = Header::parse(frame.bytes()).and_then(|header| header.vlan(untagged));
        let is_closed = |(node, vlan): (&Node, _)| {
            !site.carries(port, vlan) || node.bridge.features.standby.is_blocked(port, vlan)
        };
        self.cables[link].part == Part::Plain && site.node.as_ref().zip(vlan).is_some_and(is_closed)
    }

    fn allow_takeover(&mut self, length: Duration) {
        let span = self.now..self.now + length + 3 * self.history.crossing;
        let graces = self.history.unsettled.entry(Part::Plain).or_default();
        graces.grant(span, Excuse::Takeover);
    }
}
