//! Plain switches on edge ports. Workers keep data off a port in the VLANs in which it stands by,
//! hand over the control frames that cross such switches, and report spanning trees' changes.

mod worker;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::*};

use arc_swap::ArcSwap;

use crate::bridge::{BridgeState, SharedFeature};
use crate::fdb::TableError;
use crate::port_id::PerPort;
use crate::{Host, Limiter, PortId, PortSet, Time, Vlan, VlanSet};
pub(crate) use worker::Worker;

/// The most buckets that one step of a scan looks at, and how many between two checks for enough.
const SCAN_STEP: usize = 8192;
const SCAN_RUN: usize = 32;

#[derive(Default)]
struct Port {
    /// Of a recent tagged frame, or 0.
    active_vlan: AtomicU16,
    control_frames: Limiter,
    changes: Limiter,
}

pub struct Shared {
    bridge: Arc<BridgeState>,
    blocked: ArcSwap<BTreeMap<PortId, VlanSet>>,
    ports: PerPort<Port>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self {
            bridge: bridge.clone(),
            blocked: ArcSwap::default(),
            ports: PerPort::default(),
        })
    }
}

impl Shared {
    /// For the control core alone, which then flushes them, as the fast path trusts every route.
    pub fn set_blocked(&self, port: PortId, vlans: &VlanSet) {
        let mut blocked = BTreeMap::clone(&self.blocked.load());
        match vlans.is_empty() {
            true => blocked.remove(&port),
            false => blocked.insert(port, vlans.clone()),
        };
        self.blocked.store(Arc::new(blocked));
        self.bridge.versions.raise();
    }

    pub fn is_blocked(&self, port: PortId, vlan: Vlan) -> bool {
        (self.blocked.load().get(&port)).is_some_and(|vlans| vlans.contains(vlan))
    }

    /// A VLAN in which the port has received a flood or a new host's frame since the last call.
    pub fn take_active_vlan(&self, port: PortId) -> Option<Vlan> {
        Vlan::new(self.ports[port].active_vlan.swap(0, Relaxed))
    }

    /// From now on, hosts are remembered on a port that has gone down.
    pub fn keep_lost_hosts(&self) {
        self.bridge.keeps_lost.store(true, Release);
    }

    /// One step of a scan, which begins at 0, for the hosts on edge and ring ports, or else for those
    /// that were on the `lost` ports. Gives about `enough` at most, and where to go on, if anywhere.
    pub fn scan_hosts(
        &self,
        lost: PortSet,
        start: usize,
        enough: usize,
        now: Time,
    ) -> (Vec<Host>, Option<usize>) {
        let (bridge, at) = (&self.bridge, self.bridge.moment(now));
        let (mut hosts, mut next, end) = (Vec::new(), start, bridge.table.bucket_count());
        while next < end.min(start + SCAN_STEP) && hosts.len() < enough {
            let entries = bridge.table.iter_in(next..end.min(next + SCAN_RUN));
            let local = entries.filter(|(host, entry)| match lost.is_empty() {
                true => {
                    !bridge.mode(entry.port()).is_core()
                        && bridge.is_route(host.vlan(), *entry, &at)
                }
                false => lost.has(entry.port()) && !entry.is_core() && entry.age(&at) <= at.ageing,
            });
            hosts.extend(local.map(|(host, _)| host));
            next += SCAN_RUN;
        }
        (hosts, (next < end).then_some(next))
    }
}
