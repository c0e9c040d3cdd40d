//! The BOOTP relay agent (RFC 1542), and the least of an IPv4 host that it needs: ARP and ping.
//!
//! It has the switch's MAC address in every VLAN, and routes nothing.

use std::collections::{BTreeMap, VecDeque};
use std::net::{Ipv4Addr, SocketAddrV4};
use std::time::Duration;

use swerve_dataplane::feature::access::{CLIENT_PORT, SERVER_PORT};
use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::checksum::checksum;
use swerve_dataplane::wire::ethernet::{
    ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header, MIN_FRAME_LEN, TAG_LEN,
};
use swerve_dataplane::wire::ipv4::Packet;
use swerve_dataplane::wire::protocol::ICMPV4;
use swerve_dataplane::wire::udp::Datagram;
use swerve_dataplane::{MacAddress, PortId, Settings, Time, Vlan};

use super::message::{GIADDR, HOPS, Kind, Message};
use super::outbox::{Addressed, Outbox};
use super::{Config, Outcome, Received, Refusal, RelayVlan, is_unicast, way_to};

/// A next hop that has been silent for this long is asked for again, and used meanwhile.
const NEIGHBOUR_LIFE: Duration = Duration::from_secs(30);
const ASK_AGAIN: Duration = Duration::from_secs(1);
/// Messages wait for a next hop's address for this long, and so many of them.
const WAITING_TIME: Duration = Duration::from_secs(3);
const MAX_WAITING: usize = 256;
const ECHO_REQUEST: [u8; 2] = [8, 0];

#[derive(Default)]
struct Neighbour {
    address: Option<MacAddress>,
    next_question: Time,
    waiting: VecDeque<(Time, Vec<u8>)>,
}

struct Server {
    ip: Ipv4Addr,
    by: RelayVlan,
    next_hop: Ipv4Addr,
}

pub(super) struct Relay {
    own: Own,
    addresses: BTreeMap<Vlan, Ipv4Addr>,
    vlans: BTreeMap<Ipv4Addr, Vlan>,
    servers: Vec<Server>,
    /// Only the servers' next hops.
    neighbours: BTreeMap<(Vlan, Ipv4Addr), Neighbour>,
}

/// The agent as the bridge sees it.
#[derive(Clone, Copy)]
struct Own {
    address: MacAddress,
    /// A subscriber port, in whose name its frames are injected.
    port: PortId,
}

impl Own {
    fn of(settings: &Settings) -> Self {
        let port = settings.access.subscribers.first().map(|it| it.port);
        Self {
            address: settings.address,
            port: port.unwrap_or(PortId::FIRST),
        }
    }

    fn header(self, destination: MacAddress, ether_type: u16) -> Header {
        Header {
            destination,
            source: self.address,
            tag: None,
            ether_type,
        }
    }

    /// A frame for which the bridge finds the way upstream.
    fn bridged(self, vlan: Vlan, to: MacAddress, ether_type: u16, payload: &[u8]) -> Addressed {
        let header = Header {
            tag: Some(vlan.id()),
            ..self.header(to, ether_type)
        };
        let mut frame = header.frame(payload);
        // Long enough even where the tag comes off.
        frame.resize(frame.len().max(MIN_FRAME_LEN + TAG_LEN), 0);
        (self.port, frame)
    }

    fn answer(self, asked: Received, payload: &[u8], outbox: &mut Outbox) -> Outcome {
        let (to, ether_type) = (asked.header.source, asked.header.ether_type);
        if asked.is_from_subscriber {
            let frame =
                outbox.framed(asked.port, asked.vlan, self.header(to, ether_type), payload)?;
            outbox.transmit.push_back(frame);
        } else {
            (outbox.inject).push_back(self.bridged(asked.vlan, to, ether_type, payload));
        }
        Ok(())
    }
}

impl Relay {
    pub fn new(config: &Config, settings: &Settings) -> Self {
        let relays = config.active_relays();
        let server = |ip: &Ipv4Addr| {
            way_to(relays, *ip).map(|(by, next_hop)| Server {
                ip: *ip,
                by,
                next_hop,
            })
        };
        Self {
            own: Own::of(settings),
            addresses: relays.iter().map(|it| (it.vlan, it.address.ip)).collect(),
            vlans: relays.iter().map(|it| (it.address.ip, it.vlan)).collect(),
            servers: config.servers.iter().filter_map(server).collect(),
            neighbours: BTreeMap::new(),
        }
    }

    pub fn follow_settings(&mut self, settings: &Settings) {
        self.own = Own::of(settings);
    }

    pub fn vlan_of(&self, own_ip: Ipv4Addr) -> Option<Vlan> {
        self.vlans.get(&own_ip).copied()
    }

    pub fn is_server(&self, ip: Ipv4Addr) -> bool {
        self.servers.iter().any(|server| server.ip == ip)
    }

    /// Whether a request is the agent's to pass on. Unicast to others is bridged, and snooped.
    pub fn takes(&self, request: Received) -> bool {
        let to = request.header.destination;
        self.addresses.contains_key(&request.vlan) && (to.is_group() || to == self.own.address)
    }

    /// Sends a request to the server that it is addressed `to`, or else to all.
    pub fn pass_up(
        &mut self,
        request: Received,
        to: Ipv4Addr,
        mut message: Vec<u8>,
        outbox: &mut Outbox,
    ) -> Outcome {
        let giaddr = self
            .addresses
            .get(&request.vlan)
            .ok_or(Refusal::NotForRelay)?;
        message[HOPS] = message[HOPS].saturating_add(1);
        // The servers answer the first agent (RFC 1542, 4.1.1).
        if message[GIADDR..][..4] == [0; 4] {
            message[GIADDR..][..4].copy_from_slice(&giaddr.octets());
        }
        let is_for_all = !self.is_server(to);
        let (now, own, mut outcome) = (request.now, self.own, Ok(()));
        for server in self.servers.iter().filter(|it| is_for_all || it.ip == to) {
            let (vlan, from) = (server.by.vlan, server.by.address.ip);
            let ends = [from, server.ip].map(|ip| SocketAddrV4::new(ip, SERVER_PORT));
            let packet = Datagram::build(ends[0], ends[1], &message);
            let neighbour = self.neighbours.entry((vlan, server.next_hop)).or_default();
            if now >= neighbour.next_question {
                neighbour.next_question = now + ASK_AGAIN;
                let question = Arp {
                    is_request: true,
                    sender: (own.address, from),
                    target: (MacAddress::default(), server.next_hop),
                };
                let frame = own.bridged(
                    vlan,
                    MacAddress::BROADCAST,
                    ETHER_TYPE_ARP,
                    &question.to_bytes(),
                );
                outbox.inject.push_back(frame);
            }
            if let Some(address) = neighbour.address {
                (outbox.inject).push_back(own.bridged(vlan, address, ETHER_TYPE_IPV4, &packet));
                continue;
            }
            let waiting = &mut neighbour.waiting;
            let is_late = |(since, _): &(Time, _)| now - *since > WAITING_TIME;
            if waiting.len() >= MAX_WAITING || waiting.front().is_some_and(is_late) {
                waiting.pop_front();
                outcome = Err(Refusal::Unreachable);
            }
            waiting.push_back((now, packet));
        }
        outcome
    }

    /// The frame's header and packet that take a reply, now `bytes`, to its client (RFC 1542, 4.1.2).
    pub fn pass_down(&self, reply: &Message, bytes: &[u8]) -> (Header, Vec<u8>) {
        let ip = [reply.yiaddr, reply.ciaddr]
            .into_iter()
            .find(|ip| is_unicast(*ip));
        let (address, ip) = (reply.chaddr.zip(ip))
            .filter(|_| !reply.wants_broadcast && reply.kind != Kind::Nak)
            .unwrap_or((MacAddress::BROADCAST, Ipv4Addr::BROADCAST));
        let from = SocketAddrV4::new(reply.giaddr, SERVER_PORT);
        let packet = Datagram::build(from, SocketAddrV4::new(ip, CLIENT_PORT), bytes);
        (self.own.header(address, ETHER_TYPE_IPV4), packet)
    }

    pub fn handle_arp(&mut self, received: Received, arp: Arp, outbox: &mut Outbox) -> Outcome {
        let (now, vlan, own, (sender, sender_ip)) =
            (received.now, received.vlan, self.own, arp.sender);
        if self.vlan_of(arp.target.1) != Some(vlan) {
            return Err(Refusal::NotForRelay);
        }
        let is_trusted = !received.is_from_subscriber && sender.is_station();
        if let Some(neighbour) =
            (self.neighbours.get_mut(&(vlan, sender_ip))).filter(|_| is_trusted)
        {
            (neighbour.address, neighbour.next_question) = (Some(sender), now + NEIGHBOUR_LIFE);
            let fresh =
                (neighbour.waiting.drain(..)).filter(|(since, _)| now - *since <= WAITING_TIME);
            let frames =
                fresh.map(|(_, packet)| own.bridged(vlan, sender, ETHER_TYPE_IPV4, &packet));
            outbox.inject.extend(frames);
        }
        if !arp.is_request {
            return Ok(());
        }
        let reply = Arp {
            is_request: false,
            sender: (own.address, arp.target.1),
            target: arp.sender,
        };
        own.answer(received, &reply.to_bytes(), outbox)
    }

    pub fn handle_ping(&self, received: Received, packet: Packet, outbox: &mut Outbox) -> Outcome {
        let is_ping = packet.protocol() == ICMPV4 && packet.payload.starts_with(&ECHO_REQUEST);
        if !is_ping || self.vlan_of(packet.destination()).is_none() {
            return Err(Refusal::NotForRelay);
        }
        if packet.payload.len() < 8
            || checksum(&[packet.payload]) != [0, 0]
            || !is_unicast(packet.source())
        {
            return Err(Refusal::Malformed);
        }
        let echoed = &packet.payload[4..];
        let echo = [&[0, 0], &checksum(&[echoed])[..], echoed].concat();
        let reply = Packet::build(packet.destination(), packet.source(), ICMPV4, &echo);
        self.own.answer(received, &reply, outbox)
    }
}
