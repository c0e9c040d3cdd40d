//! How one run of the benchmark measures, whatever the case.

use std::time::Duration;

use crate::machine::Cores;
use crate::switches::Switch;

pub struct Plan {
    pub rounds: u32,
    /// The length of one measurement.
    pub span: Duration,
    pub cores: Cores,
    pub hugepages: bool,
    pub switches: Vec<Switch>,
}

impl Plan {
    /// Load that goes before a measurement, to fill the caches.
    pub fn warm_up(&self) -> Duration {
        (self.span / 4).min(Duration::from_secs(1))
    }
}
