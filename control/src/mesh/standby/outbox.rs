//! Paces beacons and teaching frames, of which thousands can be due at once. Ports take turns.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MacAddress, PortId, Time, Vlan, VlanSet};

use super::Turn;
use crate::mesh::wire::{Message, Plain};
use crate::protocol::Action;

/// The switch sends so many in each period, and a port so many before the next has its turn.
const FRAMES: usize = 64;
const PERIOD: Duration = Duration::from_micros(2500);
const TURN: usize = 16;
/// Plain switches learn more slowly than they forward, so a teaching frame counts for several.
const TEACHING_COST: usize = 4;

#[derive(Default)]
pub struct Outbox {
    ports: VecDeque<PortId>,
    spent: usize,
    period_ends: Time,
}

impl Outbox {
    pub fn note_waiting(&mut self, id: PortId) {
        if !self.ports.contains(&id) {
            self.ports.push_back(id);
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        (!self.ports.is_empty()).then_some(self.period_ends)
    }
}

impl Turn<'_> {
    pub(super) fn send_waiting(&mut self) {
        let outbox = &mut self.standby.outbox;
        if self.now >= outbox.period_ends {
            (outbox.spent, outbox.period_ends) = (0, self.now + PERIOD);
        }
        while self.standby.outbox.spent < FRAMES
            && let Some(id) = self.standby.outbox.ports.pop_front()
        {
            let mut spent = 0;
            while spent < TURN
                && let Some(cost) = self.send_next(id)
            {
                spent += cost;
            }
            let outbox = &mut self.standby.outbox;
            outbox.spent += spent;
            outbox.ports.extend((spent >= TURN).then_some(id));
        }
    }

    /// Returns its cost, if the port had anything to send.
    fn send_next(&mut self, id: PortId) -> Option<usize> {
        let port = self
            .standby
            .ports
            .get_mut(&id)
            .filter(|port| !port.is_quiet)?;
        let vlan = port.sweep.due.iter().next();
        if let Some(vlan) = vlan {
            port.sweep.due.remove(vlan);
            self.send_beacon(id, vlan);
            return Some(1);
        }
        let host = port.takeover.untaught.pop_front()?;
        if port.forwarded.contains(host.vlan())
            && self.mesh.bridge.route(host, self.now) != Route::Local(id)
        {
            // No switch reads it, so it needs no seal.
            let frame = self.frame(id, host.vlan(), host.address(), Plain::Teaching);
            self.mesh
                .sender
                .queue
                .push_back(Action::Transmit(id, frame));
        }
        Some(TEACHING_COST)
    }

    /// To those that share any of `vlans` with the port.
    pub(super) fn send_to_peers(&mut self, id: PortId, vlans: &VlanSet, message: Plain) {
        if let Some(port) = self.standby.ports.get(&id).filter(|port| !port.is_quiet) {
            for vlan in (&port.peers.reached_in(vlans) & &port.vlans).iter() {
                self.send_in(id, vlan, message.clone());
            }
        }
    }

    pub(super) fn send_in(&mut self, id: PortId, vlan: Vlan, message: Plain) {
        let frame = self.frame(id, vlan, self.mesh.bridge.settings().address, message);
        self.mesh.sender.transmit(id, frame);
    }

    fn frame(&mut self, id: PortId, vlan: Vlan, source: MacAddress, message: Plain) -> Vec<u8> {
        let (settings, message) = (self.mesh.bridge.settings(), Message::Plain(message));
        self.mesh.sender.sent.add(message.kind(), 1);
        let header = Header {
            destination: settings.mesh.group,
            source,
            tag: (settings.ports[id.index()].untagged != Some(vlan)).then_some(vlan.id()),
            ether_type: settings.mesh.ether_type,
        };
        header.frame(&message.emit())
    }
}
