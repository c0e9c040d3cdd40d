//! A pool of mbufs, which may grow, and lasts until the process ends.

use std::ffi::CStr;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::{Mutex, PoisonError};

use arrayvec::ArrayVec;

use crate::error::{c_string, check};
use crate::{Eal, Error, Mbuf, mbuf, quietly, sys};

const HEADROOM: u16 = sys::RTE_PKTMBUF_HEADROOM as u16;

#[derive(Clone, Copy, Debug)]
pub struct PoolConfig {
    pub buffers: u32,
    /// The longest frame that one buffer holds, besides its headroom.
    pub frame_room: u16,
    /// Buffers that each registered thread keeps to itself; it may hold half as many again.
    pub cache: u32,
    /// The NUMA node, or any.
    pub node: Option<u32>,
}

impl PoolConfig {
    /// An upper bound on the pool's memory, in bytes.
    pub fn memory(&self) -> u64 {
        // The mbuf, the pool's header and free list, and padding that spreads memory channels.
        const OVERHEAD: u64 = 128 + 64 + 64 + 256;
        const CACHES: u64 = 2 << 20;
        let each = u64::from(self.frame_room) + u64::from(HEADROOM) + OVERHEAD;
        u64::from(self.buffers) * each + CACHES
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Pool {
    pub(crate) raw: NonNull<sys::rte_mempool>,
    config: PoolConfig,
}

// SAFETY: the pool is never freed, and was made for many producers and consumers.
unsafe impl Send for Pool {}
// SAFETY: as above.
unsafe impl Sync for Pool {}

impl Pool {
    pub fn new(eal: Eal, config: PoolConfig) -> Result<Self, Error> {
        Self::growable(eal, config, config.buffers)
    }

    /// A pool that can grow to `most` buffers. Room for each costs 16 bytes from the start.
    pub fn growable(_: Eal, config: PoolConfig, most: u32) -> Result<Self, Error> {
        const ACTION: &str = "make a buffer pool";
        static MADE: AtomicU32 = AtomicU32::new(0);

        let name = format!("pool{}", MADE.fetch_add(1, Ordering::Relaxed));
        let name = c_string(ACTION, &name)?;
        let room = config.frame_room.checked_add(HEADROOM);
        let room = room.ok_or_else(|| Error::new(ACTION, libc::EINVAL))?;
        let cache = config.cache.min(sys::RTE_MEMPOOL_CACHE_MAX_SIZE);
        let node = config.node.map_or(-1, u32::cast_signed);
        let create = |backing: &CStr| {
            let (name, backing) = (name.as_ptr(), backing.as_ptr());
            // SAFETY: the EAL is running, and DPDK copies the strings.
            let raw = unsafe { sys::swerve_pool_create(name, most, cache, room, node, backing) };
            NonNull::new(raw).ok_or_else(|| Error::last(ACTION))
        };
        // With DPDK's default ring, a thread that is preempted inside the pool stops all others.
        // The lock-free stack never does; the relaxed ring, which every DPDK has, seldom.
        let raw = quietly(|| create(c"lf_stack")).or_else(|_| create(c"ring_mt_rts"))?;
        let pool = Self { raw, config };
        pool.grow_to(config.buffers).inspect_err(|_| {
            // SAFETY: nobody else knows of the pool.
            unsafe { sys::rte_mempool_free(raw.as_ptr()) };
        })?;
        Ok(pool)
    }

    /// Adds buffers while the pool is in use. After a failure it keeps those that it did get.
    pub fn grow_to(&self, buffers: u32) -> Result<(), Error> {
        const ACTION: &str = "fill a buffer pool";
        static GROWING: Mutex<()> = Mutex::new(());

        let _growing = GROWING.lock().unwrap_or_else(PoisonError::into_inner);
        let missing = buffers.saturating_sub(self.size());
        // SAFETY: the pool is live, and grows on one thread at a time.
        check(ACTION, unsafe {
            sys::swerve_pool_grow(self.raw.as_ptr(), missing)
        })?;
        match self.size() >= buffers {
            true => Ok(()),
            false => Err(Error::new(ACTION, libc::ENOSPC)),
        }
    }

    /// As it was made.
    pub fn config(&self) -> PoolConfig {
        self.config
    }

    /// How many buffers it has now.
    pub fn size(&self) -> u32 {
        // SAFETY: the pool is never freed.
        unsafe { sys::swerve_pool_size(self.raw.as_ptr()) }
    }

    /// Buffers that are neither free nor cached. Too slow to ask for each frame.
    pub fn in_use(&self) -> u32 {
        // SAFETY: the pool is never freed.
        let free = unsafe { sys::rte_mempool_avail_count(self.raw.as_ptr()) };
        self.size().saturating_sub(free)
    }

    /// An empty frame, or `None` if no buffer is free.
    #[inline]
    pub fn alloc(&self) -> Option<Mbuf> {
        // SAFETY: the pool is never freed.
        unsafe { mbuf::alloc(self.raw.as_ptr()) }
    }

    /// A copy of `frame`, or `None` if no buffer is free or it does not fit.
    #[inline]
    pub fn copy_of(&self, frame: &[u8]) -> Option<Mbuf> {
        let mut mbuf = self.alloc()?;
        mbuf.resize(frame.len())?.copy_from_slice(frame);
        Some(mbuf)
    }

    /// Appends `count` empty frames, or none if the pool or `frames` falls short.
    #[inline]
    #[must_use]
    pub fn alloc_bulk<const N: usize>(&self, frames: &mut ArrayVec<Mbuf, N>, count: usize) -> bool {
        if count > frames.remaining_capacity() {
            return false;
        }
        // SAFETY: there is room for `count` transparent pointers, and success fills them all.
        unsafe {
            let spare = frames.as_mut_ptr().add(frames.len()).cast();
            let filled = sys::swerve_mbuf_alloc_bulk(self.raw.as_ptr(), spare, count as u32) == 0;
            if filled {
                frames.set_len(frames.len() + count);
            }
            filled
        }
    }
}
