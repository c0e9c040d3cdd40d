//! What subscribers send: who may say it, what it ends, and its way to the servers.

use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{Host, PortId};

use super::bindings::{Binding, Key};
use super::exchanges::{Exchange, Stage};
use super::message::{Kind, Message};
use super::{AccessNode, Ending, Outcome, Received, Refusal};

impl AccessNode {
    pub(super) fn handle_request(
        &mut self,
        received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Outcome {
        let key = self.check_request(received, message)?;
        let (now, port, id) = (received.now, received.port, (key, message.xid));
        let is_bound = self.bindings.get(key).is_some();
        let is_relayed = self.relay.takes(received);
        if is_relayed && u16::from(message.hops) > self.config.max_hops {
            return Err(Refusal::HopLimit);
        }
        match message.kind {
            Kind::Release => self.bindings.end(now, key, Ending::Released),
            Kind::Decline => self.bindings.end(now, key, Ending::Declined),
            Kind::Discover | Kind::Request if !is_bound && self.is_full(port) => {
                return Err(Refusal::BindingLimit);
            }
            _ if self
                .exchanges
                .get(now, id)
                .is_some_and(|old| old.port != port) =>
            {
                return Err(Refusal::Spoofed);
            }
            kind => {
                let exchange = Exchange {
                    port,
                    asked_at: now,
                    client_id: message.client_id(),
                    stage: match kind {
                        Kind::Inform => Stage::WantsSettings,
                        _ => Stage::WantsLease,
                    },
                };
                self.exchanges.note(id, exchange);
            }
        }
        match (self.labelled(received, datagram, message), is_relayed) {
            (labelled, true) => {
                let bytes = labelled.unwrap_or_else(|| message.bytes().to_vec());
                (self.relay).pass_up(
                    received,
                    datagram.packet.destination(),
                    bytes,
                    &mut self.outbox,
                )
            }
            (Some(labelled), false) => self.pass_on(received, &datagram.with_payload(&labelled)),
            (None, false) => self.pass_on(received, received.body),
        }
    }

    /// The client, if this port may speak for it.
    fn check_request(&self, received: Received, message: &Message) -> Result<Key, Refusal> {
        use Kind::*;
        if !message.is_request
            || !matches!(
                message.kind,
                Bootp | Discover | Request | Decline | Release | Inform
            )
        {
            return Err(Refusal::ServerMessage);
        }
        if !message.giaddr.is_unspecified() || self.config.option_82 && message.has_agent_info() {
            return Err(Refusal::ForgedRelay);
        }
        let (vlan, client) = (received.vlan, message.chaddr.ok_or(Refusal::Malformed)?);
        // A server finds a lease by any of these, so none may name another port's.
        let mut named = [
            self.bindings.with_ip(vlan, message.ciaddr),
            (message.client_id()).and_then(|id| self.bindings.with_client_id(vlan, id)),
        ]
        .into_iter()
        .flatten();
        if named.any(|binding: Binding| binding.port != received.port)
            || self.lives_elsewhere(received, (vlan, client), received.port)
            || self.config.source_guard && client != received.header.source
        {
            return Err(Refusal::Spoofed);
        }
        Ok((vlan, client))
    }

    /// Whether the host is the switch itself, or is known on another port than `port`.
    pub(super) fn lives_elsewhere(
        &self,
        received: Received,
        (vlan, client): Key,
        port: PortId,
    ) -> bool {
        let entry = self.bridge.entry(Host::new(vlan, client), received.now);
        entry.is_some_and(|entry| entry.port != port) || client == self.bridge.settings().address
    }

    /// The message with option 82, if that is wanted and fits every port.
    fn labelled(
        &mut self,
        received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Option<Vec<u8>> {
        if !self.config.option_82 {
            return None;
        }
        let circuit = format!("{}:{}", self.port_names.of(received.port), received.vlan);
        let mtu = self.least_mtu;
        let labelled = message
            .with_agent_info(circuit.as_bytes(), self.name.as_bytes())
            .filter(|labelled| labelled.len() <= datagram.room_within(mtu));
        self.option_82_omitted += u64::from(labelled.is_none());
        labelled
    }
}
