//! A rate limit that any thread may use.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use crate::Time;

/// Allows a steady rate, and a quarter of a second's worth at once.
#[derive(Default)]
pub struct Limiter {
    /// The time up to which the allowance has been spent.
    spent_until: AtomicU64,
}

impl Limiter {
    const BURST_NANOS: u64 = 250_000_000;

    pub fn allow(&self, now: Time, per_second: u32) -> bool {
        let Some(cost) = 1_000_000_000u64.checked_div(per_second.into()) else {
            return false;
        };
        let now = now.as_nanos();
        let spend = |until: u64| (until < now + Self::BURST_NANOS).then(|| until.max(now) + cost);
        self.spent_until
            .fetch_update(Relaxed, Relaxed, spend)
            .is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn allows_a_burst_and_then_the_rate() {
        let limiter = Limiter::default();
        let allowed_at = |millis: u64| {
            let now = Time::from_nanos(millis * 1_000_000);
            (0..1000).filter(|_| limiter.allow(now, 100)).count()
        };
        assert_eq!(allowed_at(0), 25);
        assert_eq!((1..=1000).map(allowed_at).sum::<usize>(), 100);
        assert_eq!(allowed_at(60_000), 25);
        assert!(!limiter.allow(Time::from_nanos(u64::MAX / 2), 0));
    }
}
