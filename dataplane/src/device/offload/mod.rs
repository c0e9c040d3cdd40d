//! Does in software what Linux left for a NIC to do: checksums and segmentation.
//!
//! The kernel describes the work in a virtio header (virtio 1.2, 5.1.6). A request that does not
//! fit its frame gives `None`, never a panic.

#[cfg(feature = "fuzzing")]
pub(crate) mod fuzzing;
mod ip;
mod segment;
#[cfg(test)]
mod tests;
mod whole;

pub(super) use segment::Segments;
pub(super) use whole::virtio_header;

use crate::wire::bytes::put;
use crate::wire::checksum::{Sum, crc32c};
use crate::wire::udp;

pub(super) const VIRTIO_HEADER_LEN: usize = 10;

const NEEDS_CHECKSUM: u8 = 1;
const SEGMENT_TCP_V4: u8 = 1;
const SEGMENT_TCP_V6: u8 = 4;
const SEGMENT_UDP: u8 = 5;
const SEGMENT_ECN: u8 = 0x80;

const SCTP_CHECKSUM: usize = 8;
const TCP_CHECKSUM: usize = 16;

/// The work still to be done on one frame.
#[derive(Clone, Copy, Debug)]
pub(super) struct Offload {
    /// Where the checksummed bytes start, if the checksum is unfinished.
    checksum_start: Option<usize>,
    /// From that start to the checksum itself.
    checksum_offset: usize,
    segmentation: u8,
    segment_size: usize,
}

impl Offload {
    pub fn parse(header: &[u8; VIRTIO_HEADER_LEN]) -> Self {
        let field = |at: usize| usize::from(u16::from_le_bytes([header[at], header[at + 1]]));
        Self {
            checksum_start: (header[0] & NEEDS_CHECKSUM != 0).then(|| field(6)),
            checksum_offset: field(8),
            segmentation: header[1] & !SEGMENT_ECN,
            segment_size: field(4),
        }
    }

    /// The same for the frame with so many more bytes in its Ethernet header.
    pub fn behind(self, bytes: usize) -> Self {
        Self {
            checksum_start: self.checksum_start.map(|start| start + bytes),
            ..self
        }
    }

    /// Whether the frame stands for several, and so needs [`Segments`].
    pub fn is_segmented(&self) -> bool {
        self.segmentation != 0
    }

    /// Completes the checksum of a frame that is not segmented, if that is needed.
    pub fn finish_checksum(&self, frame: &mut [u8]) -> Option<()> {
        let Some(start) = self.checksum_start else {
            return Some(());
        };
        let (covered, at) = (frame.get_mut(start..)?, self.checksum_offset);
        // The header does not name the protocol, but each keeps its checksum in a different place.
        if at == SCTP_CHECKSUM {
            put(covered, at, [0; 4])?;
            return put(covered, at, crc32c(covered));
        }
        // The field already holds the pseudo-header's sum.
        let sum = Sum::default().over(covered);
        match at {
            udp::CHECKSUM => put(covered, at, sum.finish_udp()),
            _ => put(covered, at, sum.finish()),
        }
    }
}
