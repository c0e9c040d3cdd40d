//! What subscribers send: who may say it, what it ends, and its way to the servers.

use swerve_dataplane::wire::udp::Datagram;

use super::bindings::{Binding, Client};
use super::exchanges::{Exchange, Stage};
use super::message::{Kind, Message};
use super::moves::Whereabouts;
use super::{AccessNode, Ending, Outcome, Received, Refusal};

impl AccessNode {
    pub(super) fn handle_request(
        &mut self,
        received: Received,
        datagram: Datagram,
        message: &Message,
    ) -> Outcome {
        let is_relayed = self.relay.takes(received);
        self.check_form(datagram, message, is_relayed)?;
        let client = self.check_names(received, message)?;
        if is_relayed && u16::from(message.hops) > self.config.max_hops {
            return Err(Refusal::HopLimit);
        }
        // A boot server on the subscriber's own VLAN waits for its broadcast.
        let is_bridged = !is_relayed || received.is_flood && message.seeks_boot_server();
        match message.kind {
            Kind::Release => (self.bindings).end_named(received.now, client, Ending::Released),
            Kind::Decline => (self.bindings).end_named(received.now, client, Ending::Declined),
            // The answer goes to that agent like any unicast.
            _ if message.is_relayed() => {}
            _ => self.note_request(
                received,
                (datagram, message),
                client,
                is_relayed && is_bridged,
            )?,
        }
        let labelled = self.labelled(received, datagram, message);
        match &labelled {
            _ if !is_bridged => {}
            Some(labelled) => self.pass_on(received, &datagram.with_payload(labelled))?,
            None => self.pass_on(received, received.body)?,
        }
        if !is_relayed {
            return Ok(());
        }
        let bytes = labelled.unwrap_or_else(|| message.bytes().to_vec());
        let to = datagram.packet.destination();
        self.relay.pass_up(received, to, bytes, &mut self.outbox)
    }

    fn check_form(&self, datagram: Datagram, message: &Message, is_relayed: bool) -> Outcome {
        use Kind::*;
        let is_clients = matches!(
            message.kind,
            Bootp | Discover | Request | Decline | Release | Inform
        );
        if !message.is_request || !is_clients {
            return Err(Refusal::ServerMessage);
        }
        let config = &self.config;
        let has_passed_agent = message.is_relayed() || config.option_82 && message.has_agent_info();
        if has_passed_agent && config.is_guarded() || self.relay.vlan_of(message.giaddr).is_some() {
            return Err(Refusal::ForgedRelay);
        }
        // The later fragments pass unread.
        let must_be_read = is_relayed
            || config.option_82
            || config.is_guarded()
            || !matches!(message.kind, Discover | Request | Inform);
        match must_be_read && !datagram.packet.is_whole() {
            true => Err(Refusal::Malformed),
            false => Ok(()),
        }
    }

    /// The client, if this port may speak for it.
    fn check_names(&self, received: Received, message: &Message) -> Result<Client, Refusal> {
        let (vlan, port, sender) = (received.vlan, received.port, received.header.source);
        let asks = !matches!(message.kind, Kind::Release | Kind::Decline);
        // A server finds a lease by any of these, so none may name another port's.
        let named = [
            self.bindings.with_ip(vlan, message.ciaddr),
            self.bindings.with_ip(vlan, message.giaddr),
            (message.client_id()).and_then(|id| self.bindings.with_client_id(vlan, id)),
        ];
        let is_anothers = |it: Binding| it.port != port && !(asks && self.is_down(it.port));
        if named.into_iter().flatten().any(is_anothers)
            || self.config.source_guard && message.chaddr != Some(sender)
        {
            return Err(Refusal::Spoofed);
        }
        let client = |host, id| Client {
            host: (vlan, host),
            id,
            address: message.client_address(),
        };
        let host = message.chaddr.unwrap_or(sender);
        match self.whereabouts(received.now, (vlan, host), port) {
            Whereabouts::Unplugged if !asks => Err(Refusal::Spoofed),
            Whereabouts::Fixed => Err(Refusal::Spoofed),
            Whereabouts::Learnt if !asks || host == sender || self.config.is_guarded() => {
                Err(Refusal::Spoofed)
            }
            // It may have roamed to a repeater, but its name alone must not move its entry.
            Whereabouts::Learnt => Ok(client(sender, message.identity())),
            _ if message.chaddr.is_none() => Ok(client(sender, message.identity())),
            _ => Ok(client(host, message.client_id())),
        }
    }

    fn note_request(
        &mut self,
        received: Received,
        (datagram, message): (Datagram, &Message),
        client: Client,
        went_both_ways: bool,
    ) -> Outcome {
        let (now, port, sender) = (received.now, received.port, received.header.source);
        if matches!(message.kind, Kind::Discover | Kind::Request)
            && !self.can_bind(client.host, port)
        {
            return Err(Refusal::BindingLimit);
        }
        let id = ((received.vlan, message.hardware), message.xid);
        let is_anothers =
            |old: Exchange| old.port != port && old.sender != sender && !self.is_down(old.port);
        if self.exchanges.get(now, id).is_some_and(is_anothers) {
            return Err(Refusal::Spoofed);
        }
        let exchange = Exchange {
            port,
            asked_at: now,
            client,
            sender,
            server: message.server_id(),
            agent_info: message.agent_info().filter(|_| self.config.option_82),
            is_whole: datagram.packet.is_whole(),
            went_both_ways,
            stage: match message.kind {
                Kind::Inform => Stage::WantsSettings,
                _ => Stage::WantsLease,
            },
        };
        self.exchanges.note(id, exchange);
        Ok(())
    }

    /// The message as the servers are to have it, if that differs. Where the switch adds option 82,
    /// they get no other, even if its own does not fit every port.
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
        let labelled = message
            .with_agent_info(circuit.as_bytes(), self.name.as_bytes())
            .filter(|labelled| labelled.len() <= datagram.room_within(self.least_mtu));
        self.option_82_omitted += u64::from(labelled.is_none());
        labelled.or_else(|| {
            message
                .has_agent_info()
                .then(|| message.without_agent_info())
        })
    }
}
