//! The one buffer into which a port reads super-frames, and frames too long for the ring's slots.

use std::ops::Range;

use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};

use super::ring::Slot;
use super::socket::PacketSocket;
use crate::SuperFrame;
use crate::counters::DropReason;
use crate::device::offload::{Segments, VIRTIO_HEADER_LEN};
use crate::wire::ethernet::TAG_LEN;

/// The longest IP packet, with room for the headers in front of it.
const STAGE_LEN: usize = (64 << 10) + 256;
pub(super) const ADDRESSES_LEN: usize = 12;

/// A virtio header, then a frame.
pub(super) struct Stage(Box<[u8]>);

/// A super-frame on the stage, with its tag.
pub(super) struct Staged {
    place: Range<usize>,
    pub segments: Segments,
}

impl Stage {
    pub fn new() -> Self {
        Self(vec![0; STAGE_LEN].into())
    }

    /// All of the slot's frame, without its outer tag.
    pub fn read(&mut self, slot: &Slot, socket: &PacketSocket) -> Result<&[u8], DropReason> {
        let place = VIRTIO_HEADER_LEN..VIRTIO_HEADER_LEN + slot.whole_len;
        if slot.is_queued {
            read_queued(socket, &mut self.0, slot.whole_len)?;
        } else if slot.bytes().len() < slot.whole_len {
            return Err(DropReason::RxOverflow);
        } else {
            self.0[place.clone()].copy_from_slice(slot.bytes());
        }
        Ok(&self.0[place])
    }

    pub fn read_super_frame(
        &mut self,
        slot: &Slot,
        socket: &PacketSocket,
    ) -> Result<Staged, DropReason> {
        let mut place = VIRTIO_HEADER_LEN..VIRTIO_HEADER_LEN + self.read(slot, socket)?.len();
        let mut offload = slot.offload;
        if let Some(tag) = slot.tag {
            // It takes the place of the virtio header's end.
            (place.start, offload) = (place.start - TAG_LEN, offload.behind(TAG_LEN));
            insert_tag(&mut self.0[place.start..], tag);
        }
        let segments = Segments::plan(&self.0[place.clone()], &offload);
        let segments = segments.ok_or(DropReason::Malformed)?;
        Ok(Staged { place, segments })
    }

    pub fn bytes(&self, staged: &Staged) -> &[u8] {
        &self.0[staged.place.clone()]
    }

    /// `None` if no device should be given it whole.
    pub fn whole(&mut self, Staged { place, segments }: &Staged) -> Option<SuperFrame<'_>> {
        let frame = segments.is_usual().then(|| &mut self.0[place.clone()])?;
        segments.keep_whole(frame)
    }
}

/// Reads the socket's next frame, which should be `len` bytes long.
fn read_queued(socket: &PacketSocket, stage: &mut [u8], len: usize) -> Result<(), DropReason> {
    let mut read = || recv(socket, &mut *stage, RecvFlags::TRUNC);
    // The socket reports, once, that its interface went down, ahead of the frames that it holds.
    let result = match read() {
        Err(Errno::NETDOWN) => read(),
        result => result,
    };
    match result {
        Ok((kept, whole)) if kept < whole => Err(DropReason::Oversize),
        Ok((kept, _)) if kept == VIRTIO_HEADER_LEN + len => Ok(()),
        _ => Err(DropReason::Malformed),
    }
}

/// Moves the addresses into the room that `frame` has in front, and puts the tag behind them.
pub(super) fn insert_tag(frame: &mut [u8], tag: [u8; TAG_LEN]) {
    frame.copy_within(TAG_LEN..ADDRESSES_LEN + TAG_LEN, 0);
    frame[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(&tag);
}
