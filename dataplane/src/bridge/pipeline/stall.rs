//! Which ports may still hold frames that arrived while this worker was not running.

use crate::port_id::PerPort;
use crate::{PortId, PortSet};

/// No receive queue holds more, so after this many frames those from a stall have gone.
const LONGEST_QUEUE: u16 = 8192;

/// By port: how many more frames may have waited out a stall.
#[derive(Default)]
pub(super) struct Stalls(PerPort<u16>);

impl Stalls {
    /// Floods now queued on these ports may be older than the other switches' locks.
    pub fn stalled(&mut self, ports: PortSet) {
        ports.iter().for_each(|port| self.0[port] = LONGEST_QUEUE);
    }

    #[inline]
    pub fn received(&mut self, port: PortId, frames: usize) {
        self.0[port] = self.0[port].saturating_sub(frames as u16);
    }

    #[inline]
    pub fn drained(&mut self, port: PortId) {
        self.0[port] = 0;
    }

    #[inline]
    pub fn is_stale(&self, port: PortId) -> bool {
        self.0[port] > 0
    }
}
