//! Whether a worker believes a hello on which it would close a port.
//!
//! With a key, a worker can tell a forged hello but not a replayed one. So it leaves the matter to
//! the control core for as long as that runs.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use arc_swap::ArcSwapOption;

use crate::port_id::PerPort;
use crate::{PortId, Time};

/// A control core that is this late is held up. The neighbour listens for over twice as long.
const HELD_UP: Duration = Duration::from_millis(100);

/// Whether a control frame is authentic. Workers call it, so it must not wait or allocate.
pub type SealCheck = Box<dyn Fn(&[u8]) -> bool + Send + Sync>;

#[derive(Default)]
pub struct Farewells {
    check: ArcSwapOption<SealCheck>,
    /// For each port, by when the control core should have attended to it.
    due: PerPort<AtomicU64>,
}

impl Farewells {
    /// Without a check, every hello is believed.
    pub fn require(&self, check: Option<SealCheck>) {
        self.check.store(check.map(Arc::new));
    }

    /// The control core has attended to the port, and will again by `next`.
    pub fn note_visit(&self, port: PortId, next: Time) {
        self.due[port].store(next.as_nanos(), Relaxed);
    }

    #[cold]
    pub(super) fn obeys(&self, port: PortId, frame: &[u8], now: Time) -> bool {
        self.check.load().as_ref().is_none_or(|is_authentic| {
            let due = Time::from_nanos(self.due[port].fetch_min(now.as_nanos(), Relaxed));
            now - due >= HELD_UP && is_authentic(frame)
        })
    }
}
