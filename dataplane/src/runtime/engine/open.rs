//! Opens the ports, then starts the threads.
//!
//! Everything that can be checked without DPDK is checked before DPDK starts.

use std::sync::Arc;
use std::{io, thread};

use super::memory::Memory;
use super::{
    BUFFERS_RANGE, Engine, EngineConfig, EngineError, EngineHandle, Idle, MAX_WORKERS, host, links,
};
use super::{MTU_RANGE, PortError, PortInfo, PortKind, PortSpec};
use crate::device::{Backend, OpenInterface, PlannedDriver, Port, Queues};
use crate::runtime::worker::{Hub, Waker, Worker, deal};
use crate::time::Clock;
use crate::{Bridge, MAX_PORTS};

/// Ports that are open, with no worker polling them yet.
pub struct OpenEngine {
    infos: Vec<PortInfo>,
    queues: Vec<Queues>,
    ports: Vec<Port>,
    memory: Memory,
    cores: Vec<Option<usize>>,
    idle: Idle,
}

enum Prepared<'a> {
    Interface(OpenInterface),
    Driver(PlannedDriver<'a>),
}

impl OpenEngine {
    pub(super) fn new(config: &EngineConfig) -> Result<Self, EngineError> {
        check(config)?;
        let prepared = prepare_all(config)?;
        let mut drivers = Vec::new();
        let mut largest_mtu = 0;
        for port in &prepared {
            largest_mtu = largest_mtu.max(match port {
                Prepared::Interface(interface) => interface.info.mtu,
                Prepared::Driver(driver) => {
                    drivers.push(driver);
                    driver.mtu()
                }
            });
        }
        let mut engine = Self {
            infos: Vec::new(),
            queues: Vec::new(),
            ports: Vec::new(),
            memory: Memory::start(config, &drivers, largest_mtu)?,
            cores: config.cores(),
            idle: config.idle,
        };
        for (spec, port) in config.ports.iter().zip(prepared) {
            engine.add(spec, port)?;
        }
        Ok(engine)
    }

    fn add(&mut self, spec: &PortSpec, port: Prepared<'_>) -> Result<(), EngineError> {
        let workers_node = self.cores[0].and_then(host::node_of);
        let (info, backend, queues) = match port {
            Prepared::Interface(open) => {
                let info = open.info.clone();
                let (interface, queues) = open
                    .start(self.memory.pool(workers_node)?)
                    .map_err(blame(spec))?;
                (info, Backend::Interface(interface), queues)
            }
            Prepared::Driver(plan) => {
                let attached = plan.attach(self.memory.eal);
                let (device, info) = attached.map_err(blame(spec))?;
                let node = plan.pci.as_ref().and(info.node).or(workers_node);
                let started = plan.start(device, info, self.memory.pool(node)?);
                let (info, driver, queues) = started.map_err(blame(spec))?;
                (info, Backend::Driver(driver), queues)
            }
        };
        self.infos.push(info);
        self.ports.push(Port::new(backend));
        self.queues.push(queues);
        Ok(())
    }

    /// In the order of the configuration.
    pub fn ports(&self) -> &[PortInfo] {
        &self.infos
    }

    /// Starts the workers. The bridge must have been made for as many ports and workers. Threads
    /// inherit the caller's affinity, so pin the caller afterwards.
    pub fn start(self, bridge: Arc<Bridge>, clock: Clock) -> Result<Engine, EngineError> {
        let hub = Arc::new(Hub::new(self.ports, &self.cores)?);
        links::refresh(&hub);
        host::vacate(self.cores.iter().flatten().copied());
        let (shares, outbound) = deal(self.queues, self.cores.len());
        let (eal, idle, pools) = (self.memory.eal, self.idle, self.memory.pools.clone());
        let mut engine = Engine {
            handle: EngineHandle::new(hub.clone(), self.infos, self.memory),
            outbound,
            watcher: Arc::new(Waker::new()?),
            threads: Vec::new(),
        };
        for (index, (share, core)) in shares.into_iter().zip(self.cores).enumerate() {
            let (hub, bridge, pools) = (hub.clone(), bridge.clone(), pools.clone());
            engine
                .threads
                .push(spawn(format!("worker-{index}"), move || {
                    if core.is_some_and(|core| !host::pin(core)) {
                        tracing::warn!("worker {index} has lost its core, and is not pinned");
                    }
                    let _registration = eal
                        .register_thread()
                        .inspect_err(|error| tracing::warn!("{error}"));
                    // Made here, so that its memory is on the worker's own node.
                    Worker::new(index, share, hub, bridge, pools).run(clock, idle);
                })?);
        }
        let bell = engine.watcher.clone();
        engine.threads.push(spawn("links".to_owned(), move || {
            links::watch(&hub, &bell)
        })?);
        Ok(engine)
    }
}

fn spawn(name: String, body: impl FnOnce() + Send + 'static) -> io::Result<thread::JoinHandle<()>> {
    thread::Builder::new().name(name).spawn(body)
}

fn blame(spec: &PortSpec) -> impl Fn(PortError) -> EngineError {
    |error| EngineError::Port {
        port: spec.name.clone(),
        error,
    }
}

fn check(config: &EngineConfig) -> Result<(), EngineError> {
    let is_device = |spec: &&PortSpec| !matches!(spec.kind, PortKind::Interface(_));
    let devices = config.ports.iter().filter(is_device).count();
    if !(1..=MAX_PORTS).contains(&config.ports.len()) || devices > dpdk_ffi::MAX_DEVICES {
        return Err(EngineError::PortCount(config.ports.len()));
    }
    if config.workers.len() > MAX_WORKERS {
        return Err(EngineError::WorkerCount(config.workers.len()));
    }
    for &core in &config.workers {
        if !host::can_pin(core)? {
            return Err(EngineError::Core {
                core,
                allowed: host::allowed_cores(),
            });
        }
    }
    match config.buffers {
        Some(buffers) if !BUFFERS_RANGE.contains(&buffers) => Err(EngineError::Buffers(buffers)),
        _ => Ok(()),
    }
}

/// All at once, because the kernel sleeps for many milliseconds over each socket's ring.
fn prepare_all(config: &EngineConfig) -> Result<Vec<Prepared<'_>>, EngineError> {
    thread::scope(|scope| {
        let start = |spec| {
            thread::Builder::new()
                .spawn_scoped(scope, move || prepare(config, spec).map_err(blame(spec)))
        };
        let threads: Vec<_> = config.ports.iter().map(start).collect::<io::Result<_>>()?;
        let results = threads.into_iter().map(|thread| thread.join());
        results
            .map(|result| result.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
            .collect()
    })
}

fn prepare<'a>(config: &EngineConfig, spec: &'a PortSpec) -> Result<Prepared<'a>, PortError> {
    if let Some(wanted) = spec.mtu.filter(|mtu| !MTU_RANGE.contains(mtu)) {
        return Err(PortError::Mtu {
            wanted,
            most: *MTU_RANGE.end(),
        });
    }
    let workers = config.worker_count();
    Ok(match &spec.kind {
        PortKind::Pci(arguments) => Prepared::Driver(PlannedDriver::pci(spec, arguments, workers)?),
        PortKind::Vdev(arguments) => {
            Prepared::Driver(PlannedDriver::vdev(spec, arguments, workers))
        }
        PortKind::Interface(name) => {
            Prepared::Interface(OpenInterface::new(spec, name, workers, config.ports.len())?)
        }
    })
}
