//! Spaces out the flushes that one port can cause, without delaying the first of a series.

use std::time::Duration;

use swerve_dataplane::Time;

/// The gap doubles while flushes keep coming.
const GAPS: [Duration; 2] = [Duration::from_millis(500), Duration::from_secs(8)];
/// A port has so many in hand, and gets one more in each period.
const BURST: u32 = 16;
const PERIOD: Duration = Duration::from_secs(30);
/// A pause that ends a series. It is longer than that between two BPDUs.
const PAUSE: Duration = Duration::from_secs(3);

#[derive(Default)]
pub struct Pacer {
    /// When the last was asked for, and when the last was allowed for.
    asked: Option<Time>,
    allowed: Time,
    gap: Duration,
    /// The time up to which the allowance has been spent.
    spent_until: Time,
}

impl Pacer {
    /// When the flush may be made. Those that are asked for until then share it.
    pub fn book(&mut self, now: Time) -> Time {
        let is_series = self
            .asked
            .replace(now)
            .is_some_and(|asked| now - asked <= PAUSE);
        if !is_series {
            self.gap = Duration::ZERO;
        }
        if self.allowed <= now {
            let owed = (self.spent_until - now).saturating_sub(PERIOD * (BURST - 1));
            self.allowed = (now + owed).max(self.allowed + self.gap);
            self.gap = (self.gap * 2).clamp(GAPS[0], GAPS[1]);
            self.spent_until = self.spent_until.max(now) + PERIOD;
        }
        self.allowed
    }

    /// For what cannot be put off: whether there is one in hand.
    pub fn spend(&mut self, now: Time) -> bool {
        let has_one = self.spent_until - now <= PERIOD * (BURST - 1);
        if has_one {
            self.spent_until = self.spent_until.max(now) + PERIOD;
        }
        has_one
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    #[test]
    fn the_first_is_at_once_and_no_rhythm_gets_more_than_the_allowance() {
        for millis in [10, 1000, 2000, 3100, 9000] {
            let (mut pacer, start) = (Pacer::default(), Time::ZERO + PERIOD);
            let asked =
                (0..600_000 / millis).map(|turn| start + Duration::from_millis(turn * millis));
            let allowed = BTreeSet::from_iter(asked.map(|now| pacer.book(now)));
            assert_eq!(allowed.first(), Some(&start));
            assert!(
                (30..=37).contains(&allowed.len()),
                "{millis}: {}",
                allowed.len()
            );
        }
    }
}
