//! After a takeover, every switch of the mesh names the hosts on its edge ports to the new port.
//!
//! That port's own table would not do: it lacks the hosts that have sent only unicast, and cannot
//! tell which of the others are behind the plain switch itself.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_dataplane::{PortSet, Time, VlanSet};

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

struct RollCall {
    origin: LinkEnd,
    nonce: u32,
    vlans: VlanSet,
    /// Where its scan of the table goes on.
    next: usize,
    named: usize,
}

#[derive(Default)]
pub struct RollCalls {
    open: VecDeque<RollCall>,
    next_step: Time,
}

impl RollCalls {
    pub fn next_deadline(&self) -> Option<Time> {
        (!self.open.is_empty()).then_some(self.next_step)
    }
}

impl Turn<'_> {
    pub(super) fn begin_roll_call(&mut self, takeover: &Notice) {
        let open = &mut self.standby.roll_calls.open;
        if open.len() == MAX_ROLL_CALLS {
            return self.mesh.status.ignored.no_room += 1;
        }
        open.push_back(RollCall {
            origin: takeover.origin,
            nonce: takeover.nonce,
            vlans: takeover.vlans.clone(),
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
        let (mut hosts, next) = shared.scan_hosts(call.next, STEP_HOSTS, self.now);
        hosts.retain(|host| call.vlans.contains(host.vlan()));
        call.named += hosts.len();
        for hosts in hosts.chunks(HostReport::MAX_HOSTS) {
            self.route_hosts(HostList {
                origin: call.origin,
                nonce: call.nonce,
                hops: 0,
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

    /// Takes an answer one step back along the way that the takeover came.
    pub(super) fn route_hosts(&mut self, mut list: HostList) {
        match self.standby.passed.way_back(list.origin, list.nonce) {
            Some(None) => {
                if let Some((id, _)) = self.port_with(list.origin) {
                    self.teach(id, list.hosts);
                }
            }
            Some(Some(id)) if list.hops < MAX_HOPS && self.mesh.bridge.mode(id).is_core() => {
                list.hops += 1;
                let message = Message::Plain(Plain::Hosts(list));
                self.mesh.sender.send(PortSet::from_iter([id]), &message);
            }
            _ => self.mesh.status.ignored.too_old += 1,
        }
    }
}
