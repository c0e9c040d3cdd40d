//! The owner's dealings with the workers: settings, commits, and frames to and from them.

use std::sync::Arc;

use super::FlowTables;
use crate::feature::openflow::shared::{MAX_FRAME, QUEUE, Snapshot};
use crate::feature::openflow::{FlowError, Ingress, PacketIn, PacketOut, PortConfig};
use crate::wire::ethernet::Header;
use crate::{PortId, PortSet};

impl FlowTables {
    pub fn port_config(&self, port: PortId) -> PortConfig {
        PortConfig {
            no_receive: self.draft.no_receive.contains(port),
            no_forward: self.draft.no_forward.contains(port),
            no_packet_in: self.draft.no_packet_in.contains(port),
        }
    }

    pub fn set_port_config(&mut self, port: PortId, config: PortConfig) {
        for (ports, is_in) in [
            (&mut self.draft.no_receive, config.no_receive),
            (&mut self.draft.no_forward, config.no_forward),
            (&mut self.draft.no_packet_in, config.no_packet_in),
        ] {
            *ports = ports.without(port) | PortSet::from_iter(is_in.then_some(port));
        }
        self.is_changed = true;
    }

    /// Whether a frame that matches no flow in a table is dropped, in place of being bridged.
    pub fn set_miss_drops(&mut self, drops: bool) {
        self.is_changed |= std::mem::replace(&mut self.draft.miss_drops, drops) != drops;
    }

    /// Whether a frame whose only output is the controller is bridged, as no controller is there.
    pub fn set_standalone(&mut self, standalone: bool) {
        self.is_changed |=
            std::mem::replace(&mut self.draft.is_standalone, standalone) != standalone;
    }

    /// Whether a frame whose TTL runs out becomes a Packet-In, in place of being dropped.
    pub fn set_reports_invalid_ttl(&mut self, reports: bool) {
        self.is_changed |=
            std::mem::replace(&mut self.draft.reports_invalid_ttl, reports) != reports;
    }

    /// Every frame that is received after this call meets all changes made before it.
    pub fn commit(&mut self) {
        if std::mem::take(&mut self.are_groups_changed) {
            self.draft.groups = Arc::new(self.groups.rules.clone());
        }
        if std::mem::take(&mut self.is_changed) {
            let new = Snapshot {
                tables: std::array::from_fn(|table| self.stores[table].classifier.clone()),
                ..self.draft.clone()
            };
            let in_views = (new.needs_stage(), new.no_forward);
            let old = self.shared.snapshot.swap(Arc::new(new));
            if in_views != (old.needs_stage(), old.no_forward) {
                self.switch.publish(&self.shared);
            }
            self.retired.push(old);
        }
        self.reclaim();
    }

    /// Whether no burst still uses tables from before the last commit, and all Packet-Outs have run.
    pub fn is_settled(&mut self) -> bool {
        self.reclaim();
        self.retired.is_empty() && self.packet_outs == 0
    }

    pub fn has_room_for_packet_out(&self) -> bool {
        self.packet_outs - self.shared.spent.len() < QUEUE
    }

    /// Commits, and queues the frame for a worker.
    pub fn packet_out(&mut self, packet: PacketOut) -> Result<(), FlowError> {
        let ports = self.switch.ports();
        if matches!(packet.ingress, Ingress::Port(port) if !ports.has(port)) {
            return Err(FlowError::BadPort);
        }
        self.check(true, |targets| targets.check_actions(&packet.actions))?;
        if Header::parse(&packet.frame).is_none() || packet.frame.len() > MAX_FRAME {
            return Err(FlowError::BadPacket);
        }
        self.commit();
        if self.packet_outs >= QUEUE || !self.shared.packet_outs.push(packet) {
            return Err(FlowError::Busy);
        }
        self.packet_outs += 1;
        self.must_wake_workers = true;
        Ok(())
    }

    /// Whether workers have been given something to do since the last call.
    pub fn poll_wake_workers(&mut self) -> bool {
        std::mem::take(&mut self.must_wake_workers)
    }

    /// After this has returned `None`, the next Packet-In comes with a [`Report::PacketIn`](crate::Report).
    pub fn poll_packet_in(&mut self) -> Option<PacketIn> {
        self.shared.take_packet_in()
    }

    fn reclaim(&mut self) {
        self.retired.retain(|old| Arc::strong_count(old) > 1);
        self.packet_outs -= std::iter::from_fn(|| self.shared.spent.pop()).count();
    }
}
