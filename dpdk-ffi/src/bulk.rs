//! Fills and frees whole bursts of mbufs, touching only the first cache line of each.

use std::arch::x86_64::{__m128i, _mm_set_epi32, _mm_set_epi64x};
use std::{ptr, slice};

use arrayvec::ArrayVec;

use crate::{Mbuf, Pool, sys};

const HEADROOM: usize = sys::RTE_PKTMBUF_HEADROOM as usize;
/// From an mbuf to its frame. Our pools have no private area.
const DATA: usize = sys::SWERVE_MBUF_SIZE as usize + HEADROOM;
const REARM: usize = sys::SWERVE_MBUF_DATA_OFF as usize;

// The 32 bytes that `rearm` writes, which DPDK keeps together for its vector drivers. A hash ends them.
const _: () = {
    let first = sys::SWERVE_MBUF_DATA_OFF;
    assert!(first.is_multiple_of(16) && sys::SWERVE_MBUF_HASH == first + 28);
    assert!(sys::SWERVE_MBUF_REFCNT == first + 2 && sys::SWERVE_MBUF_NB_SEGS == first + 4);
    assert!(sys::SWERVE_MBUF_PORT == first + 6 && sys::SWERVE_MBUF_OL_FLAGS == first + 8);
    assert!(sys::SWERVE_MBUF_PACKET_TYPE == first + 16 && sys::SWERVE_MBUF_PKT_LEN == first + 20);
    assert!(sys::SWERVE_MBUF_DATA_LEN == first + 24 && sys::SWERVE_MBUF_VLAN_TCI == first + 26);
};

impl Pool {
    /// Appends up to `count` frames. `write` gets each buffer's room and returns the frame's
    /// length, or `None` to stop. False, with nothing done, if the pool or `frames` falls short.
    ///
    /// # Panics
    /// If a length exceeds the room.
    #[inline(always)]
    #[must_use]
    pub fn fill<const N: usize>(
        &self,
        frames: &mut ArrayVec<Mbuf, N>,
        count: usize,
        mut write: impl FnMut(&mut [u8]) -> Option<usize>,
    ) -> bool {
        let (pool, before) = (self.raw.as_ptr(), frames.len());
        let room = usize::from(self.config().frame_room);
        let spare: *mut *mut sys::rte_mbuf = frames.as_mut_ptr().wrapping_add(before).cast();
        // SAFETY: the pool is never freed, and `spare` has room for `count` pointers.
        if count > N - before || !unsafe { sys::swerve_mbufs_take(pool, spare, count as u32) } {
            return false;
        }
        let mut filled = 0;
        while filled < count {
            // SAFETY: that many were taken, and each has `room` bytes that are ours alone.
            let (mbuf, bytes) = unsafe {
                let mbuf = spare.add(filled).read().cast::<u8>();
                (mbuf, slice::from_raw_parts_mut(mbuf.add(DATA), room))
            };
            let Some(len) = write(bytes) else {
                break;
            };
            assert!(len <= room, "a frame is longer than its buffer");
            // SAFETY: the mbuf is ours, and holds `len` bytes.
            unsafe { rearm(mbuf, len as i32) };
            filled += 1;
        }
        // SAFETY: the first `filled` are frames now, and the others are as the pool gave them.
        unsafe {
            frames.set_len(before + filled);
            if filled < count {
                sys::swerve_mbufs_put(pool, spare.add(filled), (count - filled) as u32);
            }
        }
        true
    }
}

/// One owner, one segment, no port, no offload and no tag.
///
/// # Safety
/// `mbuf` must have just left a pool, and have room for `len` bytes.
#[inline(always)]
unsafe fn rearm(mbuf: *mut u8, len: i32) {
    const FRESH: u64 = HEADROOM as u64 | 1 << 16 | 1 << 32 | 0xffff << 48;
    // SAFETY: the layout is asserted above.
    unsafe {
        mbuf.add(REARM)
            .cast::<__m128i>()
            .write(_mm_set_epi64x(0, FRESH as i64));
        mbuf.add(REARM + 16)
            .cast::<__m128i>()
            .write(_mm_set_epi32(0, len, len, 0));
    }
}

/// Frees the first `count` frames, or all if there are fewer.
#[inline]
pub fn free_front<const N: usize>(frames: &mut ArrayVec<Mbuf, N>, count: usize) {
    let (count, first) = (count.min(frames.len()), frames.as_mut_ptr());
    let left = frames.len() - count;
    // SAFETY: `Mbuf` is a transparent pointer, and the rest move over the freed without a drop.
    unsafe {
        sys::swerve_mbufs_free(first.cast(), count as u32);
        if left > 0 {
            ptr::copy(first.add(count), first, left);
        }
        frames.set_len(left);
    }
}

/// Empties `frames`, faster than dropping them one by one.
#[inline]
pub fn free_bulk<const N: usize>(frames: &mut ArrayVec<Mbuf, N>) {
    free_front(frames, N);
}
