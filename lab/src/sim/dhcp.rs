//! A DHCP server and its clients on simulated hosts, and the check that no binding is lost.
//!
//! Each client is given the address that its host has in the topology.

use std::net::SocketAddrV4;
use std::time::Duration;

use swerve_control::dhcp::Role;
use swerve_control::dhcp::fixture::{self, Fixture, Kind};
use swerve_dataplane::feature::access::{CLIENT_PORT, SERVER_PORT};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Host, MacAddress};

use super::agenda::Event;
use super::frame::Frame;
use super::history::Span;
use super::network::{Client, Network, SETTLED};
use super::{DhcpServer, Promise};
use crate::topology::{host_ip, host_mac};

/// Between a client's tries. Leases and runs are short, so this is too.
const RETRY: Duration = Duration::from_millis(300);
/// Stored times are whole milliseconds, so each restart may shorten a lease by two.
const ROUNDING: Duration = Duration::from_millis(20);
/// After the last fault. The way to the server may lead through a ring that is finding its shape.
const PATIENCE: Duration = Duration::from_secs(13);
/// Where a request's options go on after its type.
const OPTIONS_AFTER_TYPE: usize = 243;

impl Network<'_> {
    pub fn start_clients(&mut self) {
        for host in (0..self.places.len()).filter(|_| self.conditions.dhcp.is_some()) {
            let site = &self.sites[self.places[host]];
            let port = site.port_of(host).map(|id| &site.config.ports[id.index()]);
            if port.is_some_and(|port| port.dhcp_role == Some(Role::Subscriber)) {
                self.clients.insert(host, Client::default());
                let at = SETTLED + self.up_to(RETRY);
                self.schedule(at, Event::Lease { host });
            }
        }
    }

    /// Whether the host needs no lease, or held one throughout.
    pub fn is_entitled(&self, host: usize, window: &Span) -> bool {
        (self.clients.get(&host)).is_none_or(|client| client.holds_lease(window))
    }

    /// By when every client must hold a lease again.
    pub fn leases_due_at(&self) -> Duration {
        self.zero + self.spell.planned + PATIENCE
    }

    /// Asks for a lease, or renews it: first by unicast, and by broadcast if that brings no answer.
    pub fn tend_lease(&mut self, host: usize) {
        let now = self.now;
        self.schedule(now + RETRY, Event::Lease { host });
        let (Some(server), Some(client)) = (self.conditions.dhcp, self.clients.get_mut(&host))
        else {
            return;
        };
        if now < client.renews_at {
            return;
        }
        client.xid += 1;
        let mut request = Fixture::request(Kind::Discover, host_mac(host), client.xid);
        let is_first_try = client.requested_at.take().is_none();
        if client.holds_lease(&(now..now)) {
            client.requested_at = Some(now);
            (request.kind, request.ciaddr) = (Kind::Request, host_ip(host));
            request.from.1 = SocketAddrV4::new(host_ip(host), CLIENT_PORT);
            if is_first_try {
                let address = SocketAddrV4::new(host_ip(server.host), SERVER_PORT);
                request.to = (host_mac(server.host), address);
            }
        }
        self.send_from_host(host, Frame::new(&request.frame()));
    }

    pub fn hear_dhcp(&mut self, host: usize, header: &Header, frame: &[u8]) {
        let is_ours = header.destination.is_group() || header.destination == host_mac(host);
        let answer =
            self.conditions
                .dhcp
                .filter(|_| is_ours)
                .and_then(|server| match host == server.host {
                    true => self.serve(server, header.source, frame),
                    false => self.take_reply(host, frame),
                });
        if let Some(answer) = answer {
            self.send_from_host(host, Frame::new(&answer.frame()));
        }
    }

    /// After one of the switch's threads has run.
    pub fn check_bindings(&mut self, switch: usize) {
        let site = &self.sites[switch];
        let Some(node) = &site.node else { return };
        let mut clients = self.clients.iter_mut();
        let lost = clients.find(|(host, client)| {
            let is_bound = || {
                let vlan = self.topology.vlan_of(**host);
                let key = Host::new(vlan, host_mac(**host));
                let entry = node.bridge.entry(key, node.time(self.now));
                entry.is_some_and(|it| it.is_bound && Some(it.port) == site.port_of(**host))
            };
            self.places[**host] == switch
                && !client.has_lost_binding
                && client.holds_lease(&(self.now..self.now))
                && !is_bound()
        });
        if let Some((host, client)) = lost {
            client.has_lost_binding = true;
            let (host, switch) = (&self.topology.hosts[*host], &self.topology.switches[switch]);
            let detail = format!(
                "{} holds a lease, and {} has no binding for it",
                host.name, switch.name
            );
            self.breach(Promise::Binding, self.now, detail);
        }
    }

    fn serve(&self, server: DhcpServer, sender: MacAddress, frame: &[u8]) -> Option<Fixture> {
        let message = fixture::message_in(frame)?;
        let kind = match message.kind {
            Kind::Discover => Kind::Offer,
            Kind::Request => Kind::Ack,
            _ => return None,
        };
        let mut hosts = self.clients.keys().copied();
        let client = hosts.find(|host| Some(host_mac(*host)) == message.chaddr)?;
        let request = Fixture::request(message.kind, host_mac(client), message.xid);
        let own = (host_mac(server.host), host_ip(server.host));
        let mut reply = request.reply(kind, own, host_ip(client), server.lease_seconds);
        (reply.ciaddr, reply.giaddr) = (message.ciaddr, message.giaddr);
        // Option 82 is echoed.
        (reply.options).extend(&message.bytes()[OPTIONS_AFTER_TYPE..]);
        if !message.giaddr.is_unspecified() {
            reply.to = (sender, SocketAddrV4::new(message.giaddr, SERVER_PORT));
        } else if server.broadcasts {
            reply.to = (
                request.to.0,
                SocketAddrV4::new(*request.to.1.ip(), CLIENT_PORT),
            );
        }
        Some(reply)
    }

    fn take_reply(&mut self, host: usize, frame: &[u8]) -> Option<Fixture> {
        let (client, message) = (self.clients.get_mut(&host)?, fixture::message_in(frame)?);
        if (message.chaddr, message.xid) != (Some(host_mac(host)), client.xid) {
            return None;
        }
        match message.kind {
            Kind::Offer if client.requested_at.is_none() => {
                client.requested_at = Some(self.now);
                Some(Fixture::request(Kind::Request, host_mac(host), client.xid))
            }
            Kind::Ack => {
                let length = Duration::from_secs(message.lease_seconds?.into());
                let start = client.requested_at.take()?;
                let end = start + length - ROUNDING;
                client.renews_at = start + length / 3;
                match client.leases.last_mut() {
                    Some(lease) if self.now <= lease.end => lease.end = end,
                    _ => client.leases.push(self.now..end),
                }
                None
            }
            _ => None,
        }
    }
}
