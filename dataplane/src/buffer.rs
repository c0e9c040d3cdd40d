//! What the pipeline needs of a frame's memory, and a heap version for the simulator and tests.

use std::sync::Arc;

use arrayvec::ArrayVec;

/// The most frames that are received, decided or sent together.
pub const BURST: usize = 256;

pub type Burst<B> = ArrayVec<B, BURST>;

/// Some frames of a burst, by their places in it.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Places([u64; BURST.div_ceil(64)]);

impl Places {
    #[inline]
    pub fn insert(&mut self, place: usize) {
        self.0[place / 64] |= 1 << (place % 64);
    }

    #[inline]
    pub fn contains(&self, place: usize) -> bool {
        self.0[place / 64] >> (place % 64) & 1 != 0
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        *self == Self::default()
    }
}

/// One whole frame, without its checksum, in contiguous memory. Dropping it frees it.
pub trait Buffer: Sized {
    /// Whether such frames never reach a real port.
    #[doc(hidden)]
    const IS_SIMULATED: bool = false;

    fn bytes(&self) -> &[u8];

    /// `None` while the memory is shared.
    fn bytes_mut(&mut self) -> Option<&mut [u8]>;

    /// Adds `count` bytes of any value in front. False if there is no room or the memory is shared.
    #[must_use]
    fn grow_front(&mut self, count: usize) -> bool;

    /// Removes `count` bytes from the front. False if there are fewer or the memory is shared.
    #[must_use]
    fn shrink_front(&mut self, count: usize) -> bool;

    /// Another owner of the same memory, which is read-only until only one is left.
    fn share(&self) -> Self;

    /// `count` more owners, which may be cheaper to make together.
    #[inline]
    fn shares(&self, count: usize) -> impl Iterator<Item = Self> {
        (0..count).map(|_| self.share())
    }

    /// A private copy, or `None` if no buffer is free.
    fn copy(&self) -> Option<Self>;
}

/// A frame on the heap. Like an mbuf, it has limited headroom and cannot be cloned.
#[derive(Debug)]
pub struct HeapBuffer {
    memory: Arc<[u8]>,
    start: usize,
}

impl HeapBuffer {
    const HEADROOM: usize = 48;

    pub fn new(frame: &[u8]) -> Self {
        let memory = [&[0; Self::HEADROOM], frame].concat().into();
        Self {
            memory,
            start: Self::HEADROOM,
        }
    }

    fn move_start(&mut self, start: Option<usize>) -> bool {
        let private = Arc::get_mut(&mut self.memory).is_some();
        let start = start.filter(|start| private && *start <= self.memory.len());
        self.start = start.unwrap_or(self.start);
        start.is_some()
    }
}

impl Buffer for HeapBuffer {
    const IS_SIMULATED: bool = true;

    #[inline]
    fn bytes(&self) -> &[u8] {
        &self.memory[self.start..]
    }

    fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        Arc::get_mut(&mut self.memory).map(|memory| &mut memory[self.start..])
    }

    fn grow_front(&mut self, count: usize) -> bool {
        self.move_start(self.start.checked_sub(count))
    }

    fn shrink_front(&mut self, count: usize) -> bool {
        self.move_start(self.start.checked_add(count))
    }

    fn share(&self) -> Self {
        Self {
            memory: Arc::clone(&self.memory),
            start: self.start,
        }
    }

    fn copy(&self) -> Option<Self> {
        Some(Self::new(self.bytes()))
    }
}
