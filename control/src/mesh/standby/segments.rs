//! Two ports that hear each other's hellos compare notes through the mesh, and the higher stands by.

use std::time::Duration;

use swerve_dataplane::{PortId, Time};

use super::Turn;
use crate::mesh::link::{LISTEN_HELLO, dead_time};
use crate::mesh::wire::{LinkEnd, Message, Segment};

/// How long a stranger has to become a neighbour before it is taken to share a segment with us.
const STRANGER_WAIT: Duration = Duration::from_millis(100);
const MAX_STRANGERS: usize = 4;

#[derive(Default)]
pub struct Strangers {
    heard: Vec<LinkEnd>,
    compare_at: Option<Time>,
    last_compared: Time,
    /// Until then the port stands by.
    held_until: Option<Time>,
}

impl Strangers {
    pub fn next_deadline(&self) -> Option<Time> {
        self.compare_at.into_iter().chain(self.held_until).min()
    }

    pub fn hold_the_port(&self) -> bool {
        self.held_until.is_some()
    }
}

impl Turn<'_> {
    pub fn meet(&mut self, id: PortId, stranger: LinkEnd) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        // While we listen, the answer should come before we open. The question needs the mesh.
        let soonest = match port.is_listening {
            true => self.now.max(self.standby.closed_until.unwrap_or(self.now)) + LISTEN_HELLO,
            false => self.now + STRANGER_WAIT,
        };
        let strangers = &mut port.strangers;
        (strangers.compare_at).get_or_insert(soonest.max(strangers.last_compared + STRANGER_WAIT));
        if !strangers.heard.contains(&stranger) && strangers.heard.len() < MAX_STRANGERS {
            strangers.heard.push(stranger);
        }
        self.settle(id);
    }

    pub(super) fn segment_timeout(&mut self, id: PortId) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let (from, strangers) = (port.end, &mut port.strangers);
        strangers.held_until.take_if(|until| *until <= self.now);
        if strangers.compare_at.take_if(|at| *at <= self.now).is_some() {
            strangers.last_compared = self.now;
            for to in std::mem::take(&mut strangers.heard) {
                self.send_segment(from, to);
            }
        }
    }

    pub fn handle_segment(&mut self, came_by: PortId, segment: Segment) {
        if self.mesh.is_first_copy(segment.stamp, self.now) {
            self.route_segment(Some(came_by), segment);
        }
    }

    fn send_segment(&mut self, from: LinkEnd, to: LinkEnd) {
        let stamp = self.mesh.start_flood(self.now);
        self.route_segment(None, Segment { stamp, from, to });
    }

    /// Arriving through the mesh, the message proves that both ports are its own. The higher blocks.
    fn route_segment(&mut self, came_by: Option<PortId>, segment: Segment) {
        let Segment { from, to, .. } = segment;
        let ours = PortId::new(to.port.into())
            .and_then(|id| Some((id, self.standby.ports.get_mut(&id)?)))
            .filter(|(_, port)| port.end == to);
        match ours {
            Some((id, port)) if from < to => {
                let hold = dead_time(self.mesh.config.edge_hello) + STRANGER_WAIT;
                port.strangers.held_until = Some(self.now + hold);
                self.settle(id);
            }
            // We may not hear the other port ourselves.
            Some(_) if from > to => self.send_segment(to, from),
            _ if to.switch == self.mesh.bridge.settings().address => {}
            _ => {
                let ports = self.mesh.sender.core_ports(None);
                let ports = came_by.map_or(ports, |port| ports.without(port));
                self.mesh.sender.send(ports, &Message::Segment(segment));
            }
        }
    }
}
