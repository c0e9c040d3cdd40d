//! DPDK's buffers, as the pipeline sees them.

use dpdk_ffi::Mbuf;

use crate::Buffer;

impl Buffer for Mbuf {
    #[inline]
    fn bytes(&self) -> &[u8] {
        self.bytes()
    }

    #[inline]
    fn bytes_mut(&mut self) -> Option<&mut [u8]> {
        self.bytes_mut()
    }

    #[inline]
    fn grow_front(&mut self, count: usize) -> bool {
        self.grow_front(count)
    }

    #[inline]
    fn shrink_front(&mut self, count: usize) -> bool {
        self.shrink_front(count)
    }

    #[inline]
    fn share(&self) -> Self {
        self.share()
    }

    #[inline]
    fn shares(&self, count: usize) -> impl Iterator<Item = Self> {
        self.shares(count)
    }

    fn copy(&self) -> Option<Self> {
        self.copy()
    }
}
