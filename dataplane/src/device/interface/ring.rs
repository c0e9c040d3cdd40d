//! A packet socket's mapped receive ring.
//!
//! Version 2 hands over each frame at once; version 3 would hold it until a block fills or times
//! out. A frame too long for its slot is cut short there and queued whole on the socket as well.

#![allow(unsafe_code)]

use std::ptr::{self, NonNull};
use std::sync::atomic::{AtomicU32, Ordering};
use std::{io, slice};

use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use super::socket::PacketSocket;
use crate::device::offload::{Offload, VIRTIO_HEADER_LEN};

pub(super) const SLOT_LEN: usize = 2048;
const BLOCK_LEN: usize = 64 << 10;

pub(super) struct Ring {
    memory: NonNull<u8>,
    slots: usize,
    next: usize,
}

// SAFETY: the mapping belongs to this value alone, whichever thread has it.
unsafe impl Send for Ring {}

/// A received frame, whose slot goes back to the kernel on drop.
pub(super) struct Slot<'a> {
    status: &'a AtomicU32,
    bytes: &'a [u8],
    pub whole_len: usize,
    /// Whether the whole frame waits on the socket, which must then be read.
    pub is_queued: bool,
    pub tag: Option<[u8; 4]>,
    pub offload: Offload,
}

impl Ring {
    /// A ring of at least `slots` slots, on a socket that is not yet bound.
    pub fn new(socket: &PacketSocket, slots: usize) -> io::Result<Self> {
        let slots = slots.next_multiple_of(BLOCK_LEN / SLOT_LEN);
        let len = slots * SLOT_LEN;
        socket.set(
            libc::PACKET_VERSION,
            libc::tpacket_versions::TPACKET_V2 as libc::c_int,
        )?;
        socket.set(libc::PACKET_VNET_HDR, 1)?;
        socket.set(libc::PACKET_COPY_THRESH, 1)?;
        let request = libc::tpacket_req {
            tp_block_size: BLOCK_LEN as u32,
            tp_block_nr: (len / BLOCK_LEN) as u32,
            tp_frame_size: SLOT_LEN as u32,
            tp_frame_nr: slots as u32,
        };
        socket.set(libc::PACKET_RX_RING, request)?;
        let access = ProtFlags::READ | ProtFlags::WRITE;
        // SAFETY: a new mapping, at an address of the kernel's choice.
        let memory = unsafe { mmap(ptr::null_mut(), len, access, MapFlags::SHARED, socket, 0) }?;
        let memory = NonNull::new(memory.cast()).ok_or(io::ErrorKind::OutOfMemory)?;
        Ok(Self {
            memory,
            slots,
            next: 0,
        })
    }

    #[inline]
    fn next_slot(&self) -> *mut u8 {
        self.memory.as_ptr().wrapping_add(self.next * SLOT_LEN)
    }

    #[inline]
    pub fn has_frame(&self) -> bool {
        // SAFETY: each slot begins with its aligned status word, which both sides use atomically.
        let status = unsafe { AtomicU32::from_ptr(self.next_slot().cast()) };
        status.load(Ordering::Acquire) & libc::TP_STATUS_USER != 0
    }

    /// The next frame, if there is one and it is `wanted`.
    #[inline]
    pub fn take_if(&mut self, wanted: impl FnOnce(&Offload) -> bool) -> Option<Slot<'_>> {
        let start = self.has_frame().then(|| self.next_slot())?;
        // SAFETY: as in `has_frame`.
        let status = unsafe { AtomicU32::from_ptr(start.cast()) };
        // SAFETY: the slot is ours until its status is reset, and the kernel has put a header, a
        // virtio header and `tp_snaplen` bytes within it.
        let (header, virtio, bytes) = unsafe {
            let header = start.cast::<libc::tpacket2_hdr>().read();
            let frame = start.wrapping_add(header.tp_mac.into());
            // After headers longer than a slot, the kernel captures nothing and points beyond it.
            let virtio = match header.tp_snaplen {
                0 => [0; VIRTIO_HEADER_LEN],
                _ => frame
                    .sub(VIRTIO_HEADER_LEN)
                    .cast::<[u8; VIRTIO_HEADER_LEN]>()
                    .read(),
            };
            (
                header,
                virtio,
                slice::from_raw_parts(frame, header.tp_snaplen as usize),
            )
        };
        let offload = Some(Offload::parse(&virtio)).filter(wanted)?;
        self.next = (self.next + 1) % self.slots;
        let tag = u32::from(header.tp_vlan_tpid) << 16 | u32::from(header.tp_vlan_tci);
        Some(Slot {
            status,
            bytes,
            whole_len: header.tp_len as usize,
            is_queued: header.tp_status & libc::TP_STATUS_COPY != 0,
            tag: (header.tp_status & libc::TP_STATUS_VLAN_VALID != 0).then(|| tag.to_be_bytes()),
            offload,
        })
    }
}

impl Slot<'_> {
    /// As much of the frame as fitted, without its outer tag.
    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.bytes
    }
}

impl Drop for Slot<'_> {
    #[inline]
    fn drop(&mut self) {
        self.status.store(libc::TP_STATUS_KERNEL, Ordering::Release);
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: the whole mapping, which no slot borrows any more.
        let _ = unsafe { munmap(self.memory.as_ptr().cast(), self.slots * SLOT_LEN) };
    }
}
