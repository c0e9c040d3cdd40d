//! Everything at once: a mesh, a G.8032 ring and a packet ring off it, and subscribers beyond.
//!
//! A frame is owed by the mesh's rules, and a ring counts as a path except while it finds a new
//! shape. When the faults are over, `reachability` has every host reach every other.

mod faults;
mod random;
mod reachability;
#[cfg(test)]
mod tests;

use std::time::Duration;

use swerve_dataplane::{PortId, Vlan};

use super::history::overlaps;
use super::hosts::FrameId;
use super::network::Network;
use super::site::Part;
use crate::topology::{Action, Attachment};

impl Network<'_> {
    pub fn observe_parts(&mut self, switch: usize) {
        self.observe_links(switch);
        self.check_bindings(switch);
        for port in 0..self.sites[switch].attachments.len() {
            let Attachment::Link { link, .. } = self.sites[switch].attachments[port] else {
                break;
            };
            let is_open = match self.cables[link].part {
                Part::Mesh => continue,
                Part::Erps => self.is_sound(link) && self.is_unblocked(link),
                Part::Rpr => self.is_sound(link),
            };
            let history = &mut self.history.links[link];
            let changes = history.is_out() == is_open;
            history.note(self.now, is_open, is_open);
            if changes {
                self.unsettle(link, Duration::ZERO);
            }
        }
        if !self.sites[switch].config.erps.is_empty() {
            self.observe_rings(switch);
        }
    }

    pub fn check_parts(&mut self) {
        self.check_links();
        for flow in 0..self.topology.flows.len() {
            match self.is_in_reachability_test(flow) {
                true => self.check_reachability(flow),
                false => self.check_delivery(flow),
            }
        }
    }

    /// A switch that stops disturbs its rings. A link's own state is observed.
    pub fn unsettle_by(&mut self, action: Action) {
        let (switch, length) = match action {
            Action::Restart { switch } => (switch, self.conditions.downtime),
            Action::Stall { switch, length } => (switch, length),
            _ => return,
        };
        for attachment in self.sites[switch].attachments.clone() {
            if let Attachment::Link { link, .. } = attachment {
                self.unsettle(link, length);
            }
        }
    }

    /// The link's ring, if it has one, is disturbed for `length` from now, and then recovers.
    pub fn unsettle(&mut self, link: usize, length: Duration) {
        let part = self.cables[link].part;
        let recovery = match part {
            Part::Mesh => return,
            Part::Erps => self.switching_time(),
            Part::Rpr => self.steering_time(),
        };
        let span = self.now..self.now + length + recovery + self.conditions.carrier_delay;
        let links = self.cables.iter().zip(&mut self.history.links);
        for (_, history) in links.filter(|(cable, _)| cable.part == part) {
            history.unsettled.push(span.clone());
        }
    }

    /// Whether the G.8032 ring's block has moved since the frame was sent, while a node stalled too
    /// briefly to drop what waited. A late copy bears no mark, and a ring cannot wait for ever.
    pub fn may_have_outlasted_flood_hold(&self, id: FrameId) -> bool {
        let (history, journey) = (
            &self.history,
            self.ledger.flows[id.flow][id.number].sent..self.now,
        );
        let nodes = self.sites.iter().zip(&history.stalls);
        let mut stalls = nodes
            .filter(|(site, _)| !site.config.erps.is_empty())
            .flat_map(|(_, stalls)| stalls);
        let links = self.cables.iter().zip(&history.links);
        let mut outages = links
            .filter(|(cable, _)| cable.part == Part::Erps)
            .flat_map(|(_, link)| &link.outages);
        outages.any(|outage| journey.contains(&outage.end))
            && stalls.any(|stall| {
                stall.end - stall.start < history.guard / 2
                    && overlaps(std::slice::from_ref(stall), &journey)
            })
    }

    /// The longest from the move of a block until every node has flushed, and floods pass again.
    fn switching_time(&self) -> Duration {
        let rings = self.sites.iter().flat_map(|site| &site.config.erps);
        rings.map(|ring| ring.flood_hold).max().unwrap_or_default() + 2 * self.history.crossing
    }

    /// The ring has one instance, so any VLAN of data shows its blocks.
    fn is_unblocked(&self, link: usize) -> bool {
        let is_open = |(switch, port): &(usize, PortId)| {
            let node = self.sites[*switch].node.as_ref();
            node.is_some_and(|node| !node.bridge.features.erps.is_blocked(*port, Vlan::DEFAULT))
        };
        self.cables[link].ends.iter().all(is_open)
    }
}
