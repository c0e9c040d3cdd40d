//! Zeroed memory for the table's buckets, on hugepages where there are any, and prefetching.
#![allow(unsafe_code)]

use std::arch::x86_64::{_MM_HINT_T0, _MM_HINT_T1, _mm_prefetch};
use std::io;
use std::ops::Deref;
use std::ptr::{self, NonNull};

use rustix::mm::{self, Advice, MapFlags, ProtFlags};

use super::slots::Bucket;

const HUGEPAGE: usize = 2 << 20;

pub struct Buckets {
    first: NonNull<Bucket>,
    count: usize,
    /// The mapping that the buckets lie in, or `None` if they are a leaked box.
    mapping: Option<(*mut std::ffi::c_void, usize)>,
}

// SAFETY: the memory is owned, and holds only atomics.
unsafe impl Send for Buckets {}
// SAFETY: as above.
unsafe impl Sync for Buckets {}

impl Buckets {
    /// With `reserved`, tries the reserved hugepages before transparent ones.
    pub fn new(count: usize, reserved: bool) -> io::Result<Self> {
        let bytes = count * size_of::<Bucket>();
        if bytes < HUGEPAGE / 2 {
            let boxed: Box<[Bucket]> = (0..count).map(|_| Bucket::default()).collect();
            return Ok(Self {
                first: NonNull::from(Box::leak(boxed)).cast(),
                count,
                mapping: None,
            });
        }
        let bytes = bytes.next_multiple_of(HUGEPAGE);
        let huge = reserved.then(|| map(bytes, MapFlags::HUGETLB | MapFlags::HUGE_2MB).ok());
        let (start, length) = match huge.flatten() {
            Some(start) => (start, bytes),
            None => {
                // The extra page leaves room to start on a hugepage boundary.
                let start = map(bytes + HUGEPAGE, MapFlags::empty())?;
                // SAFETY: the range was just mapped. A refusal costs only speed.
                let _ = unsafe { mm::madvise(start, bytes + HUGEPAGE, Advice::LinuxHugepage) };
                (start, bytes + HUGEPAGE)
            }
        };
        let first = NonNull::new(start.map_addr(|address| address.next_multiple_of(HUGEPAGE)));
        let first = first.ok_or(io::ErrorKind::OutOfMemory)?.cast();
        Ok(Self {
            first,
            count,
            mapping: Some((start, length)),
        })
    }
}

fn map(bytes: usize, flags: MapFlags) -> io::Result<*mut std::ffi::c_void> {
    let access = ProtFlags::READ | ProtFlags::WRITE;
    // SAFETY: the kernel chooses the address, so nothing is replaced.
    Ok(unsafe { mm::mmap_anonymous(ptr::null_mut(), bytes, access, MapFlags::PRIVATE | flags) }?)
}

impl Deref for Buckets {
    type Target = [Bucket];

    #[inline(always)]
    fn deref(&self) -> &[Bucket] {
        // SAFETY: `count` aligned buckets are there until drop, and all zeros is an empty bucket.
        unsafe { std::slice::from_raw_parts(self.first.as_ptr(), self.count) }
    }
}

impl Drop for Buckets {
    fn drop(&mut self) {
        match self.mapping {
            // SAFETY: this is the whole mapping, and nothing borrows it any more.
            Some((start, length)) => _ = unsafe { mm::munmap(start, length) },
            None => {
                let boxed = ptr::slice_from_raw_parts_mut(self.first.as_ptr(), self.count);
                // SAFETY: this is the box that `new` leaked.
                drop(unsafe { Box::from_raw(boxed) });
            }
        }
    }
}

/// Starts loading the cache line at `address`.
#[inline(always)]
pub fn prefetch<T>(address: *const T) {
    // SAFETY: a prefetch changes nothing and cannot fault, whatever the address.
    unsafe { _mm_prefetch::<_MM_HINT_T0>(address.cast()) }
}

/// The same into the second-level cache, which can have more loads under way.
#[inline(always)]
pub(super) fn prefetch_far<T>(address: *const T) {
    // SAFETY: as above.
    unsafe { _mm_prefetch::<_MM_HINT_T1>(address.cast()) }
}
