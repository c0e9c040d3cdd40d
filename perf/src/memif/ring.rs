//! One memif ring and its buffers, in a shared memory region of their own.
//!
//! The client moves `head` and the server moves `tail`, whichever way frames go. Slots from `tail`
//! to `head` belong to the server, and the rest to us. A slot keeps its buffer for ever, so no
//! address is ever read from memory that the server can write.
#![allow(unsafe_code)]

use std::io;
use std::mem::offset_of;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU16, AtomicU32};

use rustix::fs::{MemfdFlags, SealFlags, fcntl_add_seals, ftruncate, memfd_create};
use rustix::mm::{MapFlags, ProtFlags, mmap, munmap};

use crate::traffic::Head;

pub const SLOTS: usize = 1024;
const BUFFER: usize = 2048;
/// From one buffer to the next. At a power of two, all heads would compete for a few cache sets.
const STRIDE: usize = BUFFER + size_of::<Head>();
const COOKIE: u32 = 0x03e3_1f20;
/// The ring's flag that spares the sender a system call for each burst.
const NO_INTERRUPTS: u16 = 1;
/// How many slots ahead buffers are fetched from the other core's cache.
const AHEAD: u16 = 16;

#[repr(C)]
struct Descriptor {
    flags: AtomicU16,
    region: AtomicU16,
    length: AtomicU32,
    offset: AtomicU32,
    metadata: AtomicU32,
}

#[repr(C, align(64))]
struct OwnLine<T>(T);

#[repr(C, align(4096))]
struct Header {
    cookie: AtomicU32,
    flags: AtomicU16,
    head: AtomicU16,
    tail: OwnLine<AtomicU16>,
    descriptors: [Descriptor; SLOTS],
}

const _: () = assert!(offset_of!(Header, tail) == 64 && offset_of!(Header, descriptors) == 128);

pub struct Ring {
    memory: OwnedFd,
    base: *mut u8,
    /// The next slot to fill or to read.
    next: u16,
}

impl Ring {
    pub const BYTES: usize = size_of::<Header>() + SLOTS * STRIDE;

    pub fn new() -> io::Result<Self> {
        let memory = memfd_create("memif", MemfdFlags::CLOEXEC | MemfdFlags::ALLOW_SEALING)?;
        ftruncate(&memory, Self::BYTES as u64)?;
        fcntl_add_seals(&memory, SealFlags::SHRINK)?;
        let access = ProtFlags::READ | ProtFlags::WRITE;
        let flags = MapFlags::SHARED | MapFlags::POPULATE;
        // SAFETY: a new mapping, at an address of the kernel's choosing.
        let base = unsafe { mmap(std::ptr::null_mut(), Self::BYTES, access, flags, &memory, 0) }?;
        let ring = Self {
            memory,
            base: base.cast(),
            next: 0,
        };
        ring.header().cookie.store(COOKIE, Relaxed);
        ring.header().flags.store(NO_INTERRUPTS, Relaxed);
        Ok(ring)
    }

    /// Points the descriptors at their buffers, as region `number` of the link, and gives the
    /// memory to share.
    pub fn as_region(&self, number: u16) -> BorrowedFd<'_> {
        for (slot, descriptor) in (0..).zip(&self.header().descriptors) {
            descriptor.region.store(number, Relaxed);
            descriptor.offset.store(Self::offset(slot) as u32, Relaxed);
            descriptor.length.store(BUFFER as u32, Relaxed);
        }
        self.memory.as_fd()
    }

    /// Gives the server every slot that has been read, to fill.
    #[inline]
    pub fn lend_all(&mut self) {
        let head = self.next.wrapping_add(SLOTS as u16);
        self.header().head.store(head, Release);
    }

    #[inline]
    pub fn queued(&self) -> usize {
        usize::from(self.next.wrapping_sub(self.tail())).min(SLOTS)
    }

    #[inline]
    pub fn send(&mut self, count: usize, mut write: impl FnMut(&mut Head) -> usize) -> usize {
        let count = count.min(SLOTS - self.queued());
        let mut slot = self.next;
        for _ in 0..count {
            prefetch_to_write(self.buffer(slot.wrapping_add(AHEAD)));
            // SAFETY: the slot is ours, as it lies outside tail..head, and any bytes are a `Head`.
            let length = write(unsafe { &mut *self.buffer(slot) }) as u32;
            let described = &self.descriptor(slot).length;
            // Left alone when it is right, the descriptor stays in both cores' caches.
            if described.load(Relaxed) != length {
                described.store(length, Relaxed);
            }
            slot = slot.wrapping_add(1);
        }
        if count > 0 {
            self.next = slot;
            self.header().head.store(slot, Release);
        }
        count
    }

    /// Sends a frame of which more than the head matters. It is lost if there is no room.
    pub fn send_whole(&mut self, frame: &[u8]) {
        if self.queued() == SLOTS || frame.len() > BUFFER {
            return;
        }
        let buffer = self.buffer(self.next).cast::<u8>();
        // SAFETY: the slot is ours, as it lies outside tail..head, and the frame fits in it.
        unsafe { buffer.copy_from_nonoverlapping(frame.as_ptr(), frame.len()) };
        (self.descriptor(self.next).length).store(frame.len() as u32, Relaxed);
        self.next = self.next.wrapping_add(1);
        self.header().head.store(self.next, Release);
    }

    #[inline]
    pub fn receive(&mut self, mut each: impl FnMut(&Head, usize)) {
        let count = self.tail().wrapping_sub(self.next).min(SLOTS as u16);
        let mut slot = self.next;
        (0..count.min(AHEAD)).for_each(|ahead| self.prefetch(slot.wrapping_add(ahead)));
        for left in (0..count).rev() {
            if left >= AHEAD {
                self.prefetch(slot.wrapping_add(AHEAD));
            }
            // SAFETY: the server gave up this slot by moving the tail, and any bytes are a `Head`.
            let head = unsafe { &*self.buffer(slot) };
            let length = &self.descriptor(slot).length;
            each(head, length.load(Relaxed) as usize);
            length.store(BUFFER as u32, Relaxed);
            slot = slot.wrapping_add(1);
        }
        if count > 0 {
            self.next = slot;
            self.lend_all();
        }
    }

    /// Fetches what receiving a slot needs: its head to read, and its descriptor to reset.
    #[inline]
    fn prefetch(&self, slot: u16) {
        use std::arch::x86_64::{_MM_HINT_T0, _mm_prefetch};
        prefetch_to_write(self.descriptor(slot));
        // SAFETY: a prefetch changes nothing, and every x86-64 processor has SSE.
        unsafe { _mm_prefetch::<_MM_HINT_T0>(self.buffer(slot).cast()) }
    }

    #[inline]
    fn header(&self) -> &Header {
        // SAFETY: the mapping is page-aligned, outlives the borrow and starts with a header, whose
        // fields are atomics because the server changes them.
        unsafe { &*self.base.cast() }
    }

    #[inline]
    fn tail(&self) -> u16 {
        self.header().tail.0.load(Acquire)
    }

    #[inline]
    fn descriptor(&self, slot: u16) -> &Descriptor {
        &self.header().descriptors[usize::from(slot) % SLOTS]
    }

    #[inline]
    fn offset(slot: u16) -> usize {
        size_of::<Header>() + usize::from(slot) % SLOTS * STRIDE
    }

    #[inline]
    fn buffer(&self, slot: u16) -> *mut Head {
        self.base.wrapping_add(Self::offset(slot)).cast()
    }
}

#[inline]
fn prefetch_to_write<T>(place: *const T) {
    // SAFETY: a prefetch changes nothing, whatever the address.
    unsafe {
        std::arch::asm!("prefetchw [{}]", in(reg) place, options(nostack, readonly, preserves_flags));
    }
}

impl Drop for Ring {
    fn drop(&mut self) {
        // SAFETY: this is the mapping that `new` made, and nothing borrows from it any more.
        let _ = unsafe { munmap(self.base.cast(), Self::BYTES) };
    }
}
