//! What servers answer: the bindings that it makes and ends, and its way to the subscriber.
//!
//! An answer goes to the one port that asked, whatever its destination address.

use std::net::Ipv4Addr;
use std::time::Duration;

use swerve_dataplane::feature::access::BindError;
use swerve_dataplane::feature::access::SERVER_PORT;
use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{Host, PortId};

use super::bindings::Binding;
use super::exchanges::{Exchange, Id, Stage};
use super::message::{Kind, Message};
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
        }
        let Some(client) = message.chaddr.filter(|_| !message.is_request) else {
            return self.handle_stray(received);
        };
        let (now, key) = (received.now, (received.vlan, client));
        let bound_port = self.bindings.get(key).map(|binding| binding.port);
        let exchange = self.exchanges.get(now, (key, message.xid));
        let port = match message.kind {
            Kind::ForceRenew => {
                bound_port.or_else(|| self.subscriber_port_of(received, Host::new(key.0, client)))
            }
            _ => exchange.map(|exchange| exchange.port),
        };
        let Some(port) = port else {
            return self.handle_stray(received);
        };
        // Someone else asked before the host was bound.
        if bound_port.is_some_and(|bound| bound != port) {
            return Err(Refusal::Spoofed);
        }
        let frame = self.framed_for(port, received, datagram, message);
        let server = message.server_id().unwrap_or(datagram.packet.source());
        let about_lease = exchange.filter(|exchange| exchange.stage != Stage::WantsSettings);
        match (message.kind, about_lease) {
            (Kind::Ack, Some(exchange)) => {
                let frame = frame?;
                self.grant(received, (key, message.xid), exchange, server, message)?;
                self.outbox.hold(now, self.bindings.changed, frame);
                return Ok(());
            }
            (Kind::Nak, Some(exchange)) => match exchange.stage {
                // A bound client discards it (RFC 2131, figure 5), unless it overtakes a held ACK.
                Stage::Granted(by) if by != server => return Err(Refusal::Unsolicited),
                _ => self.bindings.end(now, key, Ending::Nak),
            },
            (Kind::ForceRenew, _) => self.bindings.end(now, key, Ending::ForceRenew),
            _ => {}
        }
        self.outbox.transmit.push_back(frame?);
        Ok(())
    }

    fn grant(
        &mut self,
        received: Received,
        id: Id,
        exchange: Exchange,
        server: Ipv4Addr,
        message: &Message,
    ) -> Outcome {
        let (key, now, port, ip) = (id.0, received.now, exchange.port, message.yiaddr);
        let seconds =
            (message.lease_seconds.filter(|_| is_unicast(ip))).ok_or(Refusal::Malformed)?;
        let old = self.bindings.get(key);
        if !self.outbox.can_hold() {
            return Err(Refusal::Busy);
        }
        // A second ACK may repeat the first, but neither revives a lease nor changes it.
        if exchange.stage != Stage::WantsLease {
            return old
                .filter(|old| old.ip == ip)
                .map(drop)
                .ok_or(Refusal::Unsolicited);
        }
        if old.is_none() && self.is_full(port) {
            return Err(Refusal::BindingLimit);
        }
        // Binding a server's or a router's address to a subscriber would cut everyone off.
        if self.lives_elsewhere(received, key, port) || key.1 == received.header.source {
            return Err(Refusal::Spoofed);
        }
        let binding = Binding {
            port,
            ip,
            client_id: exchange.client_id,
            expires: (seconds != INFINITE).then(|| now + Duration::from_secs(seconds.into())),
        };
        (self.bindings.grant(now, key, binding)).map_err(|error| match error {
            BindError::Taken => Refusal::Spoofed,
            BindError::Full => Refusal::TableFull,
        })?;
        let stage = Stage::Granted(server);
        self.exchanges.note(id, Exchange { stage, ..exchange });
        tracing::debug!(mac = %key.1, vlan = %key.0, %ip, seconds, "bound");
        Ok(())
    }

    fn framed_for(
        &self,
        port: PortId,
        received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Result<Addressed, Refusal> {
        let stripped = (self.config.option_82 && message.has_agent_info())
            .then(|| message.without_agent_info());
        let (header, packet) = match stripped {
            _ if datagram.destination_port() == SERVER_PORT => {
                (self.relay).pass_down(message, stripped.as_deref().unwrap_or(message.bytes()))
            }
            Some(stripped) => (received.header, datagram.with_payload(&stripped)),
            None => (received.header, received.body.to_vec()),
        };
        self.outbox.framed(port, received.vlan, header, &packet)
    }

    /// An answer that no subscriber here has asked for. It may be on its way to another node.
    fn handle_stray(&mut self, received: Received) -> Outcome {
        let destination = received.header.destination;
        if destination == self.bridge.settings().address {
            return Err(Refusal::Unsolicited);
        }
        match self.subscriber_port_of(received, Host::new(received.vlan, destination)) {
            Some(_) => Err(Refusal::Unsolicited),
            None if received.is_flood => Ok(()),
            None => self.pass_on(received, received.body),
        }
    }

    fn subscriber_port_of(&self, received: Received, host: Host) -> Option<PortId> {
        let port = self.bridge.entry(host, received.now)?.port;
        self.is_subscriber(port).then_some(port)
    }
}
