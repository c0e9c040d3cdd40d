//! The frames of a benchmark, and the check of where they came out.
//!
//! A host's address names the port that it lives on, so a frame can be judged by itself. Frames are
//! UDP over IPv4 with a payload of zeros; only their first cache line, the head, is ever touched.

use std::net::Ipv4Addr;

use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::rpr::{self, Header, Kind, Ringlet};
use swerve_dataplane::wire::ethernet::HEADER_LEN;
use swerve_dataplane::wire::ipv4::{self, Packet};
use swerve_dataplane::wire::protocol::UDP;

use crate::error::{Error, Result};

/// Ports 0 and 1 carry the load.
pub const LOADED: [usize; 2] = [0, 1];
/// The port where known unicast must never appear.
pub const SILENT: usize = 2;
pub const PORTS: usize = 3;
/// How many ports carry scattered traffic, which only the pipeline alone is given.
pub const SCATTERED_PORTS: usize = 8;
/// The VLAN of tagged traffic.
pub const VLAN: u16 = 100;

pub const HEAD: usize = 64;
pub type Head = [u8; HEAD];

/// Where no host lives.
const NOWHERE: usize = 0xfe;
const BROADCAST: [u8; 6] = [0xff; 6];
/// Where the time of sending lies: after the UDP header, tagged or not.
const STAMP: usize = 48;
/// Frame sizes count the checksum, which neither memif nor an mbuf carries.
const CHECKSUM: usize = 4;
const TAG: [u8; 4] = [0x81, 0x00, (VLAN >> 8) as u8, VLAN as u8];
pub const IPV4: [u8; 2] = [0x08, 0x00];
const MESH: [u8; 2] = [0x88, 0xb5];
const RING: [u8; 2] = rpr::ETHER_TYPE.to_be_bytes();
/// With which transit frames are sent, and where it lies.
const TTL: u8 = 9;
const TTL_AT: usize = 15;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Destination {
    /// A known host on the other loaded port.
    Known,
    /// A known host on any other of many loaded ports, so that no burst goes one way.
    Scattered,
    /// Everyone: the frame must leave by both other ports.
    Broadcast,
    /// A host that has never spoken: between core ports, the frame must come back.
    Unroutable,
    /// Another station of the packet ring that the loaded ports are in.
    Transit,
}

#[derive(Clone, Copy, Debug)]
pub struct Traffic {
    /// An equal share lives on each loaded port.
    pub hosts: u32,
    /// Sizes on the wire, taken in turn.
    pub sizes: &'static [usize],
    pub tagged: bool,
    pub destination: Destination,
    /// Whether each host sends from an IPv4 address of its own. Only for untagged frames.
    pub leased: bool,
}

impl Traffic {
    /// The simple IMIX: 64, 594 and 1518 bytes as 7:4:1.
    pub const IMIX: &[usize] = &[64, 594, 64, 64, 594, 64, 1518, 64, 594, 64, 64, 594];

    /// Untagged 64-byte known unicast.
    pub const fn between(hosts: u32) -> Self {
        Self {
            hosts,
            sizes: &[64],
            tagged: false,
            destination: Destination::Known,
            leased: false,
        }
    }

    pub const fn sized(self, sizes: &'static [usize]) -> Self {
        Self { sizes, ..self }
    }

    pub const fn with_tags(self) -> Self {
        Self {
            tagged: true,
            ..self
        }
    }

    pub const fn with_leases(self) -> Self {
        Self {
            leased: true,
            ..self
        }
    }

    pub const fn to(self, destination: Destination) -> Self {
        Self {
            destination,
            ..self
        }
    }

    /// How many ports, from the first, carry the load.
    #[inline]
    pub fn loaded_ports(self) -> usize {
        match self.destination {
            Destination::Scattered => SCATTERED_PORTS,
            _ => LOADED.len(),
        }
    }

    #[inline]
    pub fn hosts_per_port(self) -> u32 {
        self.hosts >> self.loaded_ports().ilog2()
    }

    /// How many times each frame must come out.
    pub fn copies(self) -> u64 {
        match self.destination {
            Destination::Broadcast => 2,
            _ => 1,
        }
    }
}

/// The address of a port's `index`th host. Indices are scattered, one to one, so that a weak hash
/// gains nothing from consecutive addresses.
#[inline]
pub fn address(port: usize, index: u32) -> [u8; 6] {
    let scattered = index.wrapping_mul(0x9e37_79b1);
    let [a, b, c, d] = (scattered ^ scattered >> 15).to_le_bytes();
    [0x02, port as u8, a, b, c, d]
}

/// The IPv4 address of a port's `index`th host.
#[inline]
pub fn leased_ip(index: u32) -> Ipv4Addr {
    Ipv4Addr::from_bits(Ipv4Addr::new(198, 18, 0, 1).to_bits() + index)
}

#[derive(Clone, Copy)]
pub struct Frame {
    pub head: Head,
    pub length: usize,
}

impl Frame {
    fn template(size: usize, tagged: bool) -> Self {
        let length = size - CHECKSUM;
        let tag: &[u8] = if tagged { &TAG } else { &[] };
        let udp_length = (length - HEADER_LEN - tag.len() - ipv4::HEADER_LEN) as u16;
        let udp = [0xc020, 9, udp_length, 0].map(u16::to_be_bytes);
        let mut datagram = udp.as_flattened().to_vec();
        datagram.resize(udp_length.into(), 0);
        // In the range reserved for benchmarks.
        let (from, to) = ([198, 18, 0, 1].into(), [198, 19, 0, 1].into());
        let packet = Packet::build(from, to, UDP, &datagram);
        let bytes = tag.iter().copied().chain(IPV4).chain(packet);
        let mut head = [0; HEAD];
        for (place, byte) in head[12..].iter_mut().zip(bytes) {
            *place = byte;
        }
        Self { head, length }
    }

    /// Turns the first host's untagged frame into the `index`th's, with its checksum (RFC 1624).
    #[inline]
    fn set_source_ip(&mut self, index: u32) {
        let old = u16::from_be_bytes([self.head[24], self.head[25]]);
        let sum = (u32::from(!old) + index) % 0xffff;
        self.head[24..26].copy_from_slice(&(!(sum as u16)).to_be_bytes());
        self.head[26..30].copy_from_slice(&leased_ip(index).octets());
    }

    /// A frame of the least size that `port` receives from the station before it.
    fn transit(port: usize) -> Self {
        let [source, destination] = [port, port ^ 1].map(|port| MacAddress(address(port, 0)));
        let header = Header::new(Kind::Data, source, Ringlet::BOTH[port], TTL).to(destination);
        let (frame, mut head) = (header.frame(&[]), [0; HEAD]);
        head[..frame.len()].copy_from_slice(&frame);
        Self {
            head,
            length: frame.len(),
        }
    }

    #[inline]
    pub fn stamped(mut self, nanos: u64) -> Self {
        self.head[STAMP..STAMP + 8].copy_from_slice(&nanos.to_le_bytes());
        self
    }
}

/// The time that [`Frame::stamped`] wrote.
#[inline]
pub fn stamp(head: &Head) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| head[STAMP + index]))
}

/// Makes the frames of one kind of traffic.
pub struct Source {
    traffic: Traffic,
    templates: Vec<Frame>,
    /// By loaded port.
    transit: [Frame; 2],
    turn: usize,
    random: fastrand::Rng,
}

impl Source {
    pub fn new(traffic: Traffic, seed: u64) -> Self {
        let template = |size: &usize| Frame::template(*size, traffic.tagged);
        Self {
            traffic,
            templates: traffic.sizes.iter().map(template).collect(),
            transit: LOADED.map(Frame::transit),
            turn: 0,
            random: fastrand::Rng::with_seed(seed),
        }
    }

    /// A frame of the load for `port`, between two hosts drawn at random.
    #[inline]
    pub fn next(&mut self, port: usize) -> Frame {
        let (bits, hosts) = (self.random.u64(..), self.traffic.hosts_per_port());
        let pick = |bits: u64| ((u64::from(bits as u32) * u64::from(hosts)) >> 32) as u32;
        let to = match self.traffic.destination {
            Destination::Known => address(port ^ 1, pick(bits)),
            Destination::Scattered => {
                let other = port + self.random.usize(1..SCATTERED_PORTS);
                address(other % SCATTERED_PORTS, pick(bits))
            }
            Destination::Broadcast => BROADCAST,
            Destination::Transit => return self.transit[port],
            Destination::Unroutable => address(NOWHERE, pick(bits)),
        };
        self.frame(to, port, pick(bits >> 32))
    }

    /// A broadcast from a port's first host.
    pub fn greeting(&mut self, port: usize) -> Frame {
        match self.traffic.destination {
            Destination::Transit => self.transit[port],
            _ => self.frame(BROADCAST, port, 0),
        }
    }

    /// A frame that teaches one host without being flooded, once the loaded ports have greeted.
    #[inline]
    pub fn learning_frame(&mut self, port: usize, index: u32) -> Frame {
        match self.traffic.destination {
            Destination::Transit => self.transit[port],
            _ => self.frame(address(usize::from(port == 0), 0), port, index),
        }
    }

    #[inline]
    fn frame(&mut self, to: [u8; 6], port: usize, index: u32) -> Frame {
        let mut frame = self.templates[self.turn];
        self.turn += 1;
        if self.turn == self.templates.len() {
            self.turn = 0;
        }
        frame.head[..6].copy_from_slice(&to);
        frame.head[6..12].copy_from_slice(&address(port, index));
        if self.traffic.leased {
            frame.set_source_ip(index);
        }
        frame
    }
}

/// What came out of the switch.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Tally {
    pub delivered: u64,
    pub bytes: u64,
    pub misdelivered: u64,
    pub damaged: u64,
}

impl Tally {
    /// Counts a frame that left by `port`. True if it is one of `traffic`'s, where it belongs.
    /// Mesh control frames and keepalives are not counted.
    #[inline]
    pub fn record(&mut self, traffic: &Traffic, port: usize, head: &Head, length: usize) -> bool {
        let tagged = head[12..16] == TAG;
        let body = if tagged { 18 } else { 14 };
        let ether_type = [head[body - 2], head[body - 1]];
        if ether_type == MESH || ether_type == RING && head[0] & 1 != 0 {
            return false;
        }
        let ip_length = usize::from(u16::from_be_bytes([head[body + 2], head[body + 3]]));
        let is_sound = match traffic.destination {
            Destination::Transit => ether_type == RING && head[TTL_AT] == TTL - 1,
            _ => ether_type == IPV4 && tagged == traffic.tagged && body + ip_length == length,
        };
        if !is_sound {
            self.damaged += 1;
            return false;
        }
        let (to, from) = (usize::from(head[1]), usize::from(head[7]));
        let belongs = match to {
            0xff => port != from,
            NOWHERE => port == from,
            _ => port == to,
        };
        self.delivered += u64::from(belongs);
        self.misdelivered += u64::from(!belongs);
        self.bytes += (length + CHECKSUM) as u64;
        belongs
    }

    /// How many of the `expected` frames are missing; an error if anything else is amiss.
    pub fn missing(&self, expected: u64) -> Result<u64> {
        let extra = self.delivered.saturating_sub(expected);
        let faults = [
            (self.misdelivered, "were flooded or left by the wrong port"),
            (self.damaged, "were changed, or are not the generator's"),
            (extra, "were duplicated"),
        ];
        match faults.iter().find(|(count, _)| *count > 0) {
            Some((count, fault)) => Err(Error::Delivery(format!("{count} frames {fault}"))),
            None => Ok(expected - self.delivered),
        }
    }

    /// An error unless exactly the `expected` frames came out, each where it belongs.
    pub fn require(&self, expected: u64) -> Result<()> {
        match self.missing(expected)? {
            0 => Ok(()),
            lost => Err(Error::Delivery(format!(
                "{lost} of {expected} frames were lost"
            ))),
        }
    }
}

#[cfg(test)]
mod tests;
