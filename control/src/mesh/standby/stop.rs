//! Only a switch itself knows some of the hosts that plain switches reach through it, such as those
//! behind its other shared ports. So when it stops, it names them to its peers before it resigns.

use std::time::Duration;

use swerve_dataplane::PortId;

use super::Turn;
use super::takeover::MAX_UNTAUGHT;
use crate::mesh::wire::{HostList, HostReport, Plain, Shift};

/// The most lists that a switch leaves to its peers when it stops, and for how long they keep them.
const MAX_BEQUEATHED: usize = 512;
const INHERITANCE_TIME: Duration = Duration::from_secs(2);

impl Turn<'_> {
    pub fn stop(&mut self) {
        let shared = (self.standby.ports.iter()).filter(|(_, port)| !port.peers.is_empty());
        let shared = Vec::from_iter(shared.map(|(id, it)| (*id, it.end, it.forwarded.clone())));
        if shared.is_empty() {
            return;
        }
        let entries = Vec::from_iter(self.mesh.bridge.entries(self.now).take(MAX_UNTAUGHT));
        for (id, origin, vlans) in &shared {
            let beyond =
                (entries.iter()).filter(|it| it.port != *id && vlans.contains(it.host.vlan()));
            let hosts = Vec::from_iter(beyond.map(|it| it.host));
            for hosts in (hosts.chunks(HostReport::MAX_HOSTS)).take(MAX_BEQUEATHED / shared.len()) {
                let list = HostList {
                    origin: *origin,
                    nonce: 0,
                    hops: 0,
                    are_cut_off: false,
                    hosts: hosts.to_vec(),
                };
                self.send_to_peers(*id, vlans, Plain::Hosts(list));
            }
        }
        for (id, ..) in &shared {
            self.resign(*id, true);
        }
        self.standby.ports.clear();
    }

    /// The port has become the way to what was beyond a peer that has stopped, if any has.
    pub(super) fn teach_inherited(&mut self, id: PortId) {
        if let Some(port) = self.standby.ports.get_mut(&id) {
            let (hosts, until) = std::mem::take(&mut port.takeover.inherited);
            if self.now < until {
                self.teach(id, hosts);
            }
        }
    }

    pub(super) fn inherit(&mut self, id: PortId, list: HostList) {
        let Some(port) = self.standby.ports.get_mut(&id) else {
            return;
        };
        let peer = port
            .peers
            .with_end(list.origin)
            .find(|it| it.shift == Shift::NONE);
        let Some(vlans) = peer.map(|peer| peer.vlans()) else {
            return;
        };
        let (hosts, until) = &mut port.takeover.inherited;
        if std::mem::replace(until, self.now + INHERITANCE_TIME) <= self.now {
            hosts.clear();
        }
        let shared = list
            .hosts
            .into_iter()
            .filter(|host| vlans.contains(host.vlan()));
        hosts.extend(shared.take(MAX_UNTAUGHT - hosts.len()));
    }
}
