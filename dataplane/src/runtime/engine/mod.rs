//! DPDK, the pools, the ports and the workers of one running switch.
//!
//! [`Engine::open`] opens the ports, which tells their MTUs, and [`OpenEngine::start`] starts the
//! workers. The control core then loops: [`Engine::wait`], look at the links, take frames, take
//! reports, and [`Engine::send`]. DPDK starts once in a process, and so does an engine.
//!
//! Other threads change the ports, by [`EngineHandle::stage_ports`].

mod config;
mod error;
mod handle;
mod host;
mod links;
mod memory;
mod open;
mod opening;
mod ports;
mod sizing;
mod staging;

use std::io;
use std::os::fd::BorrowedFd;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::thread::{self, JoinHandle};
use std::time::Duration;

use dpdk_ffi::Mbuf;
use rtrb::Producer;

use super::bridge::Bridge;
use super::worker::{Command, Parts, Waker, Worker};
pub use crate::device::{
    DriverStats, MTU_RANGE, PCI_DRIVERS, PortError, PortInfo, PortKind, PortSpec,
};
pub use crate::runtime::worker::Idle;
use crate::time::Clock;
use crate::{Buffer, MAX_PORTS, PortId, Report};
pub use config::{BUFFERS_RANGE, EngineConfig, Hugepages, MAX_WORKERS, PortPlan};
pub use dpdk_ffi::Link;
pub use error::EngineError;
pub use handle::{EngineHandle, PoolUse, WorkerLoad};
pub use open::OpenEngine;
pub use staging::StagedPorts;

/// The control core's end of a running switch. Dropping it stops the workers.
pub struct Engine {
    handle: EngineHandle,
    /// By worker.
    outbound: Vec<Producer<(Command, Mbuf)>>,
    /// Wakes the thread that waits for devices and follows their MTUs.
    keeper: Arc<Waker>,
    threads: Vec<JoinHandle<()>>,
}

impl OpenEngine {
    /// Starts the workers. The bridge must have been made for these ports and as many workers.
    /// Threads inherit the caller's affinity, so pin the caller afterwards.
    pub fn start(self, bridge: Arc<Bridge>, clock: Clock) -> Result<Engine, EngineError> {
        let (hub, eal, idle) = (self.ports.hub.clone(), self.ports.memory.eal, self.idle);
        host::vacate(hub.workers.iter().filter_map(|worker| worker.core));
        self.ports.publish();
        let mut engine = Engine {
            handle: EngineHandle::new(self.ports, self.infos),
            outbound: Vec::new(),
            keeper: Arc::new(Waker::new()?),
            threads: Vec::new(),
        };
        for (index, core) in hub.workers.iter().map(|worker| worker.core).enumerate() {
            let (hub, bridge, (parts, outbound)) = (hub.clone(), bridge.clone(), Parts::new()?);
            engine.outbound.push(outbound);
            engine.spawn(format!("worker-{index}"), move || {
                if core.is_some_and(|core| !host::pin(core)) {
                    tracing::warn!("worker {index} has lost its core, and is not pinned");
                }
                let _registration = eal
                    .register_thread()
                    .inspect_err(|error| tracing::warn!("{error}"));
                // Made here, so that its memory is on the worker's own node.
                Worker::new(index, parts, hub, bridge).run(clock, idle);
            })?;
        }
        engine.handle.lock_ports().attach(self.opened);
        let (handle, keeper) = (engine.handle(), engine.keeper.clone());
        engine.spawn("devices".to_owned(), move || {
            while !handle.hub.is_stopping() {
                // A port at a time, so that a change need not wait for them all.
                for (port, _) in handle.hub.ports().take_while(|_| !handle.hub.is_stopping()) {
                    dpdk_ffi::quietly(|| handle.lock_ports().tend(port));
                }
                keeper.sleep(Duration::MAX, std::iter::empty());
            }
        })?;
        let keeper = engine.keeper.clone();
        engine.spawn("links".to_owned(), move || links::watch(&hub, &keeper))?;
        Ok(engine)
    }
}

impl Engine {
    /// Opens `config.ports`, in the first slots. All are required.
    pub fn open(config: EngineConfig) -> Result<OpenEngine, EngineError> {
        if config.ports.len() > MAX_PORTS {
            return Err(EngineError::PortCount(config.ports.len()));
        }
        let plan = |(id, spec): (PortId, &PortSpec)| PortPlan {
            id,
            spec: spec.clone(),
            optional: false,
        };
        let ports = PortId::all(MAX_PORTS)
            .zip(&config.ports)
            .map(plan)
            .collect();
        Self::open_ports(config, ports)
    }

    /// Opens `ports`, in place of `config.ports`. An optional one that cannot be opened is logged,
    /// and tried again.
    pub fn open_ports(
        config: EngineConfig,
        ports: Vec<PortPlan>,
    ) -> Result<OpenEngine, EngineError> {
        // An error quotes what DPDK said, which need not be logged as well.
        dpdk_ffi::quietly(|| OpenEngine::new(&config, &ports))
    }

    fn spawn(&mut self, name: String, body: impl FnOnce() + Send + 'static) -> io::Result<()> {
        self.threads
            .push(thread::Builder::new().name(name).spawn(body)?);
        Ok(())
    }

    pub fn handle(&self) -> EngineHandle {
        self.handle.clone()
    }

    /// Sleeps until there is a frame, a report or a link change, [`EngineHandle::wake`] is called,
    /// one of `also` (at most 255) is readable, or the time is up. It may return sooner.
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
        self.handle.hub.diverted.pop(last)
    }

    pub fn next_report(&self) -> Option<Report> {
        self.handle.hub.reports.pop()
    }

    /// Whether a link, a device or its MTU has changed since the last call. The first call says yes.
    pub fn links_changed(&self) -> bool {
        self.handle.hub.links_changed.swap(false, Ordering::Acquire)
    }

    /// Whether each port's link was up when last seen. This asks no device, and is cheap.
    pub fn links(&self) -> impl Iterator<Item = (PortId, bool)> {
        let ports = self.handle.hub.ports();
        ports.map(|(port, slot)| (port, slot.link() != Link::Down))
    }

    /// Has a worker send the frame at once. False, and counted, if there is no buffer or no room.
    pub fn send(&mut self, port: PortId, frame: &[u8]) -> bool {
        self.command(Command::Send(port), frame)
    }

    /// As [`Self::send`], but the frame is bridged as if `port` had received it.
    pub fn inject(&mut self, port: PortId, frame: &[u8]) -> bool {
        self.command(Command::Inject(port), frame)
    }

    fn command(&mut self, command: Command, frame: &[u8]) -> bool {
        let (Command::Send(port) | Command::Inject(port)) = command;
        let hub = &self.handle.hub;
        let worker = hub.slots[port].sender.load(Ordering::Relaxed);
        let is_queued = (hub.buffer_for(frame))
            .is_some_and(|buffer| self.outbound[worker].push((command, buffer)).is_ok());
        match is_queued {
            true => hub.workers[worker].waker.wake(),
            false => self.handle.count_unsent(),
        }
        is_queued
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
        self.handle.hub.link_watcher.wake();
        self.keeper.wake();
        for thread in self.threads.drain(..) {
            // A panic has been reported already.
            let _ = thread.join();
        }
    }
}
