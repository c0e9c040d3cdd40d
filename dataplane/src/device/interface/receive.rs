//! Turns what the kernel delivers into the frames that a wire would have carried, in mbufs.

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
use crate::{BURST, Burst};

/// The longest IP packet, with room for the headers in front of it.
const STAGE_LEN: usize = (64 << 10) + 256;
const ADDRESSES_LEN: usize = 12;

/// The outer VLAN tag, which the kernel takes out of a frame.
type Tag = Option<[u8; 4]>;

pub(crate) struct InterfaceReceiver {
    ring: Ring,
    interface: Arc<Interface>,
    pool: Pool,
    /// A virtio header, then a frame that is too long for a slot or is being cut.
    stage: Box<[u8]>,
    cutting: Option<Cutting>,
}

/// A super-frame on the stage, and how far it has been cut.
struct Cutting {
    segments: Segments,
    next: usize,
    tag: Tag,
}

/// Where frames go, whether they can be made or not.
struct Delivery<'a> {
    pool: Pool,
    long_frames: &'a ArcSwapOption<Pool>,
    frames: &'a mut Burst<Mbuf>,
    counters: &'a PortCounters,
}

impl InterfaceReceiver {
    pub(super) fn new(interface: Arc<Interface>, ring: Ring, pool: Pool) -> Self {
        let stage = vec![0; STAGE_LEN].into();
        Self {
            ring,
            interface,
            pool,
            stage,
            cutting: None,
        }
    }

    pub fn descriptor(&self) -> BorrowedFd<'_> {
        self.interface.listener.as_fd()
    }

    /// Fills an empty burst. True if more may be waiting.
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
        };
        // Each step makes at most one frame.
        (0..BURST).all(|_| self.cut_next(&mut delivery) || self.take_next(&mut delivery))
    }

    fn cut_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some(Cutting {
            segments,
            next,
            tag,
        }) = &mut self.cutting
        else {
            return false;
        };
        let whole = &self.stage[VIRTIO_HEADER_LEN..];
        delivery.make(segments.len_of(*next), *tag, |segment| {
            segments.write(whole, *next, segment)
        });
        *next += 1;
        if *next == segments.count() {
            self.cutting = None;
        }
        true
    }

    fn take_next(&mut self, delivery: &mut Delivery<'_>) -> bool {
        let Some(slot) = self.ring.take() else {
            return false;
        };
        let (len, tag, offload) = (slot.whole_len, slot.tag, slot.offload);
        let staged = VIRTIO_HEADER_LEN..VIRTIO_HEADER_LEN + len;
        let whole = if slot.is_queued {
            read_queued(&self.interface, &mut self.stage, len)
        } else if slot.bytes().len() < len {
            Err(DropReason::RxOverflow)
        } else if offload.is_segmented() {
            self.stage[staged.clone()].copy_from_slice(slot.bytes());
            Ok(())
        } else {
            delivery.copy(slot.bytes(), tag, &offload);
            return true;
        };
        match whole.map(|()| &self.stage[staged]) {
            Err(reason) => delivery.lose(len, reason),
            Ok(whole) if !offload.is_segmented() => delivery.copy(whole, tag, &offload),
            Ok(whole) => match Segments::plan(whole, &offload) {
                Some(segments) => {
                    self.cutting = Some(Cutting {
                        segments,
                        next: 0,
                        tag,
                    })
                }
                None => delivery.lose(len, DropReason::Malformed),
            },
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

    /// Has `fill` write an untagged frame of `len` bytes, then puts the tag back.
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
    let front = mbuf.bytes_mut()?.get_mut(..ADDRESSES_LEN + tag.len())?;
    front.copy_within(tag.len().., 0);
    front[ADDRESSES_LEN..].copy_from_slice(&tag);
    Some(())
}
