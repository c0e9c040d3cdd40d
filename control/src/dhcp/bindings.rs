//! The bindings, kept in step with the bridge, and the list of changes that the store must write.
//!
//! Every map is a tree, so that growing never holds the control core up.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::Ipv4Addr;
use std::num::NonZeroU64;
use std::ops::Bound;
use std::sync::Arc;

use swerve_dataplane::feature::access::BindError;
use swerve_dataplane::{Bridge, Host, MAX_PORTS, MacAddress, PortId, PortSet, Time, Vlan};

use super::status::{Ending, Tally};

/// A host, in the order in which operators read them.
pub(crate) type Key = (Vlan, MacAddress);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Binding {
    pub port: PortId,
    pub ip: Ipv4Addr,
    pub client_id: Option<NonZeroU64>,
    /// `None` for an infinite lease.
    pub expires: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub key: Key,
    pub was_bound: bool,
    /// `None` if it has ended.
    pub binding: Option<Binding>,
}

pub(super) struct Bindings {
    bridge: Arc<Bridge>,
    all: BTreeMap<Key, Binding>,
    by_ip: BTreeMap<(Vlan, Ipv4Addr), MacAddress>,
    by_client_id: BTreeMap<(Vlan, NonZeroU64), MacAddress>,
    by_expiry: BTreeSet<(Time, Key)>,
    on_port: [u32; MAX_PORTS],
    pub changes: VecDeque<Change>,
    /// How many changes there have ever been.
    pub changed: u64,
    pub ended: Tally<Ending>,
}

impl Bindings {
    pub fn new(bridge: Arc<Bridge>) -> Self {
        Self {
            bridge,
            all: BTreeMap::new(),
            by_ip: BTreeMap::new(),
            by_client_id: BTreeMap::new(),
            by_expiry: BTreeSet::new(),
            on_port: [0; MAX_PORTS],
            changes: VecDeque::new(),
            changed: 0,
            ended: Tally::default(),
        }
    }

    pub fn len(&self) -> usize {
        self.all.len()
    }

    pub fn on_port(&self, port: PortId) -> u32 {
        self.on_port[port.index()]
    }

    pub fn get(&self, key: Key) -> Option<Binding> {
        self.all.get(&key).copied()
    }

    pub fn with_ip(&self, vlan: Vlan, ip: Ipv4Addr) -> Option<Binding> {
        self.get((vlan, *self.by_ip.get(&(vlan, ip))?))
    }

    pub fn with_client_id(&self, vlan: Vlan, id: NonZeroU64) -> Option<Binding> {
        self.get((vlan, *self.by_client_id.get(&(vlan, id))?))
    }

    /// Those after `last`, in order.
    pub fn after(&self, last: Option<Key>) -> impl Iterator<Item = (Key, Binding)> {
        let start = last.map_or(Bound::Unbounded, Bound::Excluded);
        (self.all.range((start, Bound::Unbounded))).map(|(key, binding)| (*key, *binding))
    }

    pub fn on_ports(&self, ports: PortSet) -> Vec<(Key, Binding)> {
        let count = ports.iter().map(|port| self.on_port(port) as usize).sum();
        let found = self.after(None).filter(|(_, it)| ports.contains(it.port));
        found.take(count).collect()
    }

    /// Has the store write these ports' bindings anew.
    pub fn store_again(&mut self, ports: PortSet) {
        for (key, binding) in self.on_ports(ports) {
            self.note(Change {
                key,
                was_bound: true,
                binding: Some(binding),
            });
        }
    }

    pub fn next_expiry(&self) -> Option<(Time, Key)> {
        self.by_expiry.first().copied()
    }

    /// Makes or renews a binding.
    pub fn grant(&mut self, now: Time, key: Key, binding: Binding) -> Result<(), BindError> {
        let was_bound = self.put(now, key, binding)?;
        self.note(Change {
            key,
            was_bound,
            binding: Some(binding),
        });
        Ok(())
    }

    /// As [`Self::grant`], for what is stored already. Says whether it was a renewal.
    pub fn put(&mut self, now: Time, key: Key, binding: Binding) -> Result<bool, BindError> {
        let ((vlan, address), old) = (key, self.get(key));
        if old.is_some_and(|old| old.port != binding.port) {
            return Err(BindError::Taken);
        }
        if old.is_some_and(|old| old.ip != binding.ip) {
            self.end(now, key, Ending::Replaced);
        }
        // The server has the last word on who has an address.
        if let Some(&holder) = self
            .by_ip
            .get(&(vlan, binding.ip))
            .filter(|it| **it != address)
        {
            self.end(now, (vlan, holder), Ending::Replaced);
        }
        (self.bridge).features.access.bind(
            Host::new(vlan, address),
            binding.port,
            binding.ip,
            now,
        )?;
        let was_bound = old.is_some() && self.remove(key).is_some();
        self.all.insert(key, binding);
        self.by_ip.insert((vlan, binding.ip), address);
        (self.by_client_id).extend(binding.client_id.map(|id| ((vlan, id), address)));
        self.by_expiry.extend(binding.expires.map(|at| (at, key)));
        self.on_port[binding.port.index()] += 1;
        Ok(was_bound)
    }

    pub fn end(&mut self, now: Time, key: Key, why: Ending) {
        let Some(binding) = self.remove(key) else {
            return;
        };
        let host = Host::new(key.0, key.1);
        self.bridge.features.access.unbind(host, binding.ip, now);
        self.ended.add(why);
        self.note(Change {
            key,
            was_bound: true,
            binding: None,
        });
        tracing::debug!(%host, ip = %binding.ip, ?why, "binding ended");
    }

    fn remove(&mut self, key: Key) -> Option<Binding> {
        let (binding, (vlan, address)) = (self.all.remove(&key)?, key);
        self.by_ip.remove(&(vlan, binding.ip));
        let ours = |id: &NonZeroU64| self.by_client_id.get(&(vlan, *id)) == Some(&address);
        if let Some(id) = binding.client_id.filter(ours) {
            self.by_client_id.remove(&(vlan, id));
        }
        if let Some(at) = binding.expires {
            self.by_expiry.remove(&(at, key));
        }
        self.on_port[binding.port.index()] -= 1;
        Some(binding)
    }

    fn note(&mut self, change: Change) {
        self.changes.push_back(change);
        self.changed += 1;
    }
}
