//! Makes the frames of clients and servers, for tests and benchmarks.

use std::net::{Ipv4Addr, SocketAddrV4};

use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::access::{CLIENT_PORT, SERVER_PORT};
use swerve_dataplane::wire::arp::Arp;
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_ARP, ETHER_TYPE_IPV4, Header};
use swerve_dataplane::wire::ipv4::Packet;
use swerve_dataplane::wire::udp::Datagram;

pub use super::message::Kind;
use super::message::*;

#[derive(Clone, Debug)]
pub struct Fixture {
    pub from: (MacAddress, SocketAddrV4),
    pub to: (MacAddress, SocketAddrV4),
    pub kind: Kind,
    pub hops: u8,
    pub xid: u32,
    pub chaddr: MacAddress,
    pub ciaddr: Ipv4Addr,
    pub yiaddr: Ipv4Addr,
    pub giaddr: Ipv4Addr,
    /// Those after the message type, as they are sent.
    pub options: Vec<u8>,
}

impl Fixture {
    /// A broadcast from a client that has no address yet.
    pub fn request(kind: Kind, client: MacAddress, xid: u32) -> Self {
        let none = Ipv4Addr::UNSPECIFIED;
        Self {
            from: (client, SocketAddrV4::new(none, CLIENT_PORT)),
            to: (
                MacAddress::BROADCAST,
                SocketAddrV4::new(Ipv4Addr::BROADCAST, SERVER_PORT),
            ),
            kind,
            hops: 0,
            xid,
            chaddr: client,
            ciaddr: none,
            yiaddr: none,
            giaddr: none,
            options: Vec::new(),
        }
    }

    /// A server's unicast answer to this request, which leases `address`.
    pub fn reply(
        &self,
        kind: Kind,
        server: (MacAddress, Ipv4Addr),
        address: Ipv4Addr,
        seconds: u32,
    ) -> Self {
        Self {
            from: (server.0, SocketAddrV4::new(server.1, SERVER_PORT)),
            to: (self.chaddr, SocketAddrV4::new(address, CLIENT_PORT)),
            kind,
            yiaddr: address,
            options: [&[LEASE_TIME, 4][..], &seconds.to_be_bytes()].concat(),
            ..self.clone()
        }
    }

    pub fn message(&self) -> Vec<u8> {
        let operation = if self.from.1.port() == CLIENT_PORT {
            1
        } else {
            2
        };
        let mut bytes = vec![0; OPTIONS];
        let fields: [(usize, &[u8]); 7] = [
            (0, &[operation, 1, 6, self.hops]),
            (XID, &self.xid.to_be_bytes()),
            (CIADDR, &self.ciaddr.octets()),
            (YIADDR, &self.yiaddr.octets()),
            (GIADDR, &self.giaddr.octets()),
            (CHADDR, &self.chaddr.0),
            (OPTIONS - COOKIE.len(), &COOKIE),
        ];
        for (at, value) in fields {
            bytes[at..][..value.len()].copy_from_slice(value);
        }
        padded(
            [
                &bytes[..],
                &[MESSAGE_TYPE, 1, self.kind as u8],
                &self.options,
                &[END],
            ]
            .concat(),
        )
    }

    pub fn frame(&self) -> Vec<u8> {
        self.frame_with(&self.message())
    }

    /// This one's headers around another message.
    pub fn frame_with(&self, message: &[u8]) -> Vec<u8> {
        let packet = Datagram::build(self.from.1, self.to.1, message);
        untagged(self.to.0, self.from.0, ETHER_TYPE_IPV4, &packet)
    }
}

/// A broadcast that asks for `wanted`.
pub fn arp_request(sender: (MacAddress, Ipv4Addr), wanted: Ipv4Addr) -> Vec<u8> {
    let arp = Arp {
        is_request: true,
        sender,
        target: (MacAddress::default(), wanted),
    };
    untagged(
        MacAddress::BROADCAST,
        sender.0,
        ETHER_TYPE_ARP,
        &arp.to_bytes(),
    )
}

/// The DHCP message in a frame, if there is a sound one.
pub fn message_in(frame: &[u8]) -> Option<Message<'_>> {
    let header = Header::parse(frame).filter(|header| header.ether_type == ETHER_TYPE_IPV4)?;
    Message::parse(Datagram::parse(Packet::parse(&frame[header.size()..])?)?.payload)
}

fn untagged(
    destination: MacAddress,
    source: MacAddress,
    ether_type: u16,
    payload: &[u8],
) -> Vec<u8> {
    Header {
        destination,
        source,
        tag: None,
        ether_type,
    }
    .frame(payload)
}
