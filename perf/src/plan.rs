//! How one run of the benchmark measures, whatever the case.

use std::path::PathBuf;
use std::time::Duration;

use clap::ValueEnum;

use crate::machine::Cores;

#[derive(Clone, Copy, Debug, PartialEq, Eq, ValueEnum, strum::IntoStaticStr)]
#[strum(serialize_all = "lowercase")]
pub enum Switch {
    /// This program's `run` command
    Swerve,
    /// dpdk-testpmd's io forwarding, which looks nothing up
    Testpmd,
    /// Open vSwitch with DPDK and the NORMAL action
    Ovs,
    /// VPP as a bridge domain; needs --vpp
    Vpp,
}

/// The subject that stands for `--baseline`.
pub const BASELINE: &str = "baseline";

#[derive(Clone)]
pub struct Plan {
    pub rounds: u32,
    /// The length of one measurement.
    pub span: Duration,
    pub cores: Cores,
    pub hugepages: bool,
    pub switches: Vec<Switch>,
    /// The Swerve binary to measure.
    pub program: PathBuf,
    /// VPP's binary, if it takes part.
    pub vpp: Option<PathBuf>,
    /// The same plan, for another binary to compare it with.
    pub baseline: Option<Box<Plan>>,
}

impl Plan {
    /// Load that goes before a measurement, to fill the caches.
    pub fn warm_up(&self) -> Duration {
        (self.span / 4).min(Duration::from_secs(1))
    }
}
