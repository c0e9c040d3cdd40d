//! The longest ageing time among the neighbours, for which lost routes must be remembered.

use std::time::Duration;

use swerve_dataplane::Time;

/// What a hello says holds for at least this long, and at most twice: past any neighbour's silence.
const PERIOD: Duration = Duration::from_secs(60);

#[derive(Default)]
pub struct NeighbourAgeing {
    /// In seconds: the longest heard in this period, and in the one before.
    longest: [u16; 2],
    period_ends: Time,
}

impl NeighbourAgeing {
    pub fn hear(&mut self, seconds: u16) {
        self.longest[0] = self.longest[0].max(seconds);
    }

    pub fn longest(&mut self, now: Time) -> Duration {
        if now >= self.period_ends {
            (self.longest, self.period_ends) = ([0, self.longest[0]], now + PERIOD);
        }
        Duration::from_secs(self.longest[0].max(self.longest[1]).into())
    }
}
