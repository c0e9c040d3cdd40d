//! A spanning tree's topology change: its hosts may now be behind any edge port of the mesh.

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_dataplane::{Bridge, PortId, PortMode, Time, Vlan, VlanSet};

use super::pacer::Pacer;
use super::takeover::DOUBT_PACE;
use super::{Turn, notices};
use crate::mesh::wire::{LinkEnd, Subject};

/// A tree for each VLAN announces many changes together, and they are gathered for this long.
const GATHERING: Duration = Duration::from_millis(5);
/// However many ports and switches ask for them.
const BETWEEN_FLUSHES: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Changes {
    pacers: BTreeMap<PortId, Pacer>,
    /// By the port that has heard of them: the VLANs, and when the mesh may be told.
    heard: BTreeMap<PortId, (VlanSet, Time)>,
    unflushed: Option<VlanSet>,
    next_flush: Time,
}

impl Changes {
    pub fn next_deadline(&self) -> Option<Time> {
        let flush = self.unflushed.as_ref().map(|_| self.next_flush);
        self.heard.values().map(|(_, at)| *at).chain(flush).min()
    }
}

impl Turn<'_> {
    /// `vlan` is `None` for all of the port's.
    pub fn hear_topology_change(&mut self, id: PortId, vlan: Option<Vlan>) {
        // The tree may have blocked the way that this port stands by for.
        if let Some(port) = self
            .standby
            .ports
            .get_mut(&id)
            .filter(|it| !it.blocked.is_empty())
        {
            port.hasten(self.now, DOUBT_PACE);
            self.settle(id);
        }
        let (bridge, changes) = (&self.mesh.bridge, &mut self.standby.changes);
        if !is_flushable(bridge, id) || bridge.features.loops.is_blocked(id) {
            return;
        }
        let (vlans, _) = changes.heard.entry(id).or_insert_with(|| {
            let at = changes.pacers.entry(id).or_default().book(self.now);
            (VlanSet::EMPTY, at + GATHERING)
        });
        match vlan {
            Some(vlan) => vlans.insert(vlan),
            None => *vlans = &*vlans | &bridge.settings().ports[id.index()].vlans,
        }
    }

    pub(super) fn follow_topology_change(&mut self, vlans: &VlanSet) {
        let unflushed = self.standby.changes.unflushed.get_or_insert_default();
        *unflushed = &*unflushed | vlans;
    }

    pub(super) fn topology_timeout(&mut self) {
        let due = (self.standby.changes.heard).extract_if(.., |_, (_, at)| *at <= self.now);
        for (id, (vlans, _)) in Vec::from_iter(due) {
            let port = self.standby.names.of(id);
            tracing::info!(
                ?port,
                "a spanning tree has changed, so edge ports are flushed"
            );
            // A ring's port has no session.
            let origin = LinkEnd {
                switch: self.mesh.bridge.settings().address,
                port: id.index() as u16,
                session: 1,
            };
            let nonce = self.standby.random.u32(..);
            self.take_notice(
                None,
                notices::begin(Subject::TopologyChange, origin, nonce, vlans),
            );
        }
        let changes = &mut self.standby.changes;
        if let Some(vlans) = changes
            .unflushed
            .take_if(|_| changes.next_flush <= self.now)
        {
            changes.next_flush = self.now + BETWEEN_FLUSHES;
            for id in PortId::all(self.mesh.bridge.settings().ports.len()) {
                if is_flushable(&self.mesh.bridge, id) {
                    self.flush(id, &vlans);
                }
            }
        }
    }
}

/// Whether a spanning tree can be behind the port.
fn is_flushable(bridge: &Bridge, id: PortId) -> bool {
    let settings = bridge.settings();
    matches!(bridge.mode(id), PortMode::Edge | PortMode::Ring)
        && !settings.ports[id.index()].bpdu_guard
        && settings.access.subscriber(id).is_none()
}
