//! The destinations whose frames have lately been too long for their routes.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::time::Duration;

use crate::hash::{GOLDEN, mix, spread};
use crate::port_id::PerPort;
use crate::{Host, PortId, Time};

/// Between tries for a destination, which hold up its short frames too.
const DETOUR_PAUSE: Duration = Duration::from_secs(5);
/// How long a frame's length is remembered: past other switches' tries at their own links.
const MEMORY: Duration = Duration::from_secs(30);
/// Destinations that share a place count as one.
const PLACES: usize = 1024;
const LENGTH: u64 = 0xffff;

pub struct LongFrames {
    /// The time of the last try, with the frame's payload length in its lowest bits.
    tries: Box<[AtomicU64]>,
    mtus_differ: PerPort<AtomicBool>,
}

impl Default for LongFrames {
    fn default() -> Self {
        Self {
            tries: (0..PLACES).map(|_| AtomicU64::new(0)).collect(),
            mtus_differ: PerPort::default(),
        }
    }
}

impl LongFrames {
    pub fn set_mtus_differ(&self, port: PortId, differ: bool) {
        self.mtus_differ[port].store(differ, Relaxed);
    }

    pub(super) fn mtus_differ(&self, port: PortId) -> bool {
        self.mtus_differ[port].load(Relaxed)
    }

    /// The MTU that a route to the host should have, if its frames have shown a need.
    pub fn needed_mtu(&self, host: Host, now: Time) -> Option<u16> {
        let word = self.place(host).load(Acquire);
        (word != 0 && now - Time::from_nanos(word) < MEMORY).then_some(word as u16)
    }

    /// Notes a frame that is too long, unless the last try is too recent.
    pub fn start_try(&self, host: Host, length: u16, now: Time) -> bool {
        let (place, new) = (
            self.place(host),
            now.as_nanos() & !LENGTH | u64::from(length),
        );
        let old = place.load(Relaxed);
        (old == 0 || now - Time::from_nanos(old) >= DETOUR_PAUSE)
            && place.compare_exchange(old, new, AcqRel, Relaxed).is_ok()
    }

    fn place(&self, host: Host) -> &AtomicU64 {
        &self.tries[spread(mix(host.0, GOLDEN).wrapping_mul(GOLDEN), PLACES as u64)]
    }
}
