//! What servers answer: the bindings that it makes and ends, and its way to the subscriber.
//!
//! An answer goes to the one port that asked, whatever its destination address. One to a request
//! that the switch has not seen, as from a boot server, goes to the port of the host that it names.

use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_dataplane::feature::access::{BindError, SERVER_PORT};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{Host, MacAddress, PortId};

use super::bindings::{Binding, Client};
use super::exchanges::{Exchange, Stage};
use super::message::{Kind, Message};
use super::moves::Whereabouts;
use super::outbox::Addressed;
use super::{AccessNode, Ending, Outcome, Received, Refusal, is_unicast};

const INFINITE: u32 = u32::MAX;

impl AccessNode {
    pub(super) fn handle_reply(
        &mut self,
        mut received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Outcome {
        if datagram.destination_port() == SERVER_PORT {
            let vlan = self
                .relay
                .vlan_of(message.giaddr)
                .filter(|_| !message.is_request);
            received.vlan = vlan.ok_or(Refusal::NotForRelay)?;
            if !datagram.packet.is_whole() {
                return Err(Refusal::Malformed);
            }
        }
        if message.is_request {
            return self.pass_unread(received);
        }
        let (now, id) = (
            received.now,
            ((received.vlan, message.hardware), message.xid),
        );
        let exchange = (self.exchanges.get(now, id)).filter(|_| message.kind != Kind::ForceRenew);
        let Some(mut exchange) = exchange else {
            return self.handle_unasked(received, datagram, message);
        };
        let (port, is_server) = (exchange.port, datagram.source_port() == SERVER_PORT);
        let home = self.bindings.port_of(exchange.client.host);
        // Someone else asked before the host was bound, or its own port has its link again.
        if home.is_some_and(|home| home != port && !self.is_down(home)) {
            return Err(Refusal::Spoofed);
        }
        // That server also answers the relay agent.
        if exchange.went_both_ways
            && is_server
            && !message.is_relayed()
            && self.relay.is_server(datagram.packet.source())
        {
            return Err(Refusal::Unsolicited);
        }
        let frame = self.framed_for(
            port,
            received,
            (datagram, message),
            exchange.agent_info.as_deref(),
        );
        let server = message.server_id().unwrap_or(datagram.packet.source());
        let is_nak = message.kind == Kind::Nak && is_server;
        match (exchange.stage, self.lease_in(message)) {
            (Stage::WantsSettings, _) => {}
            // A bound client discards it (RFC 2131, figure 5).
            (Stage::Granted(by), _) if is_nak && by != server => return Err(Refusal::Unsolicited),
            _ if is_nak && home == Some(port) => {
                (self.bindings).end_named(now, exchange.client, Ending::Nak)
            }
            // A second ACK neither revives a lease nor changes it, unless it is the chosen server's.
            (Stage::Granted(by), Some(_)) if by == server || exchange.server != Some(server) => {
                let mut leases = self.bindings.of_host(exchange.client.host);
                if self.config.needs_bindings() && !leases.any(|(_, it)| it.ip == message.yiaddr) {
                    return Err(Refusal::Unsolicited);
                }
            }
            (_, Some(seconds)) => {
                frame.as_ref().map_err(|refusal| *refusal)?;
                self.grant(received, &exchange, message.yiaddr, seconds)?;
                exchange.stage = Stage::Granted(server);
                self.exchanges.note(id, exchange.clone());
            }
            _ => {}
        }
        match exchange.stage {
            Stage::Granted(_) if !self.outbox.can_hold() => return Err(Refusal::Busy),
            // Nothing may overtake the ACK, since a client takes the first.
            Stage::Granted(_) => self.outbox.hold(now, self.bindings.changed, frame?),
            _ => self.outbox.transmit.push_back(frame?),
        }
        Ok(())
    }

    /// The seconds for which the message gives an address, if that is to be bound. BOOTP gives it
    /// for good, and no message ends that, so it is bound only where it would be of no use otherwise.
    fn lease_in(&self, message: &Message) -> Option<u32> {
        match message.kind {
            _ if !is_unicast(message.yiaddr) => None,
            Kind::Ack => message.lease_seconds,
            Kind::Bootp if self.config.needs_bindings() => Some(INFINITE),
            _ => None,
        }
    }

    fn grant(
        &mut self,
        received: Received,
        exchange: &Exchange,
        ip: Ipv4Addr,
        seconds: u32,
    ) -> Outcome {
        let (host, now, port) = (exchange.client.host, received.now, exchange.port);
        if !self.outbox.can_hold() {
            return Err(Refusal::Busy);
        }
        if !self.can_bind(host, port) {
            return Err(Refusal::BindingLimit);
        }
        let names =
            [host, (host.0, exchange.sender)].map(|it| (it, self.whereabouts(now, it, port)));
        // Binding a server's or a router's address to a subscriber would cut everyone off.
        if names
            .iter()
            .any(|(name, found)| !found.allows_binding() || name.1 == received.header.source)
        {
            return Err(Refusal::Spoofed);
        }
        // The fragments that went unread may have named another port's lease.
        let holder = self.bindings.with_ip(host.0, ip);
        if !exchange.is_whole && holder.is_some_and(|it| it.port != port && !self.is_down(it.port))
        {
            return Err(Refusal::Spoofed);
        }
        for (name, _) in names.iter().filter(|it| it.1 == Whereabouts::Unplugged) {
            self.bindings.release_host(now, *name, Ending::Moved);
        }
        let binding = Binding {
            port,
            ip,
            client_id: exchange.client.id,
            via: Some(exchange.sender).filter(|sender| *sender != host.1),
            expires: (seconds != INFINITE).then(|| now + Duration::from_secs(seconds.into())),
        };
        let has_room = self.has_room(port);
        (self.bindings.grant(now, host, binding, has_room)).map_err(|error| match error {
            BindError::Taken => Refusal::Spoofed,
            BindError::Full => Refusal::TableFull,
        })?;
        tracing::debug!(mac = %host.1, vlan = %host.0, %ip, seconds, "bound");
        Ok(())
    }

    /// An answer to no request that a subscriber here has sent to a server's port.
    fn handle_unasked(
        &mut self,
        received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Outcome {
        let to = received.header.destination;
        let names_no_host = to.is_group() || to == self.bridge.settings().address;
        let by_chaddr = (message.chaddr)
            .filter(|_| names_no_host || message.kind == Kind::ForceRenew)
            .and_then(|chaddr| self.subscriber_port_of(received, chaddr));
        let Some(port) = by_chaddr.or_else(|| self.subscriber_port_of(received, to)) else {
            return self.pass_unread(received);
        };
        // The client would hold a lease with no binding. It asks again, and then gets both.
        if datagram.source_port() == SERVER_PORT && self.lease_in(message).is_some() {
            return Err(Refusal::Unsolicited);
        }
        let frame = self.framed_for(port, received, (datagram, message), None);
        if message.kind == Kind::ForceRenew {
            let client = Client {
                host: (received.vlan, message.chaddr.unwrap_or(to)),
                id: message.client_id(),
                address: message.client_address(),
            };
            (self.bindings).end_named(received.now, client, Ending::ForceRenew);
        }
        self.outbox.transmit.push_back(frame?);
        Ok(())
    }

    /// Where the switch adds option 82, the subscriber gets its own back, if it sent one.
    fn framed_for(
        &self,
        port: PortId,
        received: Received,
        (datagram, message): (Datagram, &Message),
        agent_info: Option<&[u8]>,
    ) -> Result<Addressed, Refusal> {
        let is_labelled = self.config.option_82 && message.has_agent_info();
        let rewritten = (agent_info.and_then(|info| message.with_agent_option(info)))
            .or_else(|| is_labelled.then(|| message.without_agent_info()))
            .filter(|_| datagram.packet.is_whole());
        let (header, packet) = match rewritten {
            _ if datagram.destination_port() == SERVER_PORT => {
                (self.relay).pass_down(message, rewritten.as_deref().unwrap_or(message.bytes()))
            }
            Some(rewritten) => (received.header, datagram.with_payload(&rewritten)),
            None => (received.header, received.body.to_vec()),
        };
        self.passing(received, port, header, &packet)
    }

    /// These frames do not go through the bridge, which keeps isolated ports apart.
    fn passing(
        &self,
        received: Received,
        port: PortId,
        header: Header,
        packet: &[u8],
    ) -> Result<Addressed, Refusal> {
        let ports = &self.bridge.settings().ports;
        if ports[received.port.index()].isolated
            && (self.config.isolation || ports[port.index()].isolated)
        {
            return Err(Refusal::Unreachable);
        }
        self.outbox.framed(port, received.vlan, header, packet)
    }

    /// Sends a frame on by its destination address. It may be on its way to another node.
    pub(super) fn pass_unread(&mut self, received: Received) -> Outcome {
        let header = received.header;
        if header.destination == self.bridge.settings().address {
            return Err(Refusal::Unsolicited);
        }
        if !received.is_flood {
            return self.pass_on(received, received.body);
        }
        if let Some(port) = self.subscriber_port_of(received, header.destination) {
            let frame = self.passing(received, port, header, received.body)?;
            self.outbox.transmit.push_back(frame);
        }
        Ok(())
    }

    fn subscriber_port_of(&self, received: Received, host: MacAddress) -> Option<PortId> {
        let port = self
            .bridge
            .entry(Host::new(received.vlan, host), received.now)?
            .port;
        self.is_subscriber(port).then_some(port)
    }
}
