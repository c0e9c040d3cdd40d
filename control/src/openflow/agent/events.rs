//! What the switch says unasked: Flow-Removed, Port-Status and Packet-In.

use swerve_dataplane::feature::openflow::{PortConfig, Removed};

use super::{Agent, Connection};
use crate::openflow::wire::reply::PortReason;
use crate::openflow::wire::{self, Kind, reply};

const PACKET_INS_PER_TURN: usize = 256;

impl Agent {
    /// Tells the connections that want to know, and `current`, which is not among them just now.
    pub(super) fn announce_removed(
        &mut self,
        removed: Vec<Removed>,
        mut current: Option<&mut Connection>,
    ) {
        self.counts.flows_removed += removed.len() as u64;
        for removed in removed {
            if removed.stats.flow.flags & wire::SEND_FLOW_REMOVED != 0 {
                let connections = self.connections.values_mut().chain(current.as_deref_mut());
                let message = reply::flow_removed(&removed);
                announce(
                    connections,
                    Kind::FlowRemoved,
                    removed.reason as u8,
                    &message,
                );
            }
        }
    }

    pub(super) fn announce_ports(&mut self, mut current: Option<&mut Connection>) {
        for (reason, id, port) in self.ports.changes() {
            if reason == PortReason::Deleted {
                self.tables.set_port_config(id, PortConfig::default());
            }
            let connections = self.connections.values_mut().chain(current.as_deref_mut());
            let message = reply::port_status(reason, &port);
            announce(connections, Kind::PortStatus, reason as u8, &message);
        }
    }

    /// True if some may be left.
    pub(super) fn send_packet_ins(&mut self) -> bool {
        for _ in 0..PACKET_INS_PER_TURN {
            let Some(packet) = self.tables.poll_packet_in() else {
                return false;
            };
            let connections = self.connections.values_mut();
            let keeping_up = connections.filter(|connection| !connection.session.is_congested());
            let message = reply::packet_in(&packet);
            match announce(keeping_up, Kind::PacketIn, packet.reason as u8, &message) {
                0 => self.counts.packet_ins_unsent += 1,
                _ => self.counts.packet_ins += 1,
            }
        }
        true
    }
}

/// Sends a message to those that want its kind and reason, and says how many did.
fn announce<'a>(
    connections: impl Iterator<Item = &'a mut Connection>,
    kind: Kind,
    reason: u8,
    message: &[u8],
) -> usize {
    let mut sent = 0;
    for connection in connections.filter(|connection| connection.wants(kind, reason)) {
        connection.session.send(message.to_vec());
        sent += 1;
    }
    sent
}
