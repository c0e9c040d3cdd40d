//! What the workers, the control core and the link watcher of one switch share.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;
use dpdk_ffi::Mbuf;

use super::Waker;
use super::punted::Punted;
use crate::Report;
use crate::counters::Counter;
use crate::device::Port;
use crate::feature::access::DIVERTED_QUEUE;

/// Reports have a queue of their own, so that hosts cannot crowd out protocol frames.
const REPORT_QUEUE: usize = 4096;

pub(crate) struct Hub {
    pub ports: Vec<Port>,
    pub workers: Vec<WorkerState>,
    pub punted: Punted<Mbuf>,
    pub reports: ArrayQueue<Report>,
    /// The access node's frames, by port, so that no port can crowd out another.
    pub diverted: Vec<ArrayQueue<Mbuf>>,
    pub control: Waker,
    pub links_changed: AtomicBool,
    pub stopping: CachePadded<AtomicBool>,
}

pub(crate) struct WorkerState {
    pub core: Option<usize>,
    pub bell: Waker,
    pub busy_nanos: Counter,
    pub asleep_nanos: Counter,
    pub rounds: Counter,
}

impl Hub {
    pub fn new(ports: Vec<Port>, cores: &[Option<usize>]) -> io::Result<Self> {
        let worker = |core: &Option<usize>| {
            Ok(WorkerState {
                core: *core,
                bell: Waker::new()?,
                busy_nanos: Counter::default(),
                asleep_nanos: Counter::default(),
                rounds: Counter::default(),
            })
        };
        Ok(Self {
            diverted: ports
                .iter()
                .map(|_| ArrayQueue::new(DIVERTED_QUEUE))
                .collect(),
            punted: Punted::new(ports.len()),
            ports,
            workers: cores.iter().map(worker).collect::<io::Result<_>>()?,
            reports: ArrayQueue::new(REPORT_QUEUE),
            control: Waker::new()?,
            links_changed: AtomicBool::new(true),
            stopping: CachePadded::default(),
        })
    }

    pub fn announce_link_change(&self) {
        self.links_changed.store(true, Ordering::Release);
        self.control.ring();
    }

    pub fn wake_workers(&self) {
        self.workers.iter().for_each(|worker| worker.bell.ring());
    }

    #[inline]
    pub fn is_stopping(&self) -> bool {
        self.stopping.load(Ordering::Relaxed)
    }
}

impl Drop for Hub {
    /// Closes the interfaces all at once, because the kernel sleeps over each packet socket.
    fn drop(&mut self) {
        std::thread::scope(|scope| {
            for port in self.ports.drain(..).filter(Port::is_interface) {
                // Without a thread, the port is closed here.
                let _ = std::thread::Builder::new().spawn_scoped(scope, || drop(port));
            }
        });
    }
}
