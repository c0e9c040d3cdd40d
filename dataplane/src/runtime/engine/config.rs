//! What an engine is asked to run on.

use std::ops::RangeInclusive;

use serde::{Deserialize, Serialize};

use crate::PortId;
use crate::device::PortSpec;
use crate::runtime::worker::Idle;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum Hugepages {
    /// Hugepages if enough are free, and ordinary memory if not.
    #[default]
    Auto,
    Require,
    Off,
}

/// A bridge port's device.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortPlan {
    pub id: PortId,
    pub spec: PortSpec,
    /// Whether the switch does without the device until it appears.
    pub optional: bool,
}

/// The most workers that one switch can have.
pub const MAX_WORKERS: usize = 64;
/// The sizes that a pool can be given.
pub const BUFFERS_RANGE: RangeInclusive<u32> = 256..=1 << 24;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct EngineConfig {
    pub ports: Vec<PortSpec>,
    /// The core of each worker. With none, there is one worker, which is not pinned.
    pub workers: Vec<usize>,
    pub hugepages: Hugepages,
    pub idle: Idle,
    /// Passed to DPDK after the engine's own options.
    pub eal_args: Vec<String>,
    /// The size of each pool. By default, enough to fill every queue at once, as ports are added.
    pub buffers: Option<u32>,
    /// The most buffers that one pipeline holds: [`Pipeline::max_held`](crate::Pipeline::max_held).
    pub held: usize,
}

impl EngineConfig {
    pub fn worker_count(&self) -> usize {
        self.workers.len().max(1)
    }

    pub(super) fn cores(&self) -> Vec<Option<usize>> {
        (0..self.worker_count())
            .map(|worker| self.workers.get(worker).copied())
            .collect()
    }
}
