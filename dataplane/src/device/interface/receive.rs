//! Turns what the kernel delivers into the frames that a wire would have carried, in mbufs.
//!
//! A super-frame is first offered whole, straight from the buffer that it was read into.

use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;

use arc_swap::ArcSwapOption;
use dpdk_ffi::{Mbuf, Pool};
use rustix::io::Errno;
use rustix::net::{RecvFlags, recv};

use super::Interface;
use super::ring::Ring;
use crate::counters::{DropReason, PortCounters};
use crate::device::offload::{Offload, Segments, VIRTIO_HEADER_LEN};
use crate::wire::ethernet::TAG_LEN;
use crate::{BURST, Burst, SuperFrame};

/// The longest IP packet, with room for the headers in front of it.
const STAGE_LEN: usize = (64 << 10) + 256;
const ADDRESSES_LEN: usize = 12;
/// Frames cost microseconds here, so a burst ends early, and the round stays short for hellos.
const BURST_FRAMES: usize = 64;
const BURST_BYTES: usize = 256 << 10;

/// The outer VLAN tag, which the kernel takes out of a frame.
type Tag = Option<[u8; 4]>;

pub(crate) struct InterfaceReceiver {
    ring: Ring,
    interface: Arc<Interface>,
    pool: Pool,
    /// A virtio header, then a frame that is too long for a slot or is a super-frame.
    stage: Box<[u8]>,
    staged: Option<Staged>,
}

/// A super-frame on the stage, with its tag, and how far it has been cut.
struct Staged {
    place: Range<usize>,
    segments: Segments,
    next: usize,
    /// The frames ahead of it have only just been delivered.
    is_behind_burst: bool,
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
        let stage = vec![0; STAGE_LEN].into();
        Self {
            ring,
            interface,
            pool,
            stage,
            staged: None,
        }
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.interface.listener.as_fd()
    }

    /// Fills an empty burst. True if more may be waiting.
    ///
    /// A super-frame gets a call to itself, which is true and leaves the burst empty. Unless
    /// [`Self::offer_whole`] then finds a taker, the next calls cut it.
    pub fn receive(&mut self, frames: &mut Burst<Mbuf>, counters: &PortCounters) -> bool {
        match &mut self.staged {
            None if !self.ring.has_frame() => return false,
            Some(staged) if staged.is_behind_burst => {
                staged.is_behind_burst = false;
                return true;
            }
            _ => {}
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
        for _ in 0..BURST_FRAMES.min(BURST) {
            if !self.cut_next(&mut delivery) {
                if !self.take_next(&mut delivery) {
                    return false;
                }
                if self.staged.is_some() {
                    break;
                }
            }
            if delivery.bytes >= BURST_BYTES {
                break;
            }
        }
        true
    }

    /// Shows `take` the super-frame that is next in line, if there is one. True from it ends the frame.
    pub fn offer_whole(&mut self, take: impl FnOnce(SuperFrame) -> bool) {
        self.staged.take_if(|staged| {
            let frame = &mut self.stage[staged.place.clone()];
            staged.next == 0
                && staged.segments.is_usual()
                && staged.segments.keep_whole(frame).is_some_and(take)
        });
    }

    fn cut_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some(Staged {
            place,
            segments,
            next,
            ..
        }) = &mut self.staged
        else {
            return false;
        };
        let whole = &self.stage[place.clone()];
        delivery.make(segments.len_of(*next), None, |segment| {
            segments.write(whole, *next, segment)
        });
        *next += 1;
        if *next == segments.count() {
            self.staged = None;
        }
        true
    }

    fn take_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some(slot) = self.ring.take() else {
            return false;
        };
        let (len, tag, mut offload) = (slot.whole_len, slot.tag, slot.offload);
        let mut place = VIRTIO_HEADER_LEN..VIRTIO_HEADER_LEN + len;
        let read = if slot.is_queued {
            read_queued(&self.interface, &mut self.stage, len)
        } else if slot.bytes().len() < len {
            Err(DropReason::RxOverflow)
        } else if offload.is_segmented() {
            self.stage[place.clone()].copy_from_slice(slot.bytes());
            Ok(())
        } else {
            delivery.copy(slot.bytes(), tag, &offload);
            return true;
        };
        match read {
            Err(reason) => delivery.lose(len, reason),
            Ok(()) if !offload.is_segmented() => delivery.copy(&self.stage[place], tag, &offload),
            Ok(()) => {
                if let Some(tag) = tag {
                    // It takes the place of the virtio header's end.
                    (place.start, offload) = (place.start - TAG_LEN, offload.behind(TAG_LEN));
                    insert_tag(&mut self.stage[place.start..], tag);
                }
                match Segments::plan(&self.stage[place.clone()], &offload) {
                    Some(segments) => {
                        self.staged = Some(Staged {
                            place,
                            segments,
                            next: 0,
                            is_behind_burst: !delivery.frames.is_empty(),
                        })
                    }
                    None => delivery.lose(len, DropReason::Malformed),
                }
            }
        }
        true
    }
}

/// Reads the socket's next frame, which should be `len` bytes long, onto the stage.
fn read_queued(interface: &Interface, stage: &mut [u8], len: usize) -> Result<(), DropReason> {
    let mut read = || recv(&interface.listener, &mut *stage, RecvFlags::TRUNC);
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

/// Moves the addresses into the room that `frame` has in front, and puts the tag behind them.
fn insert_tag(frame: &mut [u8], tag: [u8; TAG_LEN]) {
    frame.copy_within(TAG_LEN..ADDRESSES_LEN + TAG_LEN, 0);
    frame[ADDRESSES_LEN..][..TAG_LEN].copy_from_slice(&tag);
}
