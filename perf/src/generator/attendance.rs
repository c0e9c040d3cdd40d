//! Notices when the generator loses its core, so that the switch is not blamed for that time.

use std::time::{Duration, Instant};

/// The shortest loss of the generator's core that is noticed.
pub const ABSENCE: Duration = Duration::from_micros(100);

/// Tells a turn of the loop that was slow from one in which something else had the core.
pub struct Attendance {
    start: Instant,
    ran_before: Duration,
    missed: Duration,
}

impl Attendance {
    pub fn new(start: Instant) -> Self {
        Self {
            start,
            ran_before: crate::machine::thread_time(),
            missed: Duration::ZERO,
        }
    }

    /// Whether this thread has been off its core since it last asked. Costs a system call.
    pub fn has_lapsed(&mut self) -> bool {
        let ran = crate::machine::thread_time().saturating_sub(self.ran_before);
        let missed = self.start.elapsed().saturating_sub(ran);
        missed > std::mem::replace(&mut self.missed, missed) + ABSENCE / 2
    }
}
