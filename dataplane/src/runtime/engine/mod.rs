//! DPDK, the pools, the ports and the workers of one running switch.
//!
//! [`Engine::open`] opens the ports, which tells their MTUs, and [`OpenEngine::start`] starts the
//! workers. The control core then loops: [`Engine::wait`], look at the links, take frames, take
//! reports, and [`Engine::send`]. DPDK starts once in a process, and so does an engine.

mod config;
mod error;
mod handle;
mod host;
mod links;
mod memory;
mod open;

use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::JoinHandle;
use std::time::Duration;

pub use crate::device::{
    DriverStats, MTU_RANGE, PCI_DRIVERS, PortError, PortInfo, PortKind, PortSpec,
};
pub use crate::runtime::worker::Idle;
use crate::runtime::worker::{Order, Outbound, Waker};
use crate::{Buffer, PortId, Report};
pub use config::{EngineConfig, Hugepages};
pub use dpdk_ffi::Link;
pub use error::EngineError;
pub use handle::{EngineHandle, PoolUse, WorkerLoad};
pub use memory::BUFFERS_RANGE;
pub use open::OpenEngine;

/// The most workers that one switch can have.
pub const MAX_WORKERS: usize = 64;

/// The control core's end of a running switch. Dropping it stops the workers.
pub struct Engine {
    handle: EngineHandle,
    outbound: Outbound,
    watcher: Arc<Waker>,
    threads: Vec<JoinHandle<()>>,
}

impl Engine {
    pub fn open(config: EngineConfig) -> Result<OpenEngine, EngineError> {
        // An error quotes what DPDK said, which need not be logged as well.
        dpdk_ffi::quietly(|| OpenEngine::new(&config))
    }

    pub fn handle(&self) -> EngineHandle {
        self.handle.clone()
    }

    /// Sleeps until there is a frame, a report or a link change, [`EngineHandle::wake`] is called,
    /// one of `also` (at most 127) is readable, or the time is up. It may return sooner.
    pub fn wait(&mut self, timeout: Duration, also: &[BorrowedFd<'_>]) {
        let hub = &self.handle.hub;
        if hub.punted.is_empty() && hub.reports.is_empty() {
            hub.control.sleep(timeout, also.iter().copied());
        }
    }

    /// The next protocol frame, and the port that it came by.
    pub fn next_frame(&self) -> Option<(PortId, impl Buffer + use<>)> {
        self.handle.hub.punted.pop()
    }

    /// The next frame for the access node. Ports take turns, starting with the one after `last`.
    pub fn next_diverted(&self, last: PortId) -> Option<(PortId, impl Buffer + use<>)> {
        let queues = &self.handle.hub.diverted;
        let mut turns = (1..=queues.len()).map(|step| (last.index() + step) % queues.len());
        turns.find_map(|index| Some((PortId::new(index)?, queues[index].pop()?)))
    }

    pub fn next_report(&self) -> Option<Report> {
        self.handle.hub.reports.pop()
    }

    /// Whether a link has changed since the last call. The first call says yes.
    pub fn links_changed(&self) -> bool {
        self.handle.hub.links_changed.swap(false, Ordering::Acquire)
    }

    /// Whether each port's link was up when last seen. This asks no device, and is cheap.
    pub fn links(&self) -> impl Iterator<Item = (PortId, bool)> {
        let ports = PortId::all(self.handle.ports().len());
        ports.map(|port| (port, self.handle.link(port) != Link::Down))
    }

    /// Has a worker send the frame at once. False, and counted, if there is no buffer or no room.
    pub fn send(&mut self, port: PortId, frame: &[u8]) -> bool {
        self.order(Order::Send(port), frame)
    }

    /// As [`Self::send`], but the frame is bridged as if `port` had received it.
    pub fn inject(&mut self, port: PortId, frame: &[u8]) -> bool {
        self.order(Order::Inject(port), frame)
    }

    fn order(&mut self, order: Order, frame: &[u8]) -> bool {
        let buffer = self.handle.buffer_for(frame);
        let worker = buffer.and_then(|buffer| self.outbound.push(order, buffer));
        match worker {
            Some(worker) => self.handle.hub.workers[worker].bell.ring(),
            None => self.handle.count_unsent(),
        }
        worker.is_some()
    }

    /// Has every worker look again at the frames that it holds.
    pub fn wake_workers(&self) {
        self.handle.hub.wake_workers();
    }

    /// How often each worker has come round its loop. One that is woken comes round again.
    pub fn rounds(&self) -> Vec<u64> {
        let workers = self.handle.hub.workers.iter();
        workers.map(|worker| worker.rounds.get()).collect()
    }

    /// Whether one of the engine's threads has died, after which the switch must stop.
    pub fn failed(&self) -> bool {
        self.threads.iter().any(JoinHandle::is_finished)
    }
}

impl Drop for Engine {
    fn drop(&mut self) {
        self.handle.hub.stopping.store(true, Ordering::Relaxed);
        self.wake_workers();
        self.watcher.ring();
        for thread in self.threads.drain(..) {
            // A panic has been reported already.
            let _ = thread.join();
        }
    }
}
