//! What any thread may ask of a running engine.

use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use dpdk_ffi::Pool;

use super::memory::Memory;
use super::{DriverStats, Link, PortInfo};
use crate::PortId;
use crate::runtime::worker::{Hub, WorkerState};

/// The ports stay open until the last handle is dropped.
#[derive(Clone)]
pub struct EngineHandle {
    pub(super) hub: Arc<Hub>,
    facts: Arc<Facts>,
}

struct Facts {
    ports: Vec<PortInfo>,
    memory: Memory,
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
    pub(super) fn new(hub: Arc<Hub>, ports: Vec<PortInfo>, memory: Memory) -> Self {
        let facts = Arc::new(Facts {
            ports,
            memory,
            unsent: AtomicU64::new(0),
        });
        Self { hub, facts }
    }

    /// Ends the control core's current or next [`wait`](super::Engine::wait).
    pub fn wake(&self) {
        self.hub.control.ring();
    }

    /// Has every worker look for work that other threads have left for it.
    pub fn wake_workers(&self) {
        self.hub.wake_workers();
    }

    pub fn ports(&self) -> &[PortInfo] {
        &self.facts.ports
    }

    pub fn link(&self, port: PortId) -> Link {
        self.hub
            .ports
            .get(port.index())
            .map_or(Link::Down, |port| port.link())
    }

    pub fn driver_stats(&self, port: PortId) -> DriverStats {
        self.hub
            .ports
            .get(port.index())
            .map(|port| port.stats())
            .unwrap_or_default()
    }

    pub fn pools(&self) -> Vec<PoolUse> {
        let usage = |pool: &Pool| PoolUse {
            node: pool.config().node,
            size: pool.config().buffers,
            in_use: pool.in_use(),
        };
        self.facts.memory.pools.iter().map(usage).collect()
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
        self.facts.memory.uses_hugepages
    }

    /// How many of the control core's frames found no buffer, or no room in a worker's queue.
    pub fn unsent(&self) -> u64 {
        self.facts.unsent.load(Relaxed)
    }

    pub(super) fn count_unsent(&self) {
        self.facts.unsent.fetch_add(1, Relaxed);
    }

    pub(super) fn buffer_for(&self, frame: &[u8]) -> Option<dpdk_ffi::Mbuf> {
        self.facts
            .memory
            .pools
            .iter()
            .find_map(|pool| pool.copy_of(frame))
    }
}
