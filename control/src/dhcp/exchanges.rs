//! Subscribers' recent requests, by which a server's answer finds its port.

use std::collections::{BTreeMap, VecDeque};
use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_dataplane::{MacAddress, PortId, Time};

use super::bindings::{Client, Key};

/// A client's longest pause between two tries (RFC 2131, 4.1).
const LIFETIME: Duration = Duration::from_secs(64);
/// Beyond this, a port's oldest request is forgotten. No port can push out another's.
const PER_PORT: usize = 4096;

/// A VLAN and the start of `chaddr`, and a transaction id.
pub(super) type Id = (Key, u32);

#[derive(Clone)]
pub(super) struct Exchange {
    pub port: PortId,
    pub asked_at: Time,
    pub client: Client,
    /// The request's Ethernet source.
    pub sender: MacAddress,
    /// The server that the client has chosen.
    pub server: Option<Ipv4Addr>,
    /// The option 82 that came with the request, if the switch has put its own in that place.
    pub agent_info: Option<Vec<u8>>,
    /// Whether the switch has read all of the request.
    pub is_whole: bool,
    /// Whether the request was relayed, and bridged as well.
    pub went_both_ways: bool,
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
        self.all.get(&id).cloned().filter(is_recent)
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
