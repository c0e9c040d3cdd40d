//! After a takeover, every switch of the mesh names the hosts on its edge ports to the new port.
//!
//! That port's own table would not do: it lacks the hosts that have sent only unicast, and cannot
//! tell which of the others are behind the plain switch itself.
//!
//! A switch beyond other plain switches names the hosts of the port that it has lost. Those plain
//! switches still send it their frames, and each is taught as the list crosses it.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use swerve_dataplane::{PortId, PortSet, Time, VlanSet};

use super::Turn;
use super::notices::MAX_HOPS;
use crate::mesh::wire::{HostList, HostReport, LinkEnd, Message, Notice, Plain};

/// The most that are answered at a time. They take turns.
const MAX_ROLL_CALLS: usize = 256;
/// One step looks at a slice of the table, and finds about so many hosts at most.
const STEP: Duration = Duration::from_micros(500);
const STEP_HOSTS: usize = 2 * HostReport::MAX_HOSTS;
/// The most hosts that are named in one answer.
const MAX_NAMED: usize = 1 << 16;

/// A takeover that comes so soon after the loss of a port is taken to make up for it.
const LOSS_TIME: Duration = Duration::from_secs(1);

struct RollCall {
    origin: LinkEnd,
    nonce: u32,
    vlans: VlanSet,
    /// If there are any, their former hosts are named, and no others.
    lost: PortSet,
    /// Where its scan of the table goes on.
    next: usize,
    named: usize,
}

#[derive(Default)]
pub struct RollCalls {
    open: VecDeque<RollCall>,
    next_step: Time,
    /// The ports with peers that have gone down, and when.
    lost: BTreeMap<PortId, Time>,
}

impl RollCalls {
    pub fn note_lost(&mut self, id: PortId, now: Time) {
        self.lost.insert(id, now);
    }

    pub fn next_deadline(&self) -> Option<Time> {
        (!self.open.is_empty()).then_some(self.next_step)
    }
}

impl Turn<'_> {
    pub(super) fn begin_roll_call(&mut self, takeover: &Notice) {
        let RollCalls { open, lost, .. } = &mut self.standby.roll_calls;
        let is_beyond = takeover.crossings > 0;
        let recent = (lost.iter()).filter(|(_, at)| is_beyond && self.now - **at < LOSS_TIME);
        let lost = PortSet::from_iter(recent.map(|(id, _)| *id));
        if is_beyond && lost.is_empty() {
            return;
        }
        if open.len() == MAX_ROLL_CALLS {
            return self.mesh.status.ignored.no_room += 1;
        }
        open.push_back(RollCall {
            origin: takeover.origin,
            nonce: takeover.nonce,
            vlans: takeover.vlans.clone(),
            lost,
            next: 0,
            named: 0,
        });
    }

    pub(super) fn roll_call_timeout(&mut self) {
        let calls = &mut self.standby.roll_calls;
        let Some(mut call) = calls.open.pop_front_if(|_| calls.next_step <= self.now) else {
            return;
        };
        calls.next_step = self.now + STEP;
        let shared = &self.mesh.bridge.features.standby;
        let (mut hosts, next) = shared.scan_hosts(call.lost, call.next, STEP_HOSTS, self.now);
        hosts.retain(|host| call.vlans.contains(host.vlan()));
        call.named += hosts.len();
        for hosts in hosts.chunks(HostReport::MAX_HOSTS) {
            self.route_hosts(HostList {
                origin: call.origin,
                nonce: call.nonce,
                hops: 0,
                are_cut_off: !call.lost.is_empty(),
                hosts: hosts.to_vec(),
            });
        }
        if let Some(next) = next.filter(|_| call.named < MAX_NAMED) {
            self.standby
                .roll_calls
                .open
                .push_back(RollCall { next, ..call });
        }
    }

    /// Of all peers, the one that the takeover has left by is the new way to the hosts.
    pub(super) fn hear_cut_off(&mut self, id: PortId, mut list: HostList) {
        let way_back = self.standby.passed.way_back(list.origin, list.nonce);
        if let Some(port) = self.standby.ports.get(&id)
            && way_back.is_some_and(|came_by| came_by != Some(id))
        {
            list.hosts
                .retain(|host| port.forwarded.contains(host.vlan()));
            self.teach(id, list.hosts.clone());
            self.route_hosts(list);
        }
    }

    /// Takes an answer one step back along the way that the takeover came.
    pub(super) fn route_hosts(&mut self, mut list: HostList) {
        let Some(way_back) = self.standby.passed.way_back(list.origin, list.nonce) else {
            return self.mesh.status.ignored.too_old += 1;
        };
        let Some(id) = way_back else {
            if let Some((id, _)) = self.port_with(list.origin).filter(|_| !list.are_cut_off) {
                self.teach(id, list.hosts);
            }
            return;
        };
        if list.hops >= MAX_HOPS || list.hosts.is_empty() {
            return;
        }
        list.hops += 1;
        if self.mesh.bridge.mode(id).is_core() {
            let message = Message::Plain(Plain::Hosts(list));
            self.mesh.sender.send(PortSet::from_iter([id]), &message);
        } else if list.are_cut_off {
            let vlans = list.hosts.iter().map(|host| host.vlan()).collect();
            self.send_to_peers(id, &vlans, Plain::Hosts(list));
        }
    }
}
