//! A moment that a later run can measure from, even if someone sets the clock.

use std::sync::LazyLock;
use std::time::{Duration, SystemTime};

use rustix::time::{ClockId, clock_gettime};

/// Less than this is drift, or the time between reading two clocks.
const STEP_MILLIS: u64 = 2000;
const UNKNOWN_BOOT: u64 = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub boot: u64,
    pub boot_millis: u64,
    pub wall_millis: u64,
}

impl Stamp {
    pub fn now() -> Self {
        static BOOT: LazyLock<Option<u64>> = LazyLock::new(|| {
            let id = std::fs::read_to_string("/proc/sys/kernel/random/boot_id").ok()?;
            u64::from_str_radix(id.replace('-', "").get(..16)?, 16).ok()
        });
        let since_boot = Duration::try_from(clock_gettime(ClockId::Boottime)).unwrap_or_default();
        let since_1970 = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
        Self {
            boot: BOOT.unwrap_or(UNKNOWN_BOOT),
            boot_millis: since_boot.as_millis() as u64,
            wall_millis: since_1970.as_millis() as u64,
        }
    }

    /// The wall clock counts only across a reboot, and never gives time back.
    pub fn since(self, earlier: Self) -> Duration {
        Duration::from_millis(
            match self.boot == earlier.boot && self.boot != UNKNOWN_BOOT {
                true => self.boot_millis.saturating_sub(earlier.boot_millis),
                false => self.wall_millis.saturating_sub(earlier.wall_millis),
            },
        )
    }

    /// Whether the wall clock has been set since `earlier`, a stamp of this run.
    pub fn has_stepped_since(self, earlier: Self) -> bool {
        (self.wall_millis + earlier.boot_millis).abs_diff(earlier.wall_millis + self.boot_millis)
            > STEP_MILLIS
    }
}
