//! The check of every frame that came out of a switch.

use super::{
    CHECKSUM, Destination, Frame, Head, IPV4, MESH, NOWHERE, RING, TAG, TTL, TTL_AT, Traffic,
};
use crate::error::{Error, Result};

/// Recognises a load's commonest frame in far fewer instructions than judging any takes.
#[derive(Clone, Copy)]
pub struct Usual {
    /// From the EtherType or tag to beyond the IPv4 length.
    fields: [u8; 12],
    length: usize,
}

impl Usual {
    /// `None` unless the load is plain unicast.
    pub fn of(traffic: Traffic) -> Option<Self> {
        use Destination::{Known, Paired, Scattered};
        let Frame { head, length } = Frame::template(traffic.sizes[0], traffic.tagged);
        let fields = Self::fields(&head);
        matches!(traffic.destination, Known | Paired | Scattered).then_some(Self { fields, length })
    }

    /// Whether this is such a frame, where it belongs.
    #[inline]
    pub fn matches(&self, port: usize, head: &Head, length: usize) -> bool {
        length == self.length
            && Self::fields(head) == self.fields
            && super::destination_port(head) == port
    }

    #[inline]
    fn fields(head: &Head) -> [u8; 12] {
        std::array::from_fn(|index| head[12 + index])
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
        let (to, from) = (super::destination_port(head), usize::from(head[7]));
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

    /// Counts frames that `usual` matched.
    #[inline]
    pub fn record_usual(&mut self, usual: &Usual, frames: u64) {
        self.delivered += frames;
        self.bytes += frames * (usual.length + CHECKSUM) as u64;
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
