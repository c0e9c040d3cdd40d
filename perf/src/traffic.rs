//! The frames of a benchmark, and the check of where they came out.
//!
//! A host's address names the port that it lives on, so a frame can be judged by itself. Frames are
//! UDP over IPv4 with a payload of zeros; only their first cache line, the head, is ever touched.

mod source;
mod tally;

use std::net::Ipv4Addr;

use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::rpr::{self, Header, Kind, Ringlet};
use swerve_dataplane::wire::ethernet::HEADER_LEN;
use swerve_dataplane::wire::ipv4::{self, Packet};
use swerve_dataplane::wire::protocol::UDP;

pub use source::Source;
pub use tally::{Tally, Usual};

/// Ports 0 and 1 carry the load, unless it is on many.
pub const LOADED: [usize; 2] = [0, 1];
/// The port after those two, where known unicast must never appear.
pub const SILENT: usize = 2;
/// How many ports carry scattered or paired traffic.
pub const SCATTERED_PORTS: usize = 8;
/// The VLAN of tagged traffic.
pub const VLAN: u16 = 100;

pub const HEAD: usize = 64;
pub type Head = [u8; HEAD];

/// Where no host lives.
const NOWHERE: usize = 0xfe;
const BROADCAST: u64 = 0xffff_ffff_ffff;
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
    /// A known host on the other port of a pair, among as many loaded ports.
    Paired,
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
            Destination::Scattered | Destination::Paired => SCATTERED_PORTS,
            _ => LOADED.len(),
        }
    }

    /// The loaded ports, and a silent one after them.
    pub fn ports(self) -> usize {
        self.loaded_ports() + 1
    }

    /// The port to whose first host `port` sends the frames that teach its own.
    #[inline]
    pub fn partner(self, port: usize) -> usize {
        if port < self.loaded_ports() {
            port ^ 1
        } else {
            0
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
    let [address @ .., _, _] = packed_address(port, index).to_le_bytes();
    address
}

/// The same with its first byte lowest, as it is quickest to write.
#[inline]
fn packed_address(port: usize, index: u32) -> u64 {
    let scattered = index.wrapping_mul(0x9e37_79b1);
    0x02 | u64::from(port as u8) << 8 | u64::from(scattered ^ scattered >> 15) << 16
}

/// The port where the host that a frame is for lives.
#[inline]
pub fn destination_port(head: &Head) -> usize {
    usize::from(head[1])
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

    /// Has `write` make a frame's head, and say its length.
    #[inline]
    fn written(write: impl FnOnce(&mut Head) -> usize) -> Self {
        let mut head = [0; HEAD];
        let length = write(&mut head);
        Self { head, length }
    }

    /// Copies its head, and gives its length.
    #[inline]
    pub fn write(&self, head: &mut Head) -> usize {
        *head = self.head;
        self.length
    }
}

/// Turns the first host's untagged frame into the `index`th's, with its checksum (RFC 1624).
#[inline]
fn set_source_ip(head: &mut Head, index: u32) {
    let old = u16::from_be_bytes([head[24], head[25]]);
    let sum = (u32::from(!old) + index) % 0xffff;
    head[24..26].copy_from_slice(&(!(sum as u16)).to_be_bytes());
    head[26..30].copy_from_slice(&leased_ip(index).octets());
}

#[inline]
pub fn set_stamp(head: &mut Head, nanos: u64) {
    head[STAMP..STAMP + 8].copy_from_slice(&nanos.to_le_bytes());
}

/// The time that [`set_stamp`] wrote.
#[inline]
pub fn stamp(head: &Head) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|index| head[STAMP + index]))
}

#[cfg(test)]
mod tests;
