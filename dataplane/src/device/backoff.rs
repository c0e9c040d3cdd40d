//! Spaces out a costly check for as long as it keeps finding nothing.

use std::time::{Duration, Instant};

pub(super) struct Backoff {
    pause: Duration,
    not_before: Instant,
}

impl Backoff {
    pub fn starting_now(pause: Duration) -> Self {
        Self {
            pause,
            not_before: Instant::now() + pause,
        }
    }

    /// The result of `check`, or false without asking if it was false less than a pause ago.
    pub fn confirms(&mut self, check: impl FnOnce() -> bool) -> bool {
        if Instant::now() < self.not_before {
            return false;
        }
        let confirmed = check();
        if !confirmed {
            *self = Self::starting_now(self.pause);
        }
        confirmed
    }
}

impl Default for Backoff {
    /// For a worker's questions about a link.
    fn default() -> Self {
        Self {
            pause: Duration::from_millis(1),
            not_before: Instant::now(),
        }
    }
}
