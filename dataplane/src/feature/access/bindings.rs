//! Entries that live as long as a DHCP lease.
//!
//! A bound entry is a pinned one with its note set. Nothing but [`Shared::unpin`] ends it, and no
//! other port may send in its name. A static entry on a subscriber port is left as it is.

use std::net::Ipv4Addr;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::AccessSettings;
use super::binding_set::{BindingKey, BindingSet};
use crate::bridge::{BridgeSettings, BridgeState, Cast, SharedFeature, Window};
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock, Moment, NotUpdated, PortEpoch, TableError};
use crate::port_id::PerPort;
use crate::{Host, Limiter, PortId, PortMode, Time, Vlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BindError {
    #[error("the address is static or bound on another port")]
    Taken,
    #[error("the MAC table is full; raise mac.capacity")]
    Full,
}

/// The IPv4 side of the bindings.
pub(super) struct Leased {
    /// By host.
    pub permits: BindingSet,
    /// By VLAN.
    taken: BindingSet,
    /// By VLAN and port.
    homes: BindingSet,
}

fn home(vlan: Vlan, port: PortId) -> u64 {
    u64::from(vlan.id()) << 8 | u64::from(port.0)
}

impl Leased {
    fn new(capacity: usize, seed: u64) -> Self {
        Self {
            permits: BindingSet::new(capacity, seed),
            taken: BindingSet::new(capacity, seed),
            homes: BindingSet::new(capacity, seed),
        }
    }

    pub fn is_held_by(&self, host: Host, address: Ipv4Addr) -> bool {
        self.permits.contains(self.permits.key(host.0, address))
    }

    pub fn is_taken(&self, vlan: Vlan, address: Ipv4Addr) -> bool {
        self.taken
            .contains(self.taken.key(vlan.id().into(), address))
    }

    pub fn is_at_home(&self, vlan: Vlan, port: PortId, address: Ipv4Addr) -> bool {
        self.homes
            .contains(self.homes.key(home(vlan, port), address))
    }

    fn keys(&self, host: Host, port: PortId, address: Ipv4Addr) -> [(&BindingSet, BindingKey); 3] {
        [
            (&self.permits, host.0),
            (&self.homes, home(host.vlan(), port)),
            (&self.taken, host.vlan().id().into()),
        ]
        .map(|(set, holder)| (set, set.key(holder, address)))
    }
}

/// What each port may bring the control core.
#[derive(Default)]
pub(super) struct Limits {
    pub diverted: Limiter,
    /// Their shares for the relay agent's ARP and pings.
    pub agent_arps: Limiter,
    pub agent_pings: Limiter,
}

/// What the workers and the control core share about an access node.
pub struct Shared {
    bridge: Arc<BridgeState>,
    /// Replaced by a larger one when subscriber ports are added.
    pub(super) leased: ArcSwap<Leased>,
    pub(super) limits: PerPort<Limits>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        let shared = Self {
            bridge: bridge.clone(),
            leased: ArcSwap::from_pointee(Leased::new(0, bridge.seed)),
            limits: PerPort::default(),
        };
        shared.prepare(&bridge.settings());
        Ok(shared)
    }

    fn prepare(&self, settings: &BridgeSettings) {
        let (old, most) = (self.leased.load(), self.bridge.table.capacity());
        let wanted = settings.of::<AccessSettings>().max_bindings().min(most);
        if wanted > old.permits.capacity() {
            let capacity = wanted.max(2 * old.permits.capacity()).min(most);
            let new = Leased::new(capacity, self.bridge.seed);
            new.permits.absorb(&old.permits);
            new.taken.absorb(&old.taken);
            new.homes.absorb(&old.homes);
            self.leased.store(Arc::new(new));
        }
    }
}

impl Shared {
    /// [`Self::pin`] and [`Self::permit`], for a host with one address.
    pub fn bind(
        &self,
        host: Host,
        port: PortId,
        address: Ipv4Addr,
        now: Time,
    ) -> Result<(), BindError> {
        self.pin(host, port, now)?;
        (self.permit(host, port, address)).inspect_err(|_| self.unpin(host, now))
    }

    pub fn unbind(&self, host: Host, address: Ipv4Addr, now: Time) {
        if let Some(entry) = self.bridge.table.get(host) {
            self.revoke(host, entry.port(), address);
        }
        self.unpin(host, now);
    }

    /// Keeps the host on a subscriber port of its VLAN.
    pub fn pin(&self, host: Host, port: PortId, now: Time) -> Result<(), BindError> {
        let at = self.bridge.moment(now);
        let bound = FdbEntry::new(PortEpoch::bound(port), &at);
        let pinned = self.bridge.update(host, |old| match old {
            Some(old) if old.is_pinned() && old.port() != port => (None, Err(BindError::Taken)),
            Some(old) if old.is_pinned() => (None, Ok(())),
            _ => (
                Some(old.unwrap_or(bound).rerouted(bound.epoch(), &at)),
                Ok(()),
            ),
        });
        pinned.map_err(|_| BindError::Full)?
    }

    /// Lets the host use `address`, for which no other host may have a permit.
    pub fn permit(&self, host: Host, port: PortId, address: Ipv4Addr) -> Result<(), BindError> {
        let leased = self.leased.load();
        let keys = leased.keys(host, port, address);
        if keys.iter().all(|(set, key)| set.insert(*key)) {
            return Ok(());
        }
        self.revoke(host, port, address);
        Err(BindError::Full)
    }

    pub fn revoke(&self, host: Host, port: PortId, address: Ipv4Addr) {
        for (set, key) in self.leased.load().keys(host, port, address) {
            set.remove(key);
        }
    }

    /// The entry ages from now on or, where subscriber ports learn nothing, ends.
    pub fn unpin(&self, host: Host, now: Time) {
        let (at, lease_only) = (
            self.bridge.moment(now),
            self.bridge.settings().of::<AccessSettings>().lease_only,
        );
        self.bridge.amend(host, |old| {
            let (mode, epoch) = self.bridge.port(old.port()).mode_and_epoch(old.port());
            old.is_bound()
                .then(|| match mode.forwards() && !lease_only {
                    true => old.rerouted(epoch, &at),
                    false => trace_of(Some(old), old.port(), &at),
                })
        });
    }

    /// Whether the host is bound on a port without a link, so that it may have been plugged in
    /// elsewhere.
    pub(super) fn is_unplugged(&self, host: Host) -> bool {
        let entry = self.bridge.table.get(host).filter(|it| it.is_bound());
        entry.is_some_and(|it| self.bridge.mode(it.port()) == PortMode::Down)
    }

    /// A DHCP frame from a host that its port may not learn. Neighbours learn from the frame all
    /// the same, so it leaves an entry, which also holds the guard's lock.
    pub(super) fn see_unbound(
        &self,
        host: Host,
        port: PortId,
        cast: Cast,
        (at, window): (&Moment, Window),
    ) -> Result<(), DropReason> {
        // Otherwise the guard knows copies by their bytes.
        let goes_by_lock = |old: FdbEntry| {
            self.bridge.floods.is_saturated(window) || old.lock(at) == Some(Lock::Fused)
        };
        let is_settled = |old: FdbEntry| {
            old.is_pinned()
                || self.bridge.is_route(host.vlan(), old, at)
                    && self.bridge.mode(old.port()) == PortMode::Edge
        };
        let seen = self.bridge.try_update(host, |old| match old {
            Some(old) if is_settled(old) => (None, Err(DropReason::Spoofed)),
            Some(old) if self.bridge.is_locked_against(old, port, at) && goes_by_lock(old) => {
                (None, Err(DropReason::Guard))
            }
            _ if cast == Cast::Unicast => (Some(trace_of(old, port, at)), Ok(())),
            _ => (
                Some(trace_of(old, port, at).locked(Lock::Port(port), at)),
                Ok(()),
            ),
        });
        seen.map_err(|why| match why {
            NotUpdated::Full => DropReason::TableFull,
            NotUpdated::Contended => DropReason::TableBusy,
        })?
    }

    /// Where the mesh's searches find the relay agent, which has the switch's address and no port.
    pub(crate) fn relay_port(&self, host: Host) -> Option<PortId> {
        let settings = Some(self.bridge.settings()).filter(|it| it.address == host.address())?;
        let access = settings.of::<AccessSettings>();
        let is_there = (access.own_addresses.iter()).any(|(vlan, _)| *vlan == host.vlan());
        Some(access.subscribers.first().filter(|_| is_there)?.port)
    }
}

/// No route, but the memory of a host on this edge port.
fn trace_of(old: Option<FdbEntry>, port: PortId, at: &Moment) -> FdbEntry {
    let new = FdbEntry::new(PortEpoch::learnt(port, false, 1), at);
    old.unwrap_or(new).rerouted(new.epoch(), at).lost()
}
