//! The `[dpdk]` section.

use std::ops::RangeInclusive;

use serde::Serialize;
use swerve_dataplane::runtime::engine::{BUFFERS_RANGE, Hugepages, Idle, MAX_WORKERS};

use crate::schema::error::{Checked, require, within};
use crate::schema::reader::{FromToml, Node};
use crate::schema::values::keyword;

/// What a `cpu_set_t` can name.
const CORE_RANGE: RangeInclusive<usize> = 0..=1023;

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Dpdk {
    pub control_core: Option<usize>,
    /// The core of each worker. With none, there is one worker that is not pinned.
    pub workers: Vec<usize>,
    pub hugepages: Hugepages,
    pub idle: Idle,
    /// Without a number, enough for every queue.
    pub buffers: Option<u32>,
    pub eal_args: Vec<String>,
}

impl Dpdk {
    pub(super) fn check(&self) -> Checked {
        within("dpdk.control_core", self.control_core, CORE_RANGE)?;
        require(self.workers.len() <= MAX_WORKERS, "dpdk.workers", || {
            format!("there are too many workers; list at most {MAX_WORKERS} cores")
        })?;
        for (index, core) in self.workers.iter().enumerate() {
            let key = format!("dpdk.workers[{index}]");
            within(&key, *core, CORE_RANGE)?;
            require(!self.workers[..index].contains(core), &key, || {
                format!("core {core} is listed twice; give each worker its own")
            })?;
        }
        within("dpdk.buffers", self.buffers, BUFFERS_RANGE)
    }
}

impl FromToml for Hugepages {
    fn read(node: &Node) -> Checked<Self> {
        keyword(node, &["auto", "require", "off"])
    }
}

impl FromToml for Idle {
    fn read(node: &Node) -> Checked<Self> {
        keyword(node, &["sleep", "poll"])
    }
}

impl FromToml for Dpdk {
    fn read(node: &Node) -> Checked<Self> {
        let table = node.table()?;
        // A lone number might as well be meant as a count of workers.
        if let Some(workers) = table.node("workers").filter(|node| !node.value.is_array()) {
            return Err(workers.is_not("a list of cores", "[2, 3] for workers on cores 2 and 3"));
        }
        let mut dpdk = Self::default();
        table.set("control_core", &mut dpdk.control_core)?;
        table.set("workers", &mut dpdk.workers)?;
        table.set("hugepages", &mut dpdk.hugepages)?;
        table.set("idle", &mut dpdk.idle)?;
        table.set("buffers", &mut dpdk.buffers)?;
        table.set("eal_args", &mut dpdk.eal_args)?;
        Ok(dpdk)
    }
}
