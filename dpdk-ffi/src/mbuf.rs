//! One frame in DPDK's memory. Fields are read in place, with no call into C.

use std::ptr::NonNull;
use std::sync::atomic::{AtomicU16, Ordering};
use std::{fmt, slice};

use crate::sys;

/// One reference to a single-segment mbuf, given up on drop. While there are others, the frame's
/// bytes and length cannot be changed. New space holds whatever an earlier frame left there.
#[repr(transparent)]
pub struct Mbuf(pub(crate) NonNull<sys::rte_mbuf>);

// SAFETY: pools are thread-safe, the reference count is atomic, and shared mbufs are only read.
unsafe impl Send for Mbuf {}

const _: () = assert!(size_of::<Option<Mbuf>>() == size_of::<usize>());

/// Declares accessors for `rte_mbuf`'s fields, whose offsets come from the shim.
macro_rules! fields {
    ($($visibility:vis $name:ident: $type:ty = $offset:ident;)*) => {$(
        #[inline]
        $visibility fn $name(&self) -> $type {
            // SAFETY: the field has this type, and is written only through a sole, exclusive owner.
            unsafe { self.field::<$type>(sys::$offset).read() }
        }
    )*};
}

impl Mbuf {
    fields! {
        buffer: *mut u8 = SWERVE_MBUF_BUF_ADDR;
        buffer_len: u16 = SWERVE_MBUF_BUF_LEN;
        data_offset: u16 = SWERVE_MBUF_DATA_OFF;
        data_len: u16 = SWERVE_MBUF_DATA_LEN;
        pool: *mut sys::rte_mempool = SWERVE_MBUF_POOL;
        pub(crate) chain_len: u32 = SWERVE_MBUF_PKT_LEN;
        pub(crate) segments: u16 = SWERVE_MBUF_NB_SEGS;
    }

    #[inline]
    fn field<T>(&self, offset: u32) -> *mut T {
        self.0.as_ptr().wrapping_byte_add(offset as usize).cast()
    }

    #[inline]
    fn references(&self) -> &AtomicU16 {
        // SAFETY: an aligned 16-bit field, which DPDK too changes atomically while it is shared.
        unsafe { AtomicU16::from_ptr(self.field(sys::SWERVE_MBUF_REFCNT)) }
    }

    #[inline]
    fn data(&self) -> *mut u8 {
        self.buffer().wrapping_add(self.data_offset().into())
    }

    /// Gathers a received frame in its first buffer. False if it does not fit.
    pub(crate) fn join_segments(&mut self) -> bool {
        // SAFETY: a driver has just handed the chain over, so it has no other owner.
        unsafe { sys::swerve_mbuf_linearize(self.0.as_ptr()) == 0 }
    }

    #[inline]
    pub fn is_shared(&self) -> bool {
        self.references().load(Ordering::Acquire) != 1
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        // SAFETY: the data lies within the buffer, and nobody writes while this owner is borrowed.
        unsafe { slice::from_raw_parts(self.data(), self.data_len().into()) }
    }

    /// `None` while the mbuf is shared.
    #[inline]
    pub fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        if self.is_shared() {
            return None;
        }
        // SAFETY: the data lies within the buffer, and this is its only owner.
        Some(unsafe { slice::from_raw_parts_mut(self.data(), self.data_len().into()) })
    }

    /// Makes the frame `len` bytes long and returns them, unless it is shared or they do not fit.
    #[inline]
    pub fn resize(&mut self, len: usize) -> Option<&mut [u8]> {
        self.place(self.data_offset().into(), len)?;
        self.bytes_mut()
    }

    /// Adds `count` bytes in front. False if there is no room or the mbuf is shared.
    #[inline]
    #[must_use]
    pub fn grow_front(&mut self, count: usize) -> bool {
        let offset = usize::from(self.data_offset()).checked_sub(count);
        let placed = offset.and_then(|offset| self.place(offset, self.bytes().len() + count));
        placed.is_some()
    }

    /// Removes `count` bytes from the front. False if there are fewer or the mbuf is shared.
    #[inline]
    #[must_use]
    pub fn shrink_front(&mut self, count: usize) -> bool {
        let len = self.bytes().len().checked_sub(count);
        let placed = len.and_then(|len| self.place(usize::from(self.data_offset()) + count, len));
        placed.is_some()
    }

    #[inline]
    fn place(&mut self, offset: usize, len: usize) -> Option<()> {
        if self.is_shared() || offset.checked_add(len)? > self.buffer_len().into() {
            return None;
        }
        // SAFETY: this is the only owner, and the new extent lies within the buffer.
        unsafe {
            *self.field(sys::SWERVE_MBUF_DATA_OFF) = offset as u16;
            *self.field(sys::SWERVE_MBUF_DATA_LEN) = len as u16;
            *self.field(sys::SWERVE_MBUF_PKT_LEN) = len as u32;
        }
        Some(())
    }

    /// Another owner of the same mbuf.
    ///
    /// # Panics
    /// If it has 32767 already.
    #[inline]
    pub fn share(&self) -> Self {
        self.add_owners(1);
        Self(self.0)
    }

    /// `count` more owners, for the price of one. Those that are not taken keep the mbuf for ever.
    ///
    /// # Panics
    /// If that makes more than 32767.
    #[inline]
    pub fn shares(&self, count: usize) -> impl Iterator<Item = Self> {
        self.add_owners(count);
        (0..count).map(|_| Self(self.0))
    }

    #[inline]
    fn add_owners(&self, count: usize) {
        let references = self.references();
        let before = references.load(Ordering::Relaxed);
        let room = (i16::MAX as usize).saturating_sub(before.into());
        assert!(count <= room, "too many owners of one mbuf");
        match before {
            // A sole owner, which is not `Sync`, races with nobody and needs no locked instruction.
            1 => references.store(1 + count as u16, Ordering::Relaxed),
            _ => _ = references.fetch_add(count as u16, Ordering::Relaxed),
        }
    }

    /// A private copy from the same pool, or `None` if that is empty.
    pub fn copy(&self) -> Option<Self> {
        // SAFETY: an mbuf's pool is never freed.
        let mut copy = unsafe { alloc(self.pool()) }?;
        // The same offset, because a frame that has grown into its headroom may need that room.
        copy.place(self.data_offset().into(), self.bytes().len())?;
        copy.bytes_mut()?.copy_from_slice(self.bytes());
        Some(copy)
    }
}

impl Drop for Mbuf {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: gives up the one reference that this owner holds.
        unsafe { sys::swerve_mbuf_free(self.0.as_ptr()) }
    }
}

impl fmt::Debug for Mbuf {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "Mbuf({} bytes)", self.data_len())
    }
}

/// # Safety
/// `pool` must be a live pool of mbufs.
#[inline]
pub(crate) unsafe fn alloc(pool: *mut sys::rte_mempool) -> Option<Mbuf> {
    // SAFETY: the caller's promise.
    NonNull::new(unsafe { sys::swerve_mbuf_alloc(pool) }).map(Mbuf)
}
