//! New settings for an access node that is running, and ports that come and go.

use swerve_dataplane::{PortId, PortSet, Time};

use super::bindings::Key;
use super::{AccessNode, Ending, PortStatus};
use crate::protocol::Transition;

impl AccessNode {
    /// Ends the bindings of hosts whose static entry goes, or comes on another port, and what is
    /// on a port that leaves its VLAN, stops being a subscriber's or is removed.
    pub(super) fn before_change(&mut self, now: Time, change: &Transition) {
        for (host, port) in change.statics {
            let key = (host.vlan(), host.address());
            if self.bindings.port_of(key) != *port {
                self.bindings.release_host(now, key, Ending::Cleared);
            }
        }
        let (old, new) = (change.old, change.new);
        let leaving = old.access.subscriber_ports() - new.access.subscriber_ports();
        let changes_vlans =
            |port: &PortId| old.ports[port.index()].vlans != new.ports[port.index()].vlans;
        let affected = leaving
            | old
                .access
                .subscriber_ports()
                .iter()
                .filter(changes_vlans)
                .collect();
        if affected.is_empty() {
            return;
        }
        let stays = |(vlan, _): Key, port: PortId| {
            !leaving.contains(port) && new.ports[port.index()].vlans.contains(vlan)
        };
        self.exchanges.retain(stays);
        self.outbox.drop_held(leaving);
        for (key, binding) in self.bindings.on_ports(affected) {
            if !stays(key.0, binding.port) {
                self.bindings.end(now, key, Ending::Cleared);
            }
        }
    }

    pub(super) fn after_change(&mut self, change: &Transition) {
        self.follow_settings();
        for port in change.added.iter() {
            let status = &mut self.ports[port.index()];
            (status.received, status.dropped) = Default::default();
        }
        // The file names each binding's port.
        self.bindings.store_again(change.renamed);
        // What a port has learnt unchecked must not outlast the guards' coming.
        let joining: PortSet =
            change.new.access.subscriber_ports() - change.old.access.subscriber_ports();
        joining.iter().for_each(|port| self.bridge.flush(port));
    }

    pub(super) fn follow_settings(&mut self) {
        let settings = self.bridge.settings();
        self.ports
            .resize_with(settings.ports.len(), PortStatus::default);
        for (id, port) in PortId::all(settings.ports.len()).zip(&mut self.ports) {
            port.binding_limit = settings.access.subscriber(id).map(|it| it.binding_limit);
        }
        let mtus = settings.port_ids().map(|id| settings.ports[id.index()].mtu);
        self.least_mtu = mtus.min().unwrap_or_default();
        self.relay.follow_settings(&settings);
    }
}
