//! The memory that one connection shares.
#![allow(unsafe_code)]

use std::os::fd::BorrowedFd;
use std::ptr::{self, NonNull};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::fs::{fcntl_get_seals, fstat};
use rustix::mm::{self, MapFlags, ProtFlags};

use super::thread::Waker;
use crate::fdb::{Avx2, Baseline, Instructions};

/// A power of two.
pub(super) const MAX_REGIONS: usize = 64;
/// An offset has 32 bits, so the rest of a larger region is left unmapped.
pub(super) const MAX_REGION_BYTES: u64 = 1 << 32;
/// Of all of a connection's regions.
const MAX_BYTES: usize = 16 << 30;
const ACCESS: ProtFlags = ProtFlags::READ.union(ProtFlags::WRITE);

#[derive(Clone, Copy)]
struct Span {
    start: *mut u8,
    len: usize,
}

/// Bytes within a region. The peer may change them, so they are only ever copied.
#[derive(Clone, Copy)]
pub(super) struct SharedBytes<'a> {
    span: Span,
    _regions: &'a Regions,
}

pub(super) struct Regions {
    /// Empty where there is no region.
    spans: [Span; MAX_REGIONS],
    /// Each mapping's length, in whole pages.
    mapped: Vec<usize>,
    is_lost: AtomicBool,
    /// Of the thread that must hear of a loss.
    waker: Arc<Waker>,
}

// SAFETY: the mappings are owned, and are reached only by atomics and copies.
unsafe impl Send for Regions {}
// SAFETY: as above.
unsafe impl Sync for Regions {}

impl Regions {
    pub fn new(waker: Arc<Waker>) -> Self {
        let start = NonNull::dangling().as_ptr();
        Self {
            spans: [Span { start, len: 0 }; MAX_REGIONS],
            mapped: Vec::new(),
            is_lost: AtomicBool::new(false),
            waker,
        }
    }

    pub fn count(&self) -> usize {
        self.mapped.len()
    }

    pub fn add(&mut self, file: BorrowedFd, size: u64) -> Result<(), &'static str> {
        // Only tmpfs and hugetlbfs answer. On any other file, a page fault could wait for ever.
        fcntl_get_seals(file).map_err(|_| "a region is not a file in memory")?;
        let status = fstat(file).map_err(|_| "a region's file cannot be examined")?;
        if size == 0 || size > status.st_size.cast_unsigned() {
            return Err("a region is empty, or larger than its file");
        }
        let len = size.min(MAX_REGION_BYTES) as usize;
        let mapped = len.next_multiple_of(status.st_blksize.max(1) as usize);
        if self.count() == MAX_REGIONS || self.mapped.iter().sum::<usize>() + mapped > MAX_BYTES {
            return Err("there are more than 64 regions, or more than 16 GB of them");
        }
        let flags = MapFlags::SHARED | MapFlags::NORESERVE;
        // SAFETY: the kernel chooses the address, so nothing is replaced.
        let start = unsafe { mm::mmap(ptr::null_mut(), mapped, ACCESS, flags, file, 0) };
        let start = start.map_err(|_| "a region cannot be mapped")?.cast();
        self.spans[self.mapped.len()] = Span { start, len };
        self.mapped.push(mapped);
        Ok(())
    }

    /// `None` unless all of them lie within the region.
    #[inline(always)]
    pub fn bytes(&self, region: u16, offset: u32, len: u32) -> Option<SharedBytes<'_>> {
        let region = self.spans.get(usize::from(region))?;
        let (offset, len) = (offset as usize, len as usize);
        let start = region.start.wrapping_add(offset);
        (offset + len <= region.len).then_some(SharedBytes {
            span: Span { start, len },
            _regions: self,
        })
    }

    /// Unchecked, and so good only for prefetching.
    #[inline(always)]
    pub fn address(&self, region: u16, offset: u32) -> *const u8 {
        let region = &self.spans[usize::from(region) % MAX_REGIONS];
        region.start.wrapping_add(offset as usize)
    }

    /// Whether the peer has taken memory away.
    pub fn is_lost(&self) -> bool {
        self.is_lost.load(Relaxed)
    }

    /// Puts private zeros in the place of the region that has `address`, if any. Safe in a signal
    /// handler.
    pub fn replace(&self, address: usize) -> bool {
        let has_it = |(start, len): &(*mut u8, usize)| address.wrapping_sub(start.addr()) < *len;
        let Some((start, len)) = self.mappings().find(has_it) else {
            return false;
        };
        self.is_lost.store(true, Relaxed);
        self.waker.wake();
        let flags = MapFlags::PRIVATE | MapFlags::FIXED | MapFlags::NORESERVE;
        // SAFETY: the mapping is ours, and whoever reads it expects any bytes at any time.
        unsafe { mm::mmap_anonymous(start.cast(), len, ACCESS, flags) }.is_ok()
    }

    fn mappings(&self) -> impl Iterator<Item = (*mut u8, usize)> {
        (self.spans.iter().zip(&self.mapped)).map(|(span, len)| (span.start, *len))
    }
}

impl Drop for Regions {
    fn drop(&mut self) {
        for (start, len) in self.mappings() {
            // SAFETY: this is a whole mapping, and nothing borrows it any more.
            let _ = unsafe { mm::munmap(start.cast(), len) };
        }
    }
}

impl SharedBytes<'_> {
    #[inline(always)]
    pub fn start(self) -> *mut u8 {
        self.span.start
    }

    #[inline(always)]
    pub fn len(self) -> usize {
        self.span.len
    }

    /// Copies them to the front of `room`, unless they do not fit.
    #[inline(always)]
    pub fn read(self, room: &mut [u8]) -> Option<()> {
        let room = room.get_mut(..self.len())?;
        // SAFETY: both are that long, and a slice never lies in a region.
        unsafe { copy(self.start(), room.as_mut_ptr(), room.len()) };
        Some(())
    }

    /// Copies `bytes` to their front, unless those do not fit.
    #[inline(always)]
    pub fn write(self, bytes: &[u8]) -> Option<()> {
        // SAFETY: both are long enough, and a slice never lies in a region.
        (bytes.len() <= self.len())
            .then(|| unsafe { copy(bytes.as_ptr(), self.start(), bytes.len()) })
    }
}

/// Runs a loop of copies, which must be inlined, as a function of its own with AVX2 if there is any.
/// Stores are what limits such a loop, and that halves them.
#[inline(always)]
pub(super) fn with_wide_copies<T>(work: impl FnOnce() -> T) -> T {
    match Avx2::detect() {
        Some(avx2) => avx2.run(work),
        None => Baseline.run(work),
    }
}

/// Short frames are copied inline, as two halves that overlap. Rounding the length up instead would
/// show the peer what an earlier frame left in the mbuf.
///
/// # Safety
/// As for [`ptr::copy_nonoverlapping`].
#[inline(always)]
unsafe fn copy(from: *const u8, to: *mut u8, len: usize) {
    const HALF: usize = 32;
    // SAFETY: the caller's promise, and both halves lie within `len`.
    unsafe {
        if (HALF..=2 * HALF).contains(&len) {
            ptr::copy_nonoverlapping(from, to, HALF);
            ptr::copy_nonoverlapping(from.add(len - HALF), to.add(len - HALF), HALF);
        } else {
            copy_any(from, to, len);
        }
    }
}

/// Not rare, but called cold so that loops save their registers only on the way here.
///
/// # Safety
/// As for [`ptr::copy_nonoverlapping`].
#[cold]
#[inline(never)]
unsafe fn copy_any(from: *const u8, to: *mut u8, len: usize) {
    // SAFETY: the caller's promise.
    unsafe { ptr::copy_nonoverlapping(from, to, len) }
}
