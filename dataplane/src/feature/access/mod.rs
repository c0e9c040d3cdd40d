//! What workers know of an access node: its settings, and which addresses its subscribers may use.
//!
//! The control core keeps the bindings, and tells the workers by [`Shared::pin`] and
//! [`Shared::permit`].
//! `stage` sees every frame: it diverts DHCP to the control core and checks subscribers' IPv4 and
//! ARP. `policy` is what the slow path asks: who may be learnt, and where floods may go.

mod binding_set;
mod bindings;
mod content;
mod hooks;
mod policy;
mod stage;
mod worker;

use std::net::Ipv4Addr;

use crate::{PortId, PortSet, Vlan};
pub use bindings::{BindError, Shared};
pub(crate) use worker::Worker;

pub const SERVER_PORT: u16 = 67;
pub const CLIENT_PORT: u16 = 68;
/// The most frames of one port that wait for the control core.
pub const DIVERTED_QUEUE: usize = 256;

/// The default is a switch with no subscribers, which is no access node.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct AccessSettings {
    /// Every other port is a network port.
    pub subscribers: Vec<Subscriber>,
    /// Whether subscriber ports learn nothing.
    pub lease_only: bool,
    pub source_guard: bool,
    pub arp_inspection: bool,
    pub isolation: bool,
    /// The relay agent's own addresses, in order.
    pub own_addresses: Vec<(Vlan, Ipv4Addr)>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Subscriber {
    pub port: PortId,
    /// The most frames a second that the port may bring the control core.
    pub rate_limit: u32,
    pub binding_limit: u32,
}

impl AccessSettings {
    pub fn subscriber_ports(&self) -> PortSet {
        self.subscribers.iter().map(|each| each.port).collect()
    }

    pub fn subscriber(&self, port: PortId) -> Option<Subscriber> {
        self.subscribers
            .iter()
            .copied()
            .find(|each| each.port == port)
    }

    pub fn is_own(&self, vlan: Vlan, address: Ipv4Addr) -> bool {
        self.own_addresses.binary_search(&(vlan, address)).is_ok()
    }

    pub(crate) fn max_bindings(&self) -> usize {
        let limits = self.subscribers.iter();
        limits.map(|each| each.binding_limit as usize).sum()
    }
}
