//! Finds an IP header in a frame, and corrects it for one segment of that frame.

use super::checksum::Sum;
use super::{get, get_u16, put, put_length};

const V4_LEN: usize = 20;
const V6_LEN: usize = 40;
const HOP_BY_HOP: u8 = 0;
const ROUTING: u8 = 43;
const DESTINATION_OPTIONS: u8 = 60;

/// An IP header's place in a frame. All offsets are from the frame's start.
#[derive(Clone, Copy, Debug)]
pub(super) struct Ip {
    start: usize,
    is_v6: bool,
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
                0x8100 | 0x88a8 => at += 4,
                0x0800 | 0x86dd => return Self::parse(frame, at + 2),
                _ => return None,
            }
        }
    }

    /// The header of a tunnelled packet whose payload starts at `payload`. Searching backwards
    /// serves every tunnel format without knowing any.
    pub fn tunnelled(&self, frame: &[u8], payload: usize) -> Option<Self> {
        let starts = (self.payload..=payload.checked_sub(V4_LEN)?)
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
        let first = *frame.get(start)?;
        match (first >> 4, usize::from(first & 0xf) * 4) {
            (4, len @ V4_LEN..) => Some(Self {
                start,
                is_v6: false,
                destination: start + 16,
                protocol: *frame.get(start + 9)?,
                payload: start + len,
            }),
            (6, _) => Self::parse_v6(frame, start),
            _ => None,
        }
    }

    fn parse_v6(frame: &[u8], start: usize) -> Option<Self> {
        let mut ip = Self {
            start,
            is_v6: true,
            destination: start + 24,
            protocol: *frame.get(start + 6)?,
            payload: start + V6_LEN,
        };
        while let HOP_BY_HOP | ROUTING | DESTINATION_OPTIONS = ip.protocol {
            let [next, units, _, segments_left] = get(frame, ip.payload)?;
            if ip.protocol == ROUTING && segments_left > 0 {
                ip.destination = ip.payload + 8;
            }
            ip.protocol = next;
            ip.payload += (usize::from(units) + 1) * 8;
        }
        Some(ip)
    }

    /// Where the length is, and where the bytes that it counts begin.
    fn length_field(&self) -> (usize, usize) {
        match self.is_v6 {
            true => (self.start + 4, self.start + V6_LEN),
            false => (self.start + 2, self.start),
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
        let identification = get_u16(header, 4)?.wrapping_add(index as u16);
        put(header, 4, identification.to_be_bytes())?;
        put(header, 10, [0; 2])?;
        put(header, 10, Sum::default().over(header).finish())
    }

    /// The sum of the pseudo-header and the payload.
    pub fn payload_sum(&self, segment: &[u8]) -> Option<Sum> {
        let (source, width) = match self.is_v6 {
            true => (self.start + 8, 16),
            false => (self.start + 12, 4),
        };
        let payload = segment.get(self.payload..)?;
        let [high, low] = u16::try_from(payload.len()).ok()?.to_be_bytes();
        let sum = Sum::default()
            .over(segment.get(source..source + width)?)
            .over(segment.get(self.destination..self.destination + width)?)
            .over(&[0, self.protocol, high, low]);
        Some(sum.over(payload))
    }
}
