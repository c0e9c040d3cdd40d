//! Tells the control core of hosts that turn up on edge ports, once it has asked to be told.

use crossbeam::queue::ArrayQueue;

use super::Bridge;
use crate::{Host, Time};

/// The most hosts that wait for the control core. Later ones are left out.
const QUEUE: usize = 16_384;

impl Bridge {
    /// The first call also notes the hosts that are there already.
    pub fn watch_edge_hosts(&self, now: Time) {
        if self.edge_hosts.get().is_none() {
            self.edge_hosts
                .get_or_init(|| ArrayQueue::new(QUEUE.min(self.capacity())));
            let local = self
                .entries(now)
                .filter(|entry| !self.mode(entry.port).is_core());
            local.for_each(|entry| self.note_edge_host(entry.host));
        }
    }

    #[inline]
    pub fn note_edge_host(&self, host: Host) {
        if let Some(queue) = self.edge_hosts.get() {
            let _ = queue.push(host);
        }
    }

    /// The host may have gone again.
    pub fn poll_edge_host(&self) -> Option<Host> {
        self.edge_hosts.get()?.pop()
    }
}
