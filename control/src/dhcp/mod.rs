//! The access node: DHCP snooping and relay, and bindings that last as long as their leases.
//! `docs/dhcp.md` explains it.
//!
//! Workers divert DHCP here. `requests` judges what subscribers send and `replies` what servers
//! answer; what they let through goes back to the bridge, or to `relay`. `moves` follows
//! clients to other ports. Only `store` does I/O.

mod bindings;
mod changes;
mod commands;
mod config;
mod exchanges;
#[doc(hidden)]
pub mod fixture;
mod message;
pub(crate) mod metrics;
mod moves;
mod outbox;
mod relay;
mod replies;
mod requests;
pub(crate) mod section;
mod status;
pub(crate) mod store;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::BTreeMap;
use std::sync::Arc;

use swerve_dataplane::feature::access::{CLIENT_PORT, SERVER_PORT};
use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};
use swerve_dataplane::wire::ipv4::Packet;
use swerve_dataplane::wire::protocol::UDP;
use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{Bridge, PortId, Time, Vlan};

use crate::protocol::{Action, Event, PortNames, Protocol, Start};
pub use crate::released::in_dhcp::*;
use bindings::{Bindings, Change, Key};
pub(crate) use commands::{Page, Selector};
pub use config::{BindingMode, Config, Mode, RelayVlan, Role, SubnetAddress};
use config::{is_unicast, way_to};
use exchanges::Exchanges;
use message::Message;
use outbox::Outbox;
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
    port_names: PortNames,
    /// By slot. Their names and counts of bindings are filled in when they are shown.
    ports: Vec<PortStatus>,
    /// Of all ports.
    least_mtu: u16,
    /// Since when ports have had no link.
    down_since: BTreeMap<PortId, Time>,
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

impl<'a> Received<'a> {
    /// The DHCP message, or as much of it as a first fragment has.
    fn message(&self) -> Option<(Datagram<'a>, Message<'a>)> {
        let body = Some(self.body).filter(|_| self.header.ether_type == ETHER_TYPE_IPV4)?;
        let datagram = Datagram::parse(Packet::parse_start(body)?)?;
        let is_dhcp = [SERVER_PORT, CLIENT_PORT].contains(&datagram.destination_port());
        Some((
            datagram,
            Message::parse(datagram.payload).filter(|_| is_dhcp)?,
        ))
    }
}

type Outcome = Result<(), Refusal>;

impl AccessNode {
    pub fn new(start: &Start, config: &Config) -> Self {
        let bridge = start.bridge.clone();
        let mut node = Self {
            name: start.switch_name.to_owned(),
            port_names: start.port_names.clone(),
            config: config.clone(),
            ports: Vec::new(),
            least_mtu: 0,
            down_since: BTreeMap::new(),
            bindings: Bindings::new(bridge.clone()),
            exchanges: Exchanges::default(),
            relay: Relay::new(config, &bridge.settings()),
            outbox: Outbox::new(bridge.clone()),
            option_82_omitted: 0,
            bridge,
        };
        node.follow_settings();
        node
    }

    pub fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        if let Err(refusal) = self.take_frame(now, port, frame) {
            self.ports[port.index()].dropped.add(refusal);
            tracing::debug!(port = ?self.port_names.of(port), ?refusal, "the access node dropped a frame");
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        for _ in 0..EXPIRED_AT_ONCE {
            match self.bindings.next_expiry() {
                Some((at, key)) if at <= now => self.bindings.end(now, key, Ending::Expired),
                _ => break,
            }
        }
        self.outbox.handle_timeout(now);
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
            name: self.port_names.of(id),
            bindings: self.bindings.on_port(id),
            ..port.clone()
        });
        self.is_on().then(|| Status {
            mode: self.config.mode,
            binding: self.config.binding,
            storage: self.outbox.storage,
            bindings: self.bindings.len(),
            ended: self.bindings.ended.clone(),
            option_82_omitted: self.option_82_omitted,
            ports: ports.filter(|port| !port.name.is_empty()).collect(),
        })
    }

    fn is_on(&self) -> bool {
        !self.bridge.settings().access.subscribers.is_empty()
    }

    fn take_frame(&mut self, now: Time, port: PortId, frame: &[u8]) -> Outcome {
        let mut header = Header::parse(frame).ok_or(Refusal::Malformed)?;
        let is_marked = header.source.is_group();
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
            is_flood: is_marked || header.destination.is_group(),
            is_from_subscriber: self.is_subscriber(port),
        };
        if !is_marked && self.may_have_left(received) {
            return self.handle_departure(received);
        }
        let Some((datagram, message)) = received.message() else {
            return self.handle_other(received);
        };
        self.ports[port.index()].received.add(message.kind);
        match received.is_from_subscriber {
            true => self.handle_request(received, datagram, &message),
            false => self.handle_reply(received, datagram, &message),
        }
    }

    /// What is for the relay agent, and what has DHCP's ports but cannot be read.
    fn handle_other(&mut self, received: Received) -> Outcome {
        let (header, body) = (received.header, received.body);
        if header.ether_type == ETHER_TYPE_ARP {
            let arp = Arp::parse(body).ok_or(Refusal::Malformed)?;
            return self.relay.handle_arp(received, arp, &mut self.outbox);
        }
        let is_ours = header.destination == self.bridge.settings().address;
        if !is_ours && !received.is_from_subscriber && !header.destination.is_group() {
            return self.pass_unread(received);
        }
        let packet = Packet::parse(body).filter(|_| header.ether_type == ETHER_TYPE_IPV4);
        let packet = packet.ok_or(Refusal::Malformed)?;
        if packet.protocol() != UDP {
            return self.relay.handle_ping(received, packet, &mut self.outbox);
        }
        match Datagram::parse(packet).map(|it| it.destination_port()) {
            None | Some(SERVER_PORT | CLIENT_PORT) => Err(Refusal::Malformed),
            Some(_) => Err(Refusal::NotForRelay),
        }
    }

    fn is_subscriber(&self, port: PortId) -> bool {
        self.ports[port.index()].binding_limit.is_some()
    }

    fn has_room(&self, port: PortId) -> bool {
        let limit = self.ports[port.index()].binding_limit;
        limit.is_some_and(|limit| self.bindings.on_port(port) < limit)
    }

    /// A full port can still renew or replace a lease of the host's.
    fn can_bind(&self, host: Key, port: PortId) -> bool {
        self.has_room(port)
            || (self.bindings.of_host(host).next()).is_some_and(|(_, it)| it.port == port)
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

impl Protocol for AccessNode {
    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Diverted(port, frame) => self.handle_frame(now, port, frame),
            Event::Timeout => self.handle_timeout(now),
            Event::Link(port, is_up) => self.handle_link(now, port, is_up),
            Event::Mtu(_) => self.follow_settings(),
            Event::Changing(change) => self.before_change(now, change),
            Event::Changed(change) => self.after_change(change),
            _ => {}
        }
    }

    fn poll(&mut self) -> Option<Action> {
        match self.outbox.transmit.pop_front() {
            Some((port, frame)) => Some(Action::Transmit(port, frame)),
            None => {
                (self.outbox.inject.pop_front()).map(|(port, frame)| Action::Inject(port, frame))
            }
        }
    }

    fn next_deadline(&self) -> Option<Time> {
        let expiry = self.bindings.next_expiry().map(|(at, _)| at);
        expiry.into_iter().chain(self.outbox.next_deadline()).min()
    }
}
