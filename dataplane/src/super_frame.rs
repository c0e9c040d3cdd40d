//! A TCP or UDP packet that stands for several frames, and is cut into them only where it must be.

use arrayvec::ArrayVec;
use strum::EnumCount;

use crate::wire::ethernet::{ETHER_TYPE_VLAN, HEADER_LEN, Header, TAG_LEN};

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumCount)]
pub(crate) enum Transport {
    TcpV4,
    TcpV6,
    Udp,
}

/// How a super-frame is to be cut. Offsets are from the frame's start.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Segmentation {
    pub transport: Transport,
    /// Where the TCP or UDP header starts.
    pub transport_start: usize,
    /// What every segment repeats.
    pub headers_len: usize,
    /// The data in each segment but the last.
    pub size: usize,
}

/// Several segments behind one set of headers, in the memory of the device that received them.
///
/// Its lengths count all of the data, and its transport checksum only the pseudo-header.
#[derive(Clone, Copy, Debug)]
pub struct SuperFrame<'a> {
    received: &'a [u8],
    /// With the tag that it has now.
    header: Header,
    /// What follows the Ethernet header.
    payload: &'a [u8],
    /// With offsets into the payload, which no tag moves.
    segmentation: Segmentation,
}

impl<'a> SuperFrame<'a> {
    /// `None` unless the headers lie within the frame, with data for two segments behind them.
    pub(crate) fn new(received: &'a [u8], segmentation: Segmentation) -> Option<Self> {
        let header = Header::parse(received)?;
        let data_len = received.len().checked_sub(segmentation.headers_len)?;
        (1..data_len).contains(&segmentation.size).then_some(Self {
            received,
            header,
            payload: &received[header.size()..],
            segmentation: Segmentation {
                transport_start: segmentation.transport_start.checked_sub(header.size())?,
                headers_len: segmentation.headers_len.checked_sub(header.size())?,
                ..segmentation
            },
        })
    }

    /// The frame as it came. Its addresses, protocols and ports are those of every segment.
    pub(crate) fn received(&self) -> &'a [u8] {
        self.received
    }

    pub(crate) fn header(&self) -> Header {
        self.header
    }

    pub(crate) fn with_tag(mut self, tag: Option<u16>) -> Self {
        self.header.tag = tag;
        self
    }

    /// The frame as it is now: its Ethernet header, and the rest.
    pub(crate) fn parts(&self) -> (ArrayVec<u8, { HEADER_LEN + TAG_LEN }>, &'a [u8]) {
        let tag = self.header.tag.map(|tag| [ETHER_TYPE_VLAN, tag]);
        let words = tag.into_iter().flatten().chain([self.header.ether_type]);
        let addresses = [self.header.destination.0, self.header.source.0];
        let bytes = addresses.into_iter().flatten();
        let bytes = bytes.chain(words.flat_map(u16::to_be_bytes));
        (bytes.collect(), self.payload)
    }

    /// For the frame as it is now.
    pub(crate) fn segmentation(&self) -> Segmentation {
        Segmentation {
            transport_start: self.header.size() + self.segmentation.transport_start,
            headers_len: self.header.size() + self.segmentation.headers_len,
            ..self.segmentation
        }
    }

    pub(crate) fn transport_header(&self) -> &'a [u8] {
        &self.payload[self.segmentation.transport_start..self.segmentation.headers_len]
    }

    /// What an MTU must allow.
    pub(crate) fn longest_payload(&self) -> usize {
        self.segmentation.headers_len + self.segmentation.size
    }

    /// How many frames a wire would carry.
    pub fn wire_frames(&self) -> u64 {
        self.data_len().div_ceil(self.segmentation.size) as u64
    }

    /// Their length together.
    pub fn wire_bytes(&self) -> u64 {
        self.wire_frames() * self.segmentation().headers_len as u64 + self.data_len() as u64
    }

    fn data_len(&self) -> usize {
        self.payload.len() - self.segmentation.headers_len
    }
}
