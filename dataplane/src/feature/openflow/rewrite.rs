//! Changes a frame's headers. A frame that lacks the header stays as it is.
//!
//! Checksums are adjusted, not made anew (RFC 1624), so a wrong one stays wrong and fragments work.

use super::Field::{self, *};
use super::extract::Headers;
use crate::Buffer;
use crate::wire::checksum::adjust;
use crate::wire::ethernet::{HEADER_LEN, TAG_LEN};
use crate::wire::protocol::*;
use crate::wire::{arp, ipv4, ipv6};

const ADDRESSES_LEN: usize = HEADER_LEN - 2;

/// Some bits of the big-endian number in `len` bytes from `at`: a whole number of 16-bit words.
struct Bits {
    at: usize,
    len: usize,
    shift: u32,
    mask: u128,
}

impl Bits {
    /// Returns what must be added to a checksum over them.
    fn write(&self, frame: &mut [u8], value: u128) -> u32 {
        let bytes = &mut frame[self.at..self.at + self.len];
        let mut number = [0; 16];
        number[16 - self.len..].copy_from_slice(bytes);
        let kept = u128::from_be_bytes(number) & !(self.mask << self.shift);
        let new = (kept | (value & self.mask) << self.shift).to_be_bytes();
        let new = &new[16 - self.len..];
        let word = |bytes: &[u8; 2]| u16::from_be_bytes(*bytes);
        let change = std::iter::zip(bytes.as_chunks().0, new.as_chunks().0)
            .map(|(old, new)| u32::from(!word(old)) + u32::from(word(new)))
            .sum();
        bytes.copy_from_slice(new);
        change
    }
}

impl Headers {
    pub fn set_field(&mut self, frame: &mut [u8], field: Field, value: u128) {
        let Some(bits) = self.bits_of(field) else {
            return;
        };
        let change = bits.write(frame, value);
        if self.is_ipv4() && matches!(field, IpDscp | IpEcn | Ipv4Src | Ipv4Dst) {
            adjust(
                &mut frame[usize::from(self.network) + ipv4::CHECKSUM..],
                change,
            );
        }
        let is_covered = match field {
            Ipv4Src | Ipv4Dst => self.key.get(IpProto) != ICMPV4.into(),
            Ipv6Src => true,
            Ipv6Dst => !self.is_source_routed,
            _ => bits.at >= self.transport.into(),
        };
        if is_covered && self.transport != 0 {
            self.adjust_transport(&mut frame[self.transport.into()..], change);
        }
        self.key
            .set(field, self.key.get(field) & !bits.mask | value & bits.mask);
    }

    fn bits_of(&self, field: Field) -> Option<Bits> {
        let from = |start: u16, offset: usize| (start != 0).then_some(usize::from(start) + offset);
        let network = |offset| from(self.network, offset);
        let transport = |offset| from(self.transport, offset);
        let tag = (self.key.get(VlanVid) != 0).then_some(HEADER_LEN);
        let class_shift = if self.is_ipv4() { 0 } else { 4 };
        let (at, shift) = match field {
            _ if !field.is_in(&self.key) => return None,
            InPort | Metadata | EthType | IpProto => return None,
            EthDst => (0, 0),
            EthSrc => (6, 0),
            VlanVid => (tag?, 0),
            VlanPcp => (tag?, 13),
            IpDscp => (network(0)?, class_shift + 2),
            IpEcn => (network(0)?, class_shift),
            Ipv4Src => (network(ipv4::SOURCE)?, 0),
            Ipv4Dst => (network(ipv4::DESTINATION)?, 0),
            Ipv6Flabel => (network(0)?, 0),
            Ipv6Src => (network(ipv6::SOURCE)?, 0),
            Ipv6Dst => (network(ipv6::DESTINATION)?, 0),
            ArpOp => (network(arp::OPERATION)?, 0),
            ArpSha => (network(arp::SENDER)?, 0),
            ArpSpa => (network(arp::SENDER_IP)?, 0),
            ArpTha => (network(arp::TARGET)?, 0),
            ArpTpa => (network(arp::TARGET_IP)?, 0),
            TcpSrc | UdpSrc | Icmpv4Code | Icmpv6Code => (transport(0)?, 0),
            TcpDst | UdpDst => (transport(2)?, 0),
            Icmpv4Type | Icmpv6Type => (transport(0)?, 8),
        };
        let mask = match field {
            VlanVid => 0xfff,
            _ => field.exact(),
        };
        let len = field.size().next_multiple_of(2);
        Some(Bits {
            at,
            len,
            shift,
            mask,
        })
    }

    fn adjust_transport(&self, transport: &mut [u8], change: u32) {
        match self.key.get(IpProto) as u8 {
            TCP => adjust(&mut transport[16..], change),
            ICMPV4 | ICMPV6 => adjust(&mut transport[2..], change),
            DCCP => adjust(&mut transport[6..], change),
            // Zero stands for no checksum.
            UDP | UDP_LITE if transport[6..8] != [0; 2] => {
                adjust(&mut transport[6..], change);
                if transport[6..8] == [0; 2] {
                    transport[6..8].fill(0xff);
                }
            }
            _ => {}
        }
    }

    fn is_ipv4(&self) -> bool {
        Ipv4Src.is_in(&self.key)
    }

    /// Where the TTL or hop limit is, if the frame has one.
    fn ttl_at(&self) -> Option<usize> {
        let offset = match self.is_ipv4() {
            true => ipv4::TIME_TO_LIVE,
            false => ipv6::HOP_LIMIT,
        };
        (self.network != 0 && IpProto.is_in(&self.key)).then(|| usize::from(self.network) + offset)
    }

    pub fn ttl(&self, frame: &[u8]) -> Option<u8> {
        self.ttl_at().map(|at| frame[at])
    }

    pub fn set_ttl(&self, frame: &mut [u8], ttl: u8) {
        match self.ttl_at() {
            Some(at) if self.is_ipv4() => {
                let bits = Bits {
                    at,
                    len: 2,
                    shift: 8,
                    mask: 0xff,
                };
                let change = bits.write(frame, ttl.into());
                adjust(
                    &mut frame[usize::from(self.network) + ipv4::CHECKSUM..],
                    change,
                );
            }
            Some(at) => frame[at] = ttl,
            None => {}
        }
    }

    /// The new tag copies the one that was outermost. `None` if there is no headroom.
    pub fn push_tag(&mut self, frame: &mut impl Buffer, ether_type: u16) -> Option<()> {
        let control = (self.key.get(VlanPcp) << 13 | self.key.get(VlanVid) & 0xfff) as u16;
        frame.grow_front(TAG_LEN).then_some(())?;
        let bytes = frame.bytes_mut()?;
        bytes.copy_within(TAG_LEN..TAG_LEN + ADDRESSES_LEN, 0);
        bytes[ADDRESSES_LEN..][..TAG_LEN]
            .copy_from_slice([ether_type, control].map(u16::to_be_bytes).as_flattened());
        self.read_again(bytes);
        Some(())
    }

    pub fn pop_tag(&mut self, frame: &mut impl Buffer) -> Option<()> {
        if self.key.get(VlanVid) != 0 {
            frame.bytes_mut()?.copy_within(..ADDRESSES_LEN, TAG_LEN);
            frame.shrink_front(TAG_LEN).then_some(())?;
            self.read_again(frame.bytes());
        }
        Some(())
    }
}
