//! Keeps the history of each link and each host's port: what was physically so, what the switches
//! made of it, and for how long they might differ.

use std::time::Duration;

use swerve_control::mesh::LinkState;
use swerve_dataplane::{PortId, PortMode};

use super::history::{Line, OPENING, note};
use super::ledger::Excuse;
use super::network::Network;
use super::site::Part;
use crate::topology::Attachment;

/// Between the copies of a standing R-APS message.
const RAPS_PERIOD: Duration = Duration::from_secs(5);

impl Network<'_> {
    /// After the switch may have changed a port, or something has happened to it or its cables.
    pub fn observe(&mut self, switch: usize) {
        for port in PortId::all(self.sites[switch].attachments.len()) {
            match self.sites[switch].attachments[port.index()] {
                Attachment::Link { link, .. } => self.observe_link(link),
                Attachment::Host(host) if self.places[host] == switch => {
                    let site = &self.sites[switch];
                    let is_open = site.mode(port) == PortMode::Edge;
                    self.note_line(Line::Host(host), site.is_up(port), is_open);
                }
                Attachment::Host(_) => {}
            }
        }
        if !self.sites[switch].config.erps.is_empty() {
            self.observe_rings(switch);
        }
    }

    /// Whether the cable works, both switches run, and their operators allow both ports.
    pub fn is_sound(&self, link: usize) -> bool {
        let cable = &self.cables[link];
        let is_up = |(switch, port): &(usize, PortId)| self.sites[*switch].is_up(*port);
        !cable.is_cut && cable.silent_since == [None; 2] && cable.ends.iter().all(is_up)
    }

    /// Lets the line be closed for `length` from now, and then for as long as it takes to open.
    pub fn allow_closure(&mut self, line: Line, length: Duration, excuse: Excuse) {
        let span = self.now..self.now + length + self.opening_time(line);
        self.history.line_mut(line).graces.grant(span, excuse);
        if let Line::Link(link) = line {
            self.unsettle(link, length, excuse);
        }
    }

    /// A link that has been silent opens on a hello.
    pub fn opening_time(&self, line: Line) -> Duration {
        match line {
            Line::Link(_) => OPENING.max(self.history.hello + 4 * self.history.hop),
            Line::Host(_) => OPENING,
        }
    }

    fn observe_link(&mut self, link: usize) {
        let cable = &self.cables[link];
        let mut modes = (cable.ends.iter()).map(|(switch, port)| self.sites[*switch].mode(*port));
        let is_open = match cable.part {
            Part::Mesh => modes.all(|mode| mode == PortMode::Core),
            Part::Plain => modes.all(|mode| mode == PortMode::Edge),
            // Blocks are by VLAN, and a packet ring closes nothing.
            Part::Erps | Part::Rpr => true,
        };
        let is_sound = self.is_sound(link) && cable.is_forced == [false; 2];
        self.note_line(Line::Link(link), is_sound, is_open);
        // Ports that both serve hosts say hello seldom. Each such time is excused once.
        let cable = &mut self.cables[link];
        let is_edge =
            |(switch, port): &(usize, PortId)| self.sites[*switch].mode(*port) == PortMode::Edge;
        let serves_hosts = |(switch, port): &(usize, PortId)| {
            let node = self.sites[*switch].node.as_ref();
            let state =
                node.and_then(|it| Some(it.status(self.now).links.get(port.index())?.state));
            matches!(state, Some(LinkState::Edge | LinkState::Standby))
        };
        let is_mistaken = is_sound
            && cable.part == Part::Mesh
            && cable.ends.iter().any(is_edge)
            && cable.ends.iter().all(serves_hosts);
        if !std::mem::replace(&mut cable.is_mistaken, is_mistaken) && is_mistaken {
            let hello = self.sites[cable.ends[0].0].config.mesh.edge_hello;
            let graces = &mut self.history.links[link].graces;
            graces.grant(self.now..graces.end() + hello, Excuse::TakenForHost);
        }
    }

    fn note_line(&mut self, line: Line, is_sound: bool, is_open: bool) {
        let history = self.history.line_mut(line);
        let is_news = note(&mut history.down, self.now, !is_sound);
        if note(&mut history.closed, self.now, is_sound && !is_open) || is_news {
            let state = match (is_sound, is_open) {
                (false, _) => "down",
                (true, false) => "closed",
                (true, true) => "open",
            };
            self.trace(format_args!("{} is {state}", self.name_line(line)));
        }
        match line {
            _ if !is_news => {}
            Line::Host(_) if !is_sound => {}
            Line::Host(_) => self.allow_closure(line, Duration::ZERO, Excuse::PortOpening),
            Line::Link(_) if is_sound => {
                self.allow_closure(line, Duration::ZERO, Excuse::LinkOpening);
            }
            Line::Link(link) => {
                let cable = &mut self.cables[link];
                cable.changed_at = self.now;
                let unnoticed = match cable.part {
                    Part::Erps if !cable.is_cut => self.continuity_time(),
                    _ => Duration::ZERO,
                };
                self.unsettle(link, unnoticed, Excuse::RingSwitching);
            }
        }
    }

    pub fn name_line(&self, line: Line) -> String {
        match line {
            Line::Link(link) => self.topology.link_name(link),
            Line::Host(host) => format!("the port of {}", self.topology.hosts[host].name),
        }
    }

    /// The link's ring, if it has one, is disturbed for `length` from now, and then recovers.
    pub fn unsettle(&mut self, link: usize, length: Duration, cause: Excuse) {
        let part = self.cables[link].part;
        let recovery = match part {
            Part::Mesh | Part::Plain => return,
            Part::Erps => {
                // A node that has stalled drops the messages that waited, and needs the next.
                let is_stall = cause == Excuse::Stall;
                self.allow_split(length + RAPS_PERIOD * u32::from(is_stall));
                self.switching_time()
            }
            Part::Rpr => self.steering_time(),
        };
        let excuse = match cause {
            Excuse::Stall => Excuse::Stall,
            _ => Excuse::RingSwitching,
        };
        let span = self.now..self.now + length + recovery + self.conditions.carrier_delay;
        let graces = self.history.unsettled.entry(part).or_default();
        graces.grant(span, excuse);
    }
}
