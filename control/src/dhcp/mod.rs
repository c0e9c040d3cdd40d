//! The access node: DHCP snooping and relay, and bindings that last as long as their leases.
//! `docs/dhcp.md` explains it.
//!
//! Workers divert DHCP here. `requests` judges what subscribers send and `replies` what servers
//! answer; what they let through goes back to the bridge, or to `relay`. Only `store` does I/O.

mod bindings;
mod commands;
mod config;
mod exchanges;
#[doc(hidden)]
pub mod fixture;
mod message;
pub(crate) mod metrics;
mod outbox;
mod relay;
mod replies;
mod requests;
pub(crate) mod section;
mod status;
pub(crate) mod store;
#[cfg(test)]
pub(crate) mod tests;

use std::sync::Arc;

use swerve_dataplane::access::{CLIENT_PORT, SERVER_PORT};
use swerve_dataplane::frame::protocol::UDP;
use swerve_dataplane::frame::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};
use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::ipv4::Packet;
use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{Bridge, PortId, Time, Vlan};

use crate::SwitchSetup;
pub use crate::released::in_dhcp::*;
use bindings::{Bindings, Change};
pub(crate) use commands::{Page, Selector};
pub use config::{BindingMode, Config, Mode, RelayVlan, Role, SubnetAddress};
use config::{is_unicast, way_to};
use exchanges::Exchanges;
use message::Message;
use outbox::{Addressed, Outbox};
use relay::Relay;
pub(crate) use status::{BindingReport, PortStatus, Status, Storage};
use status::{Ending, Refusal};
#[doc(hidden)]
pub use store::MemoryStore;

const EXPIRED_AT_ONCE: usize = 128;

pub(crate) struct AccessNode {
    bridge: Arc<Bridge>,
    name: String,
    config: Config,
    ports: Vec<PortStatus>,
    bindings: Bindings,
    exchanges: Exchanges,
    relay: Relay,
    outbox: Outbox,
    option_82_omitted: u64,
}

/// A frame that a worker has diverted.
#[derive(Clone, Copy)]
struct Received<'a> {
    now: Time,
    port: PortId,
    vlan: Vlan,
    /// Its source is the true one, without the mesh's flood mark.
    header: Header,
    body: &'a [u8],
    /// Whether the bridge has flooded the frame itself to the other network ports.
    is_flood: bool,
    is_from_subscriber: bool,
}

type Outcome = Result<(), Refusal>;

impl AccessNode {
    pub fn new(bridge: Arc<Bridge>, setup: &SwitchSetup) -> Self {
        let settings = bridge.settings();
        let ports = PortId::all(setup.ports.len())
            .zip(&setup.ports)
            .map(|(id, port)| PortStatus {
                name: port.name.clone(),
                binding_limit: settings.access.subscriber(id).map(|it| it.binding_limit),
                ..PortStatus::default()
            });
        Self {
            name: setup.name.clone(),
            config: setup.dhcp.clone(),
            ports: ports.collect(),
            bindings: Bindings::new(bridge.clone()),
            exchanges: Exchanges::new(setup.ports.len()),
            relay: Relay::new(&setup.dhcp, &settings),
            outbox: Outbox::new(bridge.clone()),
            option_82_omitted: 0,
            bridge,
        }
    }

    pub fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        if let Err(refusal) = self.take_frame(now, port, frame) {
            let port = &mut self.ports[port.index()];
            port.dropped.add(refusal);
            tracing::debug!(port = ?port.name, ?refusal, "the access node dropped a frame");
        }
    }

    pub fn handle_timeout(&mut self, now: Time) {
        for _ in 0..EXPIRED_AT_ONCE {
            match self.bindings.next_expiry() {
                Some((at, key)) if at <= now => self.bindings.end(now, key, Ending::Expired),
                _ => break,
            }
        }
        self.outbox.handle_timeout(now);
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let expiry = self.bindings.next_expiry().map(|(at, _)| at);
        expiry.into_iter().chain(self.outbox.next_deadline()).min()
    }

    pub fn poll_transmit(&mut self) -> Option<Addressed> {
        self.outbox.transmit.pop_front()
    }

    pub fn poll_inject(&mut self) -> Option<Addressed> {
        self.outbox.inject.pop_front()
    }

    /// What the store must write. The driver drains it even if there is no store.
    pub fn poll_change(&mut self) -> Option<Change> {
        self.bindings.changes.pop_front()
    }

    /// From the first call on, ACKs wait until the store has dealt with their changes.
    pub fn handle_written(&mut self, changes: u64, is_sound: bool) {
        self.outbox.handle_written(changes, is_sound);
    }

    /// `None` if the switch has no subscriber port.
    pub fn status(&self) -> Option<Status> {
        let ports = PortId::all(self.ports.len()).zip(&self.ports);
        let ports = ports.map(|(id, port)| PortStatus {
            bindings: self.bindings.on_port(id),
            ..port.clone()
        });
        let is_on = self.ports.iter().any(|port| port.binding_limit.is_some());
        is_on.then(|| Status {
            mode: self.config.mode,
            binding: self.config.binding,
            storage: self.outbox.storage,
            bindings: self.bindings.len(),
            ended: self.bindings.ended.clone(),
            option_82_omitted: self.option_82_omitted,
            ports: ports.collect(),
        })
    }

    fn take_frame(&mut self, now: Time, port: PortId, frame: &[u8]) -> Outcome {
        let mut header = Header::parse(frame).ok_or(Refusal::Malformed)?;
        let is_flood = header.destination.is_group() || header.source.is_group();
        header.source.0[0] &= !1;
        let settings = &self.bridge.settings().ports[port.index()];
        // The port may have left the VLAN while the frame waited.
        let vlan = header
            .vlan(settings.untagged)
            .filter(|vlan| settings.vlans.contains(*vlan));
        let received = Received {
            now,
            port,
            vlan: vlan.ok_or(Refusal::Malformed)?,
            header,
            body: &frame[header.size()..],
            is_flood,
            is_from_subscriber: self.is_subscriber(port),
        };
        let packet = match header.ether_type {
            ETHER_TYPE_ARP => {
                let arp = Arp::parse(received.body).ok_or(Refusal::Malformed)?;
                return self.relay.handle_arp(received, arp, &mut self.outbox);
            }
            ETHER_TYPE_IPV4 => Packet::parse(received.body).ok_or(Refusal::Malformed)?,
            _ => return Err(Refusal::Malformed),
        };
        if packet.protocol() != UDP {
            return self.relay.handle_ping(received, packet, &mut self.outbox);
        }
        let datagram = Datagram::parse(packet).ok_or(Refusal::Malformed)?;
        if ![SERVER_PORT, CLIENT_PORT].contains(&datagram.destination_port()) {
            return Err(Refusal::NotForRelay);
        }
        let message = Message::parse(datagram.payload).ok_or(Refusal::Malformed)?;
        self.ports[port.index()].received.add(message.kind);
        match received.is_from_subscriber {
            true => self.handle_request(received, datagram, &message),
            false => self.handle_reply(received, datagram, &message),
        }
    }

    fn is_subscriber(&self, port: PortId) -> bool {
        self.ports[port.index()].binding_limit.is_some()
    }

    fn is_full(&self, port: PortId) -> bool {
        let limit = self.ports[port.index()].binding_limit;
        limit.is_none_or(|limit| self.bindings.on_port(port) >= limit)
    }

    /// Gives the bridge the frame back, with this packet in it.
    fn pass_on(&mut self, received: Received, packet: &[u8]) -> Outcome {
        // It would come straight back.
        if received.header.destination == self.bridge.settings().address {
            return Err(Refusal::NotForRelay);
        }
        (self.outbox.inject).push_back((received.port, received.header.frame(packet)));
        Ok(())
    }
}
