//! Turns what the kernel delivers into the frames that a wire would have carried, in mbufs.
//!
//! A super-frame is first offered whole, straight from the buffer that it was read into.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use dpdk_ffi::{Mbuf, Pool};

use super::Interface;
use super::ring::Ring;
use super::stage::{ADDRESSES_LEN, Stage, Staged, insert_tag};
use crate::counters::{DropReason, PortCounters};
use crate::device::offload::Offload;
use crate::wire::ethernet::TAG_LEN;
use crate::{BURST, Burst, SuperFrame};

/// Frames cost microseconds here, so a burst ends early, and the round stays short for hellos.
const BURST_FRAMES: usize = 64;
const BURST_BYTES: usize = 512 << 10;

/// The outer VLAN tag, which the kernel takes out of a frame.
type Tag = Option<[u8; 4]>;

pub(crate) struct InterfaceReceiver {
    ring: Ring,
    interface: Arc<Interface>,
    pool: Pool,
    stage: Stage,
    /// A super-frame that nobody took whole, and its next segment.
    cutting: Option<(Staged, usize)>,
}

/// Where frames go, whether they can be made or not.
struct Delivery<'a> {
    pool: Pool,
    long_frames: &'a ArcSwapOption<Pool>,
    frames: &'a mut Burst<Mbuf>,
    counters: &'a PortCounters,
    bytes: usize,
}

impl InterfaceReceiver {
    pub(super) fn new(interface: Arc<Interface>, ring: Ring, pool: Pool) -> Self {
        Self {
            ring,
            interface,
            pool,
            stage: Stage::new(),
            cutting: None,
        }
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.interface.listener.as_fd()
    }

    /// Fills an empty burst, up to the next super-frame. True if more may be waiting. If the burst
    /// is still empty then, call [`Self::offer_whole`].
    pub fn receive(&mut self, frames: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        if self.cutting.is_none() && !self.ring.has_frame() {
            return false;
        }
        let interface = self.interface.clone();
        let mut delivery = Delivery {
            pool: self.pool,
            long_frames: &interface.long_frames,
            frames,
            counters,
            bytes: 0,
        };
        // Each step makes at most one frame.
        let is_full = (0..BURST_FRAMES.min(BURST)).all(|_| {
            delivery.bytes < BURST_BYTES
                && (self.cut_next(&mut delivery) || self.take_next(&mut delivery))
        });
        is_full || self.cutting.is_some() || self.ring.has_frame()
    }

    /// Shows `take` the super-frames that are next in line, until it leaves one to be cut.
    pub fn offer_whole(
        &mut self,
        counters: &PortCounters,
        mut take: impl FnMut(SuperFrame) -> bool,
    ) {
        let (mut frames, mut bytes) = (0, 0);
        // Several in a row, as their receiver then wakes less often and their answers come together.
        while self.cutting.is_none()
            && frames < BURST_FRAMES
            && bytes < BURST_BYTES
            && let Some(slot) = self.ring.take_if(Offload::is_segmented)
        {
            (frames, bytes) = (frames + 1, bytes + slot.whole_len);
            match self.stage.read_super_frame(&slot, &self.interface.listener) {
                Ok(staged) if self.stage.whole(&staged).is_some_and(&mut take) => {}
                Ok(staged) => self.cutting = Some((staged, 0)),
                Err(reason) => counters.count_lost(1, slot.whole_len as u64, reason),
            }
        }
    }

    fn cut_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some((staged, next)) = &mut self.cutting else {
            return false;
        };
        let (whole, segments) = (self.stage.bytes(staged), &staged.segments);
        delivery.make(segments.len_of(*next), None, |segment| {
            segments.write(whole, *next, segment)
        });
        *next += 1;
        if *next == segments.count() {
            self.cutting = None;
        }
        true
    }

    fn take_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some(slot) = self.ring.take_if(|offload| !offload.is_segmented()) else {
            return false;
        };
        let whole = match slot.is_queued || slot.bytes().len() < slot.whole_len {
            true => self.stage.read(&slot, &self.interface.listener),
            false => Ok(slot.bytes()),
        };
        match whole {
            Ok(whole) => delivery.copy(whole, slot.tag, &slot.offload),
            Err(reason) => delivery.lose(slot.whole_len, reason),
        }
        true
    }
}

impl Delivery<'_> {
    fn copy(&mut self, whole: &[u8], tag: Tag, offload: &Offload) {
        self.make(whole.len(), tag, |frame| {
            frame.copy_from_slice(whole);
            offload.finish_checksum(frame)
        });
    }

    /// Has `fill` write a frame of `len` bytes, then puts `tag` into it.
    fn make(&mut self, len: usize, tag: Tag, fill: impl FnOnce(&mut [u8]) -> Option<()>) {
        let build = || {
            let pool = match len <= self.pool.config().frame_room.into() {
                true => self.pool,
                false => **self
                    .long_frames
                    .load()
                    .as_ref()
                    .ok_or(DropReason::Oversize)?,
            };
            let mut mbuf = pool.alloc().ok_or(DropReason::NoBuffer)?;
            fill(mbuf.resize(len).ok_or(DropReason::Oversize)?).ok_or(DropReason::Malformed)?;
            if let Some(tag) = tag {
                restore_tag(&mut mbuf, tag).ok_or(DropReason::Runt)?;
            }
            Ok(mbuf)
        };
        self.bytes += len;
        match build() {
            Ok(mbuf) => self.frames.push(mbuf),
            Err(reason) => self.lose(len, reason),
        }
    }

    fn lose(&self, len: usize, reason: DropReason) {
        self.counters.count_lost(1, len as u64, reason);
    }
}

fn restore_tag(mbuf: &mut Mbuf, tag: [u8; 4]) -> Option<()> {
    mbuf.grow_front(tag.len()).then_some(())?;
    insert_tag(mbuf.bytes_mut()?.get_mut(..ADDRESSES_LEN + TAG_LEN)?, tag);
    Some(())
}
