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
/// A host, and a number for one of its leases. Most have only lease 0.
pub(crate) type LeaseKey = (Key, u16);

/// Beyond this, a host's new lease replaces the one that would end first.
const PER_HOST: usize = 1024;

/// What a message says of whose lease it is about.
#[derive(Clone, Copy)]
pub(super) struct Client {
    pub host: Key,
    pub id: Option<NonZeroU64>,
    pub address: Option<Ipv4Addr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Binding {
    pub port: PortId,
    pub ip: Ipv4Addr,
    pub client_id: Option<NonZeroU64>,
    /// The device that sends for the host in its own name, and so is kept on the port too.
    pub via: Option<MacAddress>,
    /// `None` for an infinite lease.
    pub expires: Option<Time>,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Change {
    pub key: LeaseKey,
    pub was_bound: bool,
    /// `None` if it has ended.
    pub binding: Option<Binding>,
}

pub(super) struct Bindings {
    bridge: Arc<Bridge>,
    all: BTreeMap<LeaseKey, Binding>,
    by_ip: BTreeMap<(Vlan, Ipv4Addr), LeaseKey>,
    by_client_id: BTreeMap<(Vlan, NonZeroU64), LeaseKey>,
    by_expiry: BTreeSet<(Time, LeaseKey)>,
    /// The hosts whose entries are pinned, each with the leases that keep it so.
    pins: BTreeSet<(Key, LeaseKey)>,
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
            pins: BTreeSet::new(),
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

    pub fn with_ip(&self, vlan: Vlan, ip: Ipv4Addr) -> Option<Binding> {
        self.all.get(self.by_ip.get(&(vlan, ip))?).copied()
    }

    pub fn with_client_id(&self, vlan: Vlan, id: NonZeroU64) -> Option<Binding> {
        self.all.get(self.by_client_id.get(&(vlan, id))?).copied()
    }

    pub fn of_host(&self, host: Key) -> impl Iterator<Item = (LeaseKey, Binding)> {
        (self.all.range((host, 0)..=(host, u16::MAX))).map(|(key, binding)| (*key, *binding))
    }

    /// The port on which leases keep the host, be they its own or those that it sends for.
    pub fn port_of(&self, host: Key) -> Option<PortId> {
        Some(self.all.get(&self.pinning(host).next()?)?.port)
    }

    fn pinning(&self, host: Key) -> impl Iterator<Item = LeaseKey> {
        let first = ((host.0, MacAddress::default()), 0);
        let from_host = self.pins.range((host, first)..);
        from_host.map_while(move |(pinned, key)| (*pinned == host).then_some(*key))
    }

    /// Those after `last`, in order.
    pub fn after(&self, last: Option<LeaseKey>) -> impl Iterator<Item = (LeaseKey, Binding)> {
        let start = last.map_or(Bound::Unbounded, Bound::Excluded);
        (self.all.range((start, Bound::Unbounded))).map(|(key, binding)| (*key, *binding))
    }

    pub fn on_ports(&self, ports: PortSet) -> Vec<(LeaseKey, Binding)> {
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

    pub fn next_expiry(&self) -> Option<(Time, LeaseKey)> {
        self.by_expiry.first().copied()
    }

    /// Makes or renews a binding. A client has one address, but a host may have several clients,
    /// as long as its port `has_room`.
    pub fn grant(
        &mut self,
        now: Time,
        host: Key,
        binding: Binding,
        has_room: bool,
    ) -> Result<(), BindError> {
        let leases = Vec::from_iter(self.of_host(host));
        let find = |wanted: &dyn Fn(&Binding) -> bool| leases.iter().find(|(_, it)| wanted(it));
        let former = find(&|it| it.client_id == binding.client_id && it.ip != binding.ip);
        let is_crowded = !has_room || leases.len() >= PER_HOST;
        let shortest = (leases.iter()).min_by_key(|(_, it)| (it.expires.is_none(), it.expires));
        let old = find(&|it| it.ip == binding.ip)
            .or(former)
            .or(shortest.filter(|_| is_crowded));
        let free = (0..)
            .zip(&leases)
            .take_while(|(number, (key, _))| key.1 == *number);
        let key = old.map_or_else(|| (host, free.count() as u16), |(key, _)| *key);
        self.put(now, key, binding)?;
        if let Some((former, _)) = former.filter(|(former, _)| *former != key) {
            self.end(now, *former, Ending::Replaced);
        }
        self.note(Change {
            key,
            was_bound: old.is_some(),
            binding: Some(binding),
        });
        Ok(())
    }

    /// Takes a binding in without telling the store. The host's entry stays pinned throughout.
    pub fn put(&mut self, now: Time, key: LeaseKey, binding: Binding) -> Result<(), BindError> {
        let (vlan, port, bridge) = (key.0.0, binding.port, self.bridge.clone());
        let access = &bridge.features.access;
        if pinned_by(key, binding).any(|host| self.port_of(host).is_some_and(|it| it != port)) {
            return Err(BindError::Taken);
        }
        // The server has the last word on who has an address.
        if let Some(&holder) = self.by_ip.get(&(vlan, binding.ip)).filter(|it| **it != key) {
            self.end(now, holder, Ending::Replaced);
        }
        (pinned_by(key, binding).try_for_each(|host| access.pin(in_table(host), port, now)))
            .and_then(|()| access.permit(in_table(key.0), port, binding.ip))
            .inspect_err(|_| self.unpin_unused(now, key, binding))?;

        let old = self.remove(key);
        self.all.insert(key, binding);
        self.by_ip.insert((vlan, binding.ip), key);
        (self.by_client_id).extend(binding.client_id.map(|id| ((vlan, id), key)));
        self.by_expiry.extend(binding.expires.map(|at| (at, key)));
        self.pins
            .extend(pinned_by(key, binding).map(|host| (host, key)));
        self.on_port[port.index()] += 1;
        if let Some(old) = old {
            if old.ip != binding.ip {
                access.revoke(in_table(key.0), old.port, old.ip);
                self.ended.add(Ending::Replaced);
            }
            self.unpin_unused(now, key, old);
        }
        Ok(())
    }

    pub fn end(&mut self, now: Time, key: LeaseKey, why: Ending) {
        let Some(binding) = self.remove(key) else {
            return;
        };
        let host = in_table(key.0);
        (self.bridge.features.access).revoke(host, binding.port, binding.ip);
        self.unpin_unused(now, key, binding);
        self.ended.add(why);
        self.note(Change {
            key,
            was_bound: true,
            binding: None,
        });
        tracing::debug!(%host, ip = %binding.ip, ?why, "binding ended");
    }

    /// Ends the host's lease of that address, or else of that identifier. A message with neither
    /// means them all.
    pub fn end_named(&mut self, now: Time, client: Client, why: Ending) {
        let mut leases = Vec::from_iter(self.of_host(client.host));
        if leases.iter().any(|(_, it)| Some(it.ip) == client.address) {
            leases.retain(|(_, it)| Some(it.ip) == client.address);
        } else if client.id.is_some() || client.address.is_some() {
            leases.retain(|(_, it)| it.client_id == client.id);
        }
        leases.iter().for_each(|(key, _)| self.end(now, *key, why));
    }

    /// Ends every lease that keeps the host on its port.
    pub fn release_host(&mut self, now: Time, host: Key, why: Ending) {
        for key in Vec::from_iter(self.pinning(host)) {
            self.end(now, key, why);
        }
    }

    fn unpin_unused(&self, now: Time, key: LeaseKey, binding: Binding) {
        for host in pinned_by(key, binding).filter(|host| self.port_of(*host).is_none()) {
            self.bridge.features.access.unpin(in_table(host), now);
        }
    }

    fn remove(&mut self, key: LeaseKey) -> Option<Binding> {
        let (binding, vlan) = (self.all.remove(&key)?, key.0.0);
        self.by_ip.remove(&(vlan, binding.ip));
        let ours = |id: &NonZeroU64| self.by_client_id.get(&(vlan, *id)) == Some(&key);
        if let Some(id) = binding.client_id.filter(ours) {
            self.by_client_id.remove(&(vlan, id));
        }
        if let Some(at) = binding.expires {
            self.by_expiry.remove(&(at, key));
        }
        for host in pinned_by(key, binding) {
            self.pins.remove(&(host, key));
        }
        self.on_port[binding.port.index()] -= 1;
        Some(binding)
    }

    fn note(&mut self, change: Change) {
        self.changes.push_back(change);
        self.changed += 1;
    }
}

pub(super) fn in_table((vlan, address): Key) -> Host {
    Host::new(vlan, address)
}

fn pinned_by(((vlan, address), _): LeaseKey, binding: Binding) -> impl Iterator<Item = Key> {
    [address]
        .into_iter()
        .chain(binding.via)
        .map(move |it| (vlan, it))
}
