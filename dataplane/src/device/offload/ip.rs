//! Finds an IP header in a frame, and corrects it for one segment of that frame.

use crate::wire::bytes::{get_u16, put, put_length};
use crate::wire::checksum::Sum;
use crate::wire::ethernet::{
    ETHER_TYPE_IPV4, ETHER_TYPE_IPV6, ETHER_TYPE_SERVICE_TAG, ETHER_TYPE_VLAN, TAG_LEN,
};
use crate::wire::ipv4::{self, Ipv4Header};
use crate::wire::ipv6::{self, DESTINATION_OPTIONS, Extension, HOP_BY_HOP, Ipv6Header, ROUTING};

/// An IP header's place in a frame. All offsets are from the frame's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ip {
    start: usize,
    pub is_v6: bool,
    /// The final destination's address, which an IPv6 routing header may hold.
    destination: usize,
    pub protocol: u8,
    pub payload: usize,
}

impl Ip {
    /// The header that follows the Ethernet header and any tags.
    pub fn outermost(frame: &[u8]) -> Option<Self> {
        let mut at = 12;
        loop {
            match get_u16(frame, at)? {
                ETHER_TYPE_VLAN | ETHER_TYPE_SERVICE_TAG => at += TAG_LEN,
                ETHER_TYPE_IPV4 | ETHER_TYPE_IPV6 => return Self::parse(frame, at + 2),
                _ => return None,
            }
        }
    }

    /// The header of a tunnelled packet whose payload starts at `payload`. Searching backwards
    /// serves every tunnel format without knowing any.
    pub fn tunnelled(&self, frame: &[u8], payload: usize) -> Option<Self> {
        let starts = (self.payload..=payload.checked_sub(ipv4::HEADER_LEN)?)
            .rev()
            .step_by(4);
        starts
            .filter_map(|start| Self::parse(frame, start))
            .find(|inner| {
                let (field, counted_from) = inner.length_field();
                let end = get_u16(frame, field).map(|length| counted_from + usize::from(length));
                inner.payload == payload && end == Some(frame.len())
            })
    }

    fn parse(frame: &[u8], start: usize) -> Option<Self> {
        let packet = frame.get(start..)?;
        match Ipv4Header::of(packet).filter(|header| header.is_well_formed()) {
            Some(header) => Some(Self {
                start,
                is_v6: false,
                destination: start + ipv4::DESTINATION,
                protocol: header.protocol(),
                payload: start + header.header_len(),
            }),
            None => Self::parse_v6(frame, start),
        }
    }

    fn parse_v6(frame: &[u8], start: usize) -> Option<Self> {
        let header = Ipv6Header::of(frame.get(start..)?).filter(|ip| ip.is_well_formed())?;
        let mut ip = Self {
            start,
            is_v6: true,
            destination: start + ipv6::DESTINATION,
            protocol: header.next_header(),
            payload: start + ipv6::HEADER_LEN,
        };
        while let HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS = ip.protocol {
            let extension = Extension::of(ip.protocol, frame.get(ip.payload..)?)?;
            if extension.has_segments_left() {
                ip.destination = ip.payload + 8;
            }
            ip.protocol = extension.next_header();
            ip.payload += extension.size()?;
        }
        Some(ip)
    }

    /// Where the length is, and where the bytes that it counts begin.
    fn length_field(&self) -> (usize, usize) {
        match self.is_v6 {
            true => (self.start + ipv6::LENGTH, self.start + ipv6::HEADER_LEN),
            false => (self.start + ipv4::LENGTH, self.start),
        }
    }

    /// Sets the length, and IPv4's identification and checksum, in segment number `index`.
    pub fn correct(&self, segment: &mut [u8], index: usize) -> Option<()> {
        let (field, counted_from) = self.length_field();
        put_length(segment, field, segment.len().checked_sub(counted_from)?)?;
        if self.is_v6 {
            return Some(());
        }
        let header = segment.get_mut(self.start..self.payload)?;
        let identification = get_u16(header, ipv4::IDENTIFICATION)?.wrapping_add(index as u16);
        put(header, ipv4::IDENTIFICATION, identification.to_be_bytes())?;
        put(header, ipv4::CHECKSUM, [0; 2])?;
        put(header, ipv4::CHECKSUM, Sum::default().over(header).finish())
    }

    /// The sum of the pseudo-header and the payload.
    pub fn payload_sum(&self, segment: &[u8]) -> Option<Sum> {
        Some(
            self.pseudo_header_sum(segment)?
                .over(segment.get(self.payload..)?),
        )
    }

    pub fn pseudo_header_sum(&self, segment: &[u8]) -> Option<Sum> {
        let (source, width) = match self.is_v6 {
            true => (self.start + ipv6::SOURCE, 16),
            false => (self.start + ipv4::SOURCE, 4),
        };
        let payload = segment.get(self.payload..)?;
        let [high, low] = u16::try_from(payload.len()).ok()?.to_be_bytes();
        let sum = Sum::default()
            .over(segment.get(source..source + width)?)
            .over(segment.get(self.destination..self.destination + width)?)
            .over(&[0, self.protocol, high, low]);
        Some(sum)
    }
}
