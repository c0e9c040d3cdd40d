//! How long a worker with nothing to do may sleep.

use std::time::Duration;

use serde::{Deserialize, Serialize};

/// A worker that its ports can wake spins only long enough to catch an answer.
const SPIN_IF_WAKEABLE: Duration = Duration::from_micros(20);
const SPIN: Duration = Duration::from_micros(200);
const LONGEST_NAP: Duration = Duration::from_millis(2);

/// What a worker does when no frames arrive.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Idle {
    #[default]
    Sleep,
    /// Keeps its core busy, for the lowest latency.
    Poll,
}

impl Idle {
    /// The longest sleep after so long without work, or `None` to go on polling. Unless all ports
    /// can wake the worker, it takes naps that are a small part of the silence so far.
    #[inline]
    pub(super) fn rest(self, silence: Duration, is_wakeable: bool) -> Option<Duration> {
        match self {
            Self::Poll => None,
            Self::Sleep if is_wakeable => (silence >= SPIN_IF_WAKEABLE).then_some(Duration::MAX),
            Self::Sleep => (silence >= SPIN).then(|| (silence / 4).min(LONGEST_NAP)),
        }
    }
}
