//! The quiet spell that ends every run. It begins once no excuse can apply any more. Every sound
//! link must then be in use, and each host that has a path to another must reach it exactly once.

use std::time::Duration;

use fastrand::Rng;
use swerve_dataplane::{PortId, PortMode};

use super::Promise;
use super::agenda::Event;
use super::frame::FrameId;
use super::hosts;
use super::network::Network;
use super::site::Part;
use crate::topology::{Destination, Flow, Topology};

/// Between its frames.
const TURN: Duration = Duration::from_micros(500);
/// Up to so many hosts each send to every other. Of more, each sends to one and hears from one.
const ALL_PAIRS_UP_TO: usize = 16;
const LOOK_AGAIN: Duration = Duration::from_millis(250);

/// One frame between each two hosts, in any order. Broadcasts would mend routes, so come last.
pub fn add_turns(topology: &mut Topology, mut start: Duration, random: &mut Rng) {
    let mut hosts = Vec::from_iter(0..topology.hosts.len());
    random.shuffle(&mut hosts);
    hosts.sort_by_key(|host| topology.vlan_of(*host));
    let (mut turns, mut broadcasts) = (Vec::new(), Vec::new());
    for vlan in hosts.chunk_by(|a, b| topology.vlan_of(*a) == topology.vlan_of(*b)) {
        let (partners, speakers) = match vlan.len() {
            count @ ..=ALL_PAIRS_UP_TO => (count - 1, count),
            _ => (1, 2),
        };
        for (place, from) in vlan.iter().enumerate() {
            let others = vlan.iter().cycle().skip(place + 1).take(partners);
            turns.extend(others.map(|to| (*from, Destination::Host(*to))));
        }
        broadcasts.extend(
            vlan[..speakers]
                .iter()
                .map(|it| (*it, Destination::Broadcast)),
        );
    }
    random.shuffle(&mut turns);
    for (from, to) in turns.into_iter().chain(broadcasts) {
        topology.flows.push(Flow {
            from,
            to,
            rate: 1,
            start,
            stop: Some(start + TURN),
        });
        start += TURN;
    }
    topology.duration = start;
}

impl Network<'_> {
    pub fn is_in_quiet_spell(&self, flow: usize) -> bool {
        self.topology.flows[flow].start >= self.spell.planned
            && (self.conditions.roll_call.is_some() || flow >= self.spell.reported_flows)
    }

    /// The spell's last frame may wait for a repair in more than one mesh.
    fn spell_length(&self) -> Duration {
        self.topology.duration.saturating_sub(self.spell.planned) + 2 * self.history.journey
    }

    pub fn try_quiet_spell(&mut self) {
        if let Some(at) = self.next_look() {
            return self.schedule(at, Event::QuietSpell);
        }
        self.trace(format_args!("the quiet spell begins"));
        self.spell.figures = Some(self.figures());
        self.spell.began = Some(self.now);
        self.spell.ends = self.now + self.spell_length();
        for flow in 0..self.topology.flows.len() {
            if self.is_in_quiet_spell(flow) {
                self.schedule_frame(FrameId { flow, number: 0 });
            }
        }
    }

    /// When to try again, if the spell cannot begin yet.
    fn next_look(&mut self) -> Option<Duration> {
        let (now, history) = (self.now, &self.history);
        let lines = history.links.iter().chain(&history.hosts);
        let graces = lines
            .map(|line| &line.graces)
            .chain(history.unsettled.values())
            .chain([&history.mistakes]);
        let noticed = (0..self.cables.len()).map(|link| self.noticed_by(link));
        let restarts = history
            .restarts
            .iter()
            .flatten()
            .map(|down| down.end + TURN);
        let moves = history.moves.iter().flatten().map(|moved| moved.at);
        let over = graces
            .map(|it| it.end())
            .chain(restarts)
            .chain(moves)
            .chain(noticed)
            .max();
        let over = over.unwrap_or_default().max(self.floods_settle_at());
        // The ends of a one-way link that both take for a host's compare notes at an edge hello.
        let is_edge =
            |(switch, port): &(usize, PortId)| self.sites[*switch].mode(*port) == PortMode::Edge;
        let mistaken = self
            .cables
            .iter()
            .filter(|it| it.part == Part::Mesh && it.ends.iter().all(is_edge));
        let hello = mistaken
            .map(|it| self.sites[it.ends[0].0].config.mesh.edge_hello * 5 / 4)
            .max();
        let over = over + hello.unwrap_or_default();
        if over >= now {
            return Some(over + TURN);
        }
        // Nothing tells a switch that a host has left a port which keeps its carrier.
        let unheard = Vec::from_iter((0..self.places.len()).filter(|host| self.is_unheard(*host)));
        if !unheard.is_empty() && !std::mem::replace(&mut self.spell.has_called_movers, true) {
            for host in unheard {
                self.send_from_host(host, hosts::announcement(self.identity(host), self.now));
            }
            return Some(now + self.history.journey);
        }
        let spell = now..now + self.spell_length();
        let lapsed = (0..self.places.len()).find(|host| !self.is_entitled(*host, &spell));
        let (patience, unrest) = match (self.ring_unrest(&spell), lapsed) {
            (Some(patience), _) => (patience, "a ring is not at rest".to_owned()),
            (_, Some(host)) => (
                self.leases_due_at(),
                format!("{} has no lease", self.topology.hosts[host].name),
            ),
            (None, None) => return None,
        };
        if now < patience {
            return Some(now + LOOK_AGAIN);
        }
        let detail = format!("{unrest}, long after the last fault");
        self.breach(Promise::Reconnect, now, detail);
        None
    }
}
