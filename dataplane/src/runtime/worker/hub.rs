//! What the workers, the control core and the threads that tend devices share.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use crossbeam::utils::CachePadded;
use dpdk_ffi::{Mbuf, Pool};

use super::punted::{Diverted, Punted};
use super::slot::Slot;
use super::waker::Waker;
use super::wiring::{Rewiring, Wiring};
use crate::counters::Counter;
use crate::port_id::PerPort;
use crate::queue::{Queue, WorkerQueues};
use crate::{MAX_PORTS, PortId, Report, device};

/// For each worker. Reports have queues of their own, so that hosts cannot crowd out protocol frames.
const REPORT_QUEUE: usize = 4096;

pub(crate) struct Hub {
    pub slots: PerPort<Slot>,
    /// The smallest buffers first.
    pub pools: ArcSwap<Vec<Pool>>,
    pub workers: Vec<WorkerState>,
    pub punted: Punted<Mbuf>,
    pub reports: WorkerQueues<Report>,
    pub diverted: Diverted<Mbuf>,
    pub control: Waker,
    /// Wakes the thread that watches links.
    pub link_watcher: Waker,
    pub links_changed: AtomicBool,
    pub stopping: CachePadded<AtomicBool>,
}

pub(crate) struct WorkerState {
    pub core: Option<usize>,
    pub waker: Waker,
    /// One at a time: the worker answers each with what it has given up.
    pub rewirings: Queue<Rewiring>,
    pub unwired: Queue<Vec<Wiring>>,
    pub busy_nanos: Counter,
    pub asleep_nanos: Counter,
    pub rounds: Counter,
}

impl Hub {
    pub fn new(cores: &[Option<usize>]) -> io::Result<Self> {
        let worker = |core: &Option<usize>| {
            Ok(WorkerState {
                core: *core,
                waker: Waker::new()?,
                rewirings: Queue::new(1),
                unwired: Queue::new(1),
                busy_nanos: Counter::default(),
                asleep_nanos: Counter::default(),
                rounds: Counter::default(),
            })
        };
        Ok(Self {
            slots: PerPort::default(),
            pools: ArcSwap::default(),
            workers: cores.iter().map(worker).collect::<io::Result<_>>()?,
            punted: Punted::new(cores.len()),
            reports: WorkerQueues::new(cores.len(), REPORT_QUEUE),
            diverted: Diverted::new(cores.len()),
            control: Waker::new()?,
            link_watcher: Waker::new()?,
            links_changed: AtomicBool::new(true),
            stopping: CachePadded::default(),
        })
    }

    pub fn ports(&self) -> impl Iterator<Item = (PortId, &Slot)> {
        let slots = PortId::all(MAX_PORTS).map(|port| (port, &self.slots[port]));
        slots.filter(|(_, slot)| slot.is_occupied.load(Ordering::Acquire))
    }

    /// A copy of `frame` in the smallest free buffer that holds it.
    pub fn buffer_for(&self, frame: &[u8]) -> Option<Mbuf> {
        let pools = self.pools.load();
        let fits = |pool: &&Pool| frame.len() <= pool.config().frame_room.into();
        pools
            .iter()
            .filter(fits)
            .find_map(|pool| pool.copy_of(frame))
    }

    pub fn announce_link_change(&self) {
        self.links_changed.store(true, Ordering::Release);
        self.control.wake();
    }

    pub fn wake_workers(&self) {
        self.workers.iter().for_each(|worker| worker.waker.wake());
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

impl Drop for Hub {
    fn drop(&mut self) {
        // Queues that no worker has taken would keep their devices open.
        self.workers.clear();
        device::close_all(PortId::all(MAX_PORTS).filter_map(|port| self.slots[port].take()));
    }
}
