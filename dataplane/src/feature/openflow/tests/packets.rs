//! Builds whole frames from their fields, with checksums summed from scratch.

use std::collections::BTreeMap;

use crate::feature::openflow::Field::{self, *};

#[derive(Clone, Debug)]
pub struct Blueprint {
    pub fields: BTreeMap<Field, u128>,
    pub ttl: u8,
    /// IPv4 options, or an IPv6 extension header.
    pub has_options: bool,
    pub payload: Vec<u8>,
}

fn checksum(bytes: &[u8]) -> [u8; 2] {
    let word = |pair: &[u8]| u64::from(pair[0]) * 256 + u64::from(*pair.get(1).unwrap_or(&0));
    let sum: u64 = bytes.chunks(2).map(word).sum();
    (((0xffff - sum % 0xffff) % 0xffff) as u16).to_be_bytes()
}

impl Blueprint {
    pub fn udp() -> Self {
        let fields = [
            (EthDst, 0x0200_0000_0002),
            (EthSrc, 0x0200_0000_0001),
            (EthType, 0x0800),
            (IpProto, 17),
            (Ipv4Src, 0x0a00_0001),
            (Ipv4Dst, 0x0a00_0002),
            (UdpSrc, 1000),
            (UdpDst, 2000),
        ];
        Self {
            fields: fields.into(),
            ttl: 64,
            has_options: false,
            payload: vec![0xab; 30],
        }
    }

    pub fn random(random: &mut fastrand::Rng) -> Self {
        let (ether_type, network): (u128, &[Field]) = match random.u8(..5) {
            0 => (0x0806, &[ArpOp, ArpSha, ArpSpa, ArpTha, ArpTpa]),
            1 | 2 => (0x0800, &[IpDscp, IpEcn, Ipv4Src, Ipv4Dst]),
            _ => (0x86dd, &[IpDscp, IpEcn, Ipv6Src, Ipv6Dst, Ipv6Flabel]),
        };
        let (protocol, transport): (Option<u128>, &[Field]) = match (ether_type, random.u8(..3)) {
            (0x0806, _) => (None, &[]),
            (_, 0) => (Some(6), &[TcpSrc, TcpDst]),
            (_, 1) => (Some(17), &[UdpSrc, UdpDst]),
            (0x0800, _) => (Some(1), &[Icmpv4Type, Icmpv4Code]),
            _ => (Some(58), &[Icmpv6Type, Icmpv6Code]),
        };
        let tag: &[Field] = if random.bool() {
            &[VlanVid, VlanPcp]
        } else {
            &[]
        };
        let present = [&[EthDst, EthSrc], tag, network, transport].concat();
        let mut fields: BTreeMap<_, _> = present
            .iter()
            .map(|field| (*field, Self::value(*field, random)))
            .collect();
        fields.insert(EthType, ether_type);
        fields.extend(protocol.map(|protocol| (IpProto, protocol)));
        let payload = (0..random.usize(..40)).map(|_| random.u8(..)).collect();
        Self {
            fields,
            ttl: random.u8(..),
            has_options: random.bool(),
            payload,
        }
    }

    /// Often all zeros or all ones, where one's-complement sums go wrong.
    pub fn value(field: Field, random: &mut fastrand::Rng) -> u128 {
        let value = [0, u128::MAX, random.u128(..), random.u128(..)][random.usize(..4)];
        value & field.exact() | if field == VlanVid { 0x1000 } else { 0 }
    }

    pub fn with(mut self, field: Field, value: u128) -> Self {
        self.fields.insert(field, value);
        self
    }

    fn get(&self, field: Field) -> u128 {
        self.fields.get(&field).copied().unwrap_or(0)
    }

    fn bytes(&self, fields: &[Field]) -> Vec<u8> {
        let of = |field: &Field| self.get(*field).to_be_bytes()[16 - field.size()..].to_vec();
        fields.iter().flat_map(of).collect()
    }

    pub fn build(&self) -> Vec<u8> {
        let mut frame = self.bytes(&[EthDst, EthSrc]);
        if self.get(VlanVid) != 0 {
            let control = self.get(VlanPcp) << 13 | self.get(VlanVid) & 0xfff;
            frame.extend((0x8100_0000 | control as u32).to_be_bytes());
        }
        frame.extend(self.bytes(&[EthType]));
        let class = (self.get(IpDscp) * 4 + self.get(IpEcn)) as u8;
        let protocol = self.get(IpProto) as u8;
        match self.get(EthType) {
            0x0806 => {
                frame.extend([0, 1, 8, 0, 6, 4]);
                frame.extend(self.bytes(&[ArpOp, ArpSha, ArpSpa, ArpTha, ArpTpa]));
            }
            0x0800 => {
                let addresses = self.bytes(&[Ipv4Src, Ipv4Dst]);
                let (options, segment) = (
                    vec![1; usize::from(self.has_options) * 4],
                    self.segment(&addresses),
                );
                let (first, len) = (
                    0x45 + u8::from(self.has_options),
                    (20 + options.len() + segment.len()) as u8,
                );
                let start = vec![
                    first, class, 0, len, 0x12, 0x34, 0x40, 0, self.ttl, protocol, 0, 0,
                ];
                let mut header = [start, addresses, options].concat();
                let sum = checksum(&header);
                header[10..12].copy_from_slice(&sum);
                frame.extend([header, segment].concat());
            }
            _ => {
                let addresses = self.bytes(&[Ipv6Src, Ipv6Dst]);
                let (next, options) = match self.has_options {
                    true => (60, vec![protocol, 0, 1, 4, 0, 0, 0, 0]),
                    false => (protocol, Vec::new()),
                };
                let rest = [options, self.segment(&addresses)].concat();
                frame.extend(
                    (6 << 28 | u32::from(class) << 20 | self.get(Ipv6Flabel) as u32).to_be_bytes(),
                );
                frame.extend([vec![0, rest.len() as u8, next, self.ttl], addresses, rest].concat());
            }
        }
        frame
    }

    fn segment(&self, addresses: &[u8]) -> Vec<u8> {
        let protocol = self.get(IpProto) as u8;
        let udp_len = 8 + self.payload.len() as u8;
        let (fields, rest, at) = match protocol {
            6 => (
                [TcpSrc, TcpDst],
                vec![0, 0, 0, 1, 0, 0, 0, 0, 0x50, 2, 1, 0, 0, 0, 0, 0],
                16,
            ),
            17 => ([UdpSrc, UdpDst], vec![0, udp_len, 0, 0], 6),
            1 => ([Icmpv4Type, Icmpv4Code], vec![0, 0, 0, 1, 0, 1], 2),
            _ => ([Icmpv6Type, Icmpv6Code], vec![0, 0, 0, 1, 0, 1], 2),
        };
        let mut segment = [self.bytes(&fields), rest, self.payload.clone()].concat();
        let pseudo_header = match protocol {
            1 => Vec::new(),
            _ => [addresses, &[0, protocol, 0, segment.len() as u8]].concat(),
        };
        let sum = match checksum(&[&pseudo_header[..], &segment].concat()) {
            [0, 0] if protocol == 17 => [0xff; 2],
            sum => sum,
        };
        segment[at..at + 2].copy_from_slice(&sum);
        segment
    }
}
