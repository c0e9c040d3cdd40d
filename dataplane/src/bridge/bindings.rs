//! Entries that live as long as a DHCP lease.
//!
//! A bound record is a pinned one with its note set. Nothing but [`Bridge::unbind`] ends it, and no
//! other port may send in its name. A static entry on a subscriber port is left as it is.

use std::net::Ipv4Addr;

use super::{Bridge, Cast, PortMode};
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock, Moment, PortEpoch};
use crate::feature::access::permits::{BindingKey, BindingSet};
use crate::{Host, PortId, Settings, Time, Vlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum BindError {
    #[error("the address is static or bound on another port")]
    Taken,
    #[error("the MAC table is full; raise mac.capacity")]
    Full,
}

/// The IPv4 side of the bindings.
pub(crate) struct Leased {
    /// By host.
    pub permits: BindingSet,
    /// By VLAN.
    taken: BindingSet,
}

impl Leased {
    pub fn new(settings: &Settings, table_capacity: usize, seed: u64) -> Self {
        let capacity = settings.access.max_bindings().min(table_capacity);
        Self {
            permits: BindingSet::new(capacity, seed),
            taken: BindingSet::new(capacity, seed),
        }
    }

    pub fn is_held_by(&self, host: Host, address: Ipv4Addr) -> bool {
        self.permits.contains(self.permits.fact(host.0, address))
    }

    pub fn is_taken(&self, vlan: Vlan, address: Ipv4Addr) -> bool {
        self.taken
            .contains(self.taken.fact(vlan.id().into(), address))
    }

    fn facts(&self, host: Host, address: Ipv4Addr) -> [(&BindingSet, BindingKey); 2] {
        [
            (&self.permits, host.0),
            (&self.taken, host.vlan().id().into()),
        ]
        .map(|(facts, holder)| (facts, facts.fact(holder, address)))
    }
}

pub(crate) fn is_bound(record: FdbEntry) -> bool {
    record.is_pinned() && record.tag() != record.plain_tag()
}

/// The tag of every record that is bound to `port`.
pub(crate) fn bound_tag(port: PortId, at: &Moment) -> PortEpoch {
    FdbEntry::new(PortEpoch::pinned(port), at).noted().tag()
}

impl Bridge {
    /// Pins the host to a subscriber port of its VLAN, and lets it alone use `address`, which no
    /// other host may be bound with. Unbind a host before giving it another address.
    pub fn bind(
        &self,
        host: Host,
        port: PortId,
        address: Ipv4Addr,
        now: Time,
    ) -> Result<(), BindError> {
        let at = self.moment(now);
        let bound = FdbEntry::new(bound_tag(port, &at), &at);
        let pinned = self.update(host, |old| match old {
            Some(old) if old.is_pinned() && old.port() != port => (None, Err(BindError::Taken)),
            Some(old) if old.is_pinned() => (None, Ok(())),
            _ => (
                Some(old.unwrap_or(bound).rerouted(bound.tag(), &at)),
                Ok(()),
            ),
        });
        pinned.map_err(|_| BindError::Full)??;
        let facts = self.leased.facts(host, address);
        if facts.iter().all(|(facts, fact)| facts.insert(*fact)) {
            return Ok(());
        }
        self.unbind(host, address, now);
        Err(BindError::Full)
    }

    /// The entry ages from now on or, where subscriber ports learn nothing, ends.
    pub fn unbind(&self, host: Host, address: Ipv4Addr, now: Time) {
        for (facts, fact) in self.leased.facts(host, address) {
            facts.remove(fact);
        }
        let (at, lease_only) = (self.moment(now), self.settings.load().access.lease_only);
        self.amend(host, |old| {
            let (mode, tag) = self.port(old.port()).mode_and_tag(old.port());
            is_bound(old).then(|| match mode.forwards() && !lease_only {
                true => old.rerouted(tag, &at),
                false => trace_of(Some(old), old.port(), &at),
            })
        });
    }

    /// A DHCP frame from a host that its port may not learn. Neighbours learn from the frame all
    /// the same, so it leaves a record, which also holds the guard's lock.
    pub(crate) fn see_unbound(
        &self,
        host: Host,
        port: PortId,
        cast: Cast,
        at: &Moment,
    ) -> Result<(), DropReason> {
        let is_settled = |old: FdbEntry| {
            old.is_pinned() || self.is_route(old, at) && self.mode(old.port()) == PortMode::Edge
        };
        let seen = self.update(host, |old| match old {
            Some(old) if is_settled(old) => (None, Err(DropReason::Spoofed)),
            Some(old) if self.is_locked_against(old, port, at) => (None, Err(DropReason::Guard)),
            _ if cast == Cast::Unicast => (Some(trace_of(old, port, at)), Ok(())),
            _ => (
                Some(trace_of(old, port, at).locked(Lock::Port(port), at)),
                Ok(()),
            ),
        });
        seen.map_err(|_| DropReason::TableFull)?
    }

    /// Where the mesh's searches find the relay agent, which has the switch's address and no port.
    pub(super) fn relay_port(&self, host: Host) -> Option<PortId> {
        let settings = self.settings.load();
        let is_there = |(vlan, _): &(Vlan, _)| *vlan == host.vlan();
        let is_relay = host.address() == settings.address
            && settings.access.own_addresses.iter().any(is_there);
        Some(
            settings
                .access
                .subscribers
                .first()
                .filter(|_| is_relay)?
                .port,
        )
    }
}

/// No route, but the memory of a host on this edge port.
fn trace_of(old: Option<FdbEntry>, port: PortId, at: &Moment) -> FdbEntry {
    let new = FdbEntry::new(PortEpoch::learnt(port, false, 1), at);
    old.unwrap_or(new).rerouted(new.tag(), at).lost()
}
