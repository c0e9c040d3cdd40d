//! What any thread may ask of a running engine.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use dpdk_ffi::{Link, Pool};

use super::config::PortPlan;
use super::error::EngineError;
use super::ports::Ports;
use super::staging::StagedPorts;
use crate::PortId;
use crate::device::{DriverStats, PortInfo};
use crate::runtime::worker::{Hub, WorkerState};

/// The ports stay open until the last handle is dropped.
#[derive(Clone)]
pub struct EngineHandle {
    pub(super) hub: Arc<Hub>,
    facts: Arc<Facts>,
}

struct Facts {
    ports: Mutex<Ports>,
    at_start: Vec<PortInfo>,
    uses_hugepages: bool,
    unsent: AtomicU64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PoolUse {
    /// The NUMA node, if the pool is tied to one.
    pub node: Option<u32>,
    pub size: u32,
    /// Includes the buffers that a NIC keeps ready in its rings.
    pub in_use: u32,
}

/// Totals since the start. The rest of a worker's time went on polling in vain.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WorkerLoad {
    pub core: Option<usize>,
    pub busy: Duration,
    pub asleep: Duration,
}

impl EngineHandle {
    pub(super) fn new(ports: Ports, at_start: Vec<PortInfo>) -> Self {
        Self {
            hub: ports.hub.clone(),
            facts: Arc::new(Facts {
                uses_hugepages: ports.memory.uses_hugepages,
                ports: ports.into(),
                at_start,
                unsent: AtomicU64::new(0),
            }),
        }
    }

    /// Ends the control core's current or next [`wait`](super::Engine::wait).
    pub fn wake(&self) {
        self.hub.control.wake();
    }

    /// Has every worker look for work that other threads have left for it.
    pub fn wake_workers(&self) {
        self.hub.wake_workers();
    }

    /// The devices that the switch started with. [`Self::port`] tells of the present.
    pub fn ports(&self) -> &[PortInfo] {
        &self.facts.at_start
    }

    /// `None` while the slot is vacant, or its port waits for its device.
    pub fn port(&self, port: PortId) -> Option<Arc<PortInfo>> {
        self.hub.slots[port].info.load_full()
    }

    /// Opens the devices that are new among `ports`, which is all that the switch is to have, and
    /// grows the pools for them and for `held` as in [`EngineConfig`](super::EngineConfig). A device
    /// whose options change is closed and opened again. It blocks, so it is not for the control core.
    pub fn stage_ports(
        &self,
        ports: Vec<PortPlan>,
        held: usize,
    ) -> Result<StagedPorts<'_>, EngineError> {
        // An error quotes what DPDK said, which need not be logged as well.
        dpdk_ffi::quietly(|| StagedPorts::new(self.lock_ports(), ports, held))
    }

    pub fn link(&self, port: PortId) -> Link {
        self.hub.slots[port].link()
    }

    /// Rises whenever the link goes down, so that a bounce between two looks is not missed.
    pub fn link_losses(&self, port: PortId) -> u32 {
        self.hub.slots[port].link_losses()
    }

    pub fn driver_stats(&self, port: PortId) -> DriverStats {
        self.hub.slots[port].stats()
    }

    /// The smallest buffers first.
    pub fn pools(&self) -> Vec<PoolUse> {
        let usage = |pool: &Pool| PoolUse {
            node: pool.config().node,
            size: pool.size(),
            in_use: pool.in_use(),
        };
        self.hub.pools.load().iter().map(usage).collect()
    }

    pub fn workers(&self) -> Vec<WorkerLoad> {
        let load = |worker: &WorkerState| WorkerLoad {
            core: worker.core,
            busy: Duration::from_nanos(worker.busy_nanos.get()),
            asleep: Duration::from_nanos(worker.asleep_nanos.get()),
        };
        self.hub.workers.iter().map(load).collect()
    }

    pub fn uses_hugepages(&self) -> bool {
        self.facts.uses_hugepages
    }

    /// How many of the control core's frames found no buffer, or no room in a worker's queue.
    pub fn unsent(&self) -> u64 {
        self.facts.unsent.load(Relaxed)
    }

    pub(super) fn count_unsent(&self) {
        self.facts.unsent.fetch_add(1, Relaxed);
    }

    pub(super) fn lock_ports(&self) -> MutexGuard<'_, Ports> {
        self.facts
            .ports
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
