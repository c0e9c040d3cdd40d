//! Leaves the cutting of a super-frame to the device that sends it.
//!
//! The sender's header is not passed on. A new one is made from what the frame was found to hold,
//! and asks for the same segments that [`Segments::write`] would make.

use super::segment::{Segments, TCP_FLAGS, WINDOW_REDUCED};
use super::{
    NEEDS_CHECKSUM, SEGMENT_ECN, SEGMENT_TCP_V4, SEGMENT_TCP_V6, SEGMENT_UDP, TCP_CHECKSUM,
    VIRTIO_HEADER_LEN,
};
use crate::SuperFrame;
use crate::super_frame::{Segmentation, Transport};
use crate::wire::bytes::{put, put_length};
use crate::wire::protocol::TCP;
use crate::wire::udp;

/// Linux's TCP sends no smaller segments, so NICs are not tried with them.
const LEAST_SIZE: usize = 88;
/// Linux takes no more in a UDP super-frame.
const MOST_SEGMENTS: usize = 128;
/// The longest that a device may be given, with a tag that it may yet get.
const MOST_BYTES: usize = (64 << 10) - 5;

impl Segments {
    /// Whether Linux's own stack could have asked a device for as many segments, and as small.
    pub fn is_usual(&self) -> bool {
        self.size >= LEAST_SIZE && self.count() <= MOST_SEGMENTS
    }

    /// Sets the lengths and the checksum's seed, whatever the sender wrote. Cutting ignores them,
    /// so it may still follow. `None` if a device cannot be asked to cut this frame.
    pub fn keep_whole<'a>(&self, frame: &'a mut [u8]) -> Option<SuperFrame<'a>> {
        // A virtio header cannot describe a tunnel.
        if self.tunnel.is_some() || frame.len() > MOST_BYTES {
            return None;
        }
        let (ip, start) = (self.ip, self.ip.payload);
        let transport = match (ip.protocol, ip.is_v6) {
            (TCP, false) => Transport::TcpV4,
            (TCP, true) => Transport::TcpV6,
            _ => Transport::Udp,
        };
        ip.correct(frame, 0)?;
        if transport == Transport::Udp {
            put_length(frame, start + udp::LENGTH, frame.len().checked_sub(start)?)?;
        }
        let seed = ip.pseudo_header_sum(frame)?.finish().map(|byte| !byte);
        put(frame, start + checksum_offset(transport), seed)?;
        let segmentation = Segmentation {
            transport,
            transport_start: start,
            headers_len: self.headers_len,
            size: self.size,
        };
        SuperFrame::new(frame, segmentation)
    }
}

/// What goes in front of a frame that [`Segments::keep_whole`] has made.
pub(in crate::device) fn virtio_header(frame: SuperFrame) -> [u8; VIRTIO_HEADER_LEN] {
    let plan = frame.segmentation();
    let ecn = || match frame.transport_header()[TCP_FLAGS] & WINDOW_REDUCED {
        0 => 0,
        _ => SEGMENT_ECN,
    };
    let kind = match plan.transport {
        Transport::TcpV4 => SEGMENT_TCP_V4 | ecn(),
        Transport::TcpV6 => SEGMENT_TCP_V6 | ecn(),
        Transport::Udp => SEGMENT_UDP,
    };
    let fields = [
        plan.headers_len,
        plan.size,
        plan.transport_start,
        checksum_offset(plan.transport),
    ];
    let mut header = [0; VIRTIO_HEADER_LEN];
    header[..2].copy_from_slice(&[NEEDS_CHECKSUM, kind]);
    header[2..].copy_from_slice(fields.map(|it| (it as u16).to_le_bytes()).as_flattened());
    header
}

fn checksum_offset(transport: Transport) -> usize {
    match transport {
        Transport::TcpV4 | Transport::TcpV6 => TCP_CHECKSUM,
        Transport::Udp => udp::CHECKSUM,
    }
}
