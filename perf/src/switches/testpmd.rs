//! dpdk-testpmd, passing frames between pairs of ports unread: the cost of the ports alone.

use std::path::PathBuf;

use super::{devices, eal_options};
use crate::error::Result;
use crate::plan::{Plan, Switch};
use crate::process::{Process, Scratch};

/// Fixed, so that ratios to testpmd compare between releases.
const BURST: usize = 64;

pub fn program() -> Result<PathBuf> {
    Switch::Testpmd.require(&["dpdk-testpmd"], "dpdk-dev")
}

pub fn start(plan: &Plan, scratch: &Scratch, ports: usize) -> Result<Process> {
    let (control, worker) = (plan.cores.control, plan.cores.worker);
    let mut command = scratch.command(program()?);
    command
        .args(eal_options(plan.hugepages))
        .arg(format!("--lcores=0@{control},1@{worker}"))
        .args(devices(scratch, ports).map(|device| format!("--vdev={device}")))
        // The odd port is paired with itself, so it is polled as the other switches poll it.
        .args(["--", "--forward-mode=io", "--port-topology=paired"])
        .arg(format!("--burst={BURST}"))
        .args(["--total-num-mbufs=16384", "--no-mlockall"])
        .args(["--disable-link-check", "--no-lsc-interrupt"]);
    scratch.spawn("dpdk-testpmd", &mut command)
}
