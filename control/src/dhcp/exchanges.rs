//! Subscribers' recent requests, by which a server's answer finds its port.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::num::NonZeroU64;
use std::time::Duration;

use swerve_dataplane::{PortId, Time};

use super::bindings::Key;

/// A client's longest pause between two tries (RFC 2131, 4.1).
const LIFETIME: Duration = Duration::from_secs(64);
/// Beyond this, a port's oldest request is forgotten. No port can push out another's.
const PER_PORT: usize = 4096;

/// A host and a transaction id.
pub(super) type Id = (Key, u32);

#[derive(Clone, Copy)]
pub(super) struct Exchange {
    pub port: PortId,
    pub asked_at: Time,
    pub client_id: Option<NonZeroU64>,
    pub stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Stage {
    WantsLease,
    /// DHCPINFORM asks for settings, and no answer to it touches a lease.
    WantsSettings,
    /// This server's ACK has made the binding.
    Granted(Ipv4Addr),
}

#[derive(Default)]
pub(super) struct Exchanges {
    all: BTreeMap<Id, Exchange>,
    by_port: BTreeMap<PortId, VecDeque<Id>>,
}

impl Exchanges {
    pub fn get(&self, now: Time, id: Id) -> Option<Exchange> {
        let is_recent = |exchange: &Exchange| now - exchange.asked_at < LIFETIME;
        self.all.get(&id).copied().filter(is_recent)
    }

    pub fn retain(&mut self, stays: impl Fn(Key, PortId) -> bool) {
        self.all
            .retain(|(key, _), exchange| stays(*key, exchange.port));
        for (port, queue) in &mut self.by_port {
            queue.retain(|(key, _)| stays(*key, *port));
        }
    }

    pub fn note(&mut self, id: Id, exchange: Exchange) {
        let port = exchange.port;
        if (self.all.insert(id, exchange)).is_some_and(|old| old.port == port) {
            return;
        }
        let queue = self.by_port.entry(port).or_default();
        queue.push_back(id);
        if queue.len() > PER_PORT
            && let Some(oldest) = queue.pop_front()
            && self.all.get(&oldest).is_some_and(|old| old.port == port)
        {
            self.all.remove(&oldest);
        }
    }
}
