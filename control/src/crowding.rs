//! Tells when a port is so busy that its receive queue may have dropped a neighbour's keepalives.
//!
//! Such traffic shows that the link works, so hosts that fill a link cannot fake its failure.

use std::time::Duration;

use swerve_dataplane::{Bridge, PortId, Time};

/// Frames a second. Below this, every worker keeps up.
const BUSY_RATE: u64 = 10_000;
const LEAST_FRAMES: u64 = 32;
/// How long data alone can keep a neighbour. After that it may come from something else.
pub(crate) const LONGEST_UNHEARD: Duration = Duration::from_secs(10);

#[derive(Default)]
pub(crate) struct Crowding {
    /// When the port's received frames were last counted, and the count.
    counted: (Time, u64),
    heard: Option<Time>,
}

impl Crowding {
    pub fn note_keepalive(&mut self, now: Time) {
        self.heard = Some(now);
    }

    /// Call it about once in each of the neighbour's `interval`s. If the port has been busy since
    /// the last call, it gives the time until which the neighbour counts as alive. That is only
    /// until just after the next call, so a link that dies under load is given up no later.
    pub fn excuse(
        &mut self,
        bridge: &Bridge,
        port: PortId,
        now: Time,
        interval: Duration,
    ) -> Option<Time> {
        let frames = bridge.counters().sum(port, |port| &port.rx_frames);
        let (since, before) = std::mem::replace(&mut self.counted, (now, frames));
        let enough = (now - since).as_micros() as u64 * BUSY_RATE / 1_000_000;
        let is_recent = self
            .heard
            .is_some_and(|heard| now - heard < LONGEST_UNHEARD);
        (is_recent && frames - before >= enough.max(LEAST_FRAMES)).then(|| now + interval * 5 / 4)
    }
}
