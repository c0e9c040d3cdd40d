//! The shipping pipeline without ports: real mbufs in, and an `Io` that only keeps what it is given.
//!
//! Only the pipeline's calls are timed. Each burst is built just before, so it is in the cache as it
//! is after a copying driver; it is checked and freed afterwards.

use std::cell::OnceCell;
use std::sync::Arc;
use std::time::{Duration, Instant};

use dpdk_ffi::{Eal, Mbuf, Pool, PoolConfig};
use swerve_dataplane::time::Clock;
use swerve_dataplane::{
    BURST, Bridge, BridgeSize, Burst, Io, MacAddress, Pipeline, PortId, PortMode, PortSettings,
    Refusal, Report, Settings, Vlan,
};

use crate::error::{Attempt, Error, Result};
use crate::plan::Plan;
use crate::sample::{Metric, Sample};
use crate::switches::{eal_options, swerve};
use crate::traffic::{Destination, Frame, HEAD, SCATTERED_PORTS, Source, Tally, Traffic, VLAN};
use crate::{interrupt, machine};

/// The loaded ones, and a silent one.
const MAX_PORTS: usize = SCATTERED_PORTS + 1;

/// DPDK starts once in a process, and its pools last for ever.
#[derive(Clone, Copy)]
struct Dpdk {
    eal: Eal,
    pool: &'static Pool,
}

impl Dpdk {
    fn get(plan: &Plan) -> Result<Self> {
        thread_local!(static STARTED: OnceCell<Dpdk> = const { OnceCell::new() });
        if let Some(dpdk) = STARTED.with(|started| started.get().copied()) {
            return Ok(dpdk);
        }
        let mut options = eal_options(plan.hugepages);
        options.push(format!("--lcores=0@{}", plan.cores.generator));
        let eal = Eal::init(options).attempting("set up the pipeline")?;
        let config = PoolConfig {
            buffers: 4095,
            frame_room: 2048,
            cache: 256,
            node: None,
        };
        let pool = Pool::new(eal, config).attempting("set up the pipeline")?;
        let pool = Box::leak(Box::new(pool));
        Ok(STARTED.with(|started| *started.get_or_init(|| Self { eal, pool })))
    }

    /// Runs `job` for each core at once, on a thread that is pinned and known to DPDK.
    fn on_cores<T: Send>(
        self,
        cores: &[usize],
        job: impl Fn(usize) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let run = |number: usize| {
            machine::pin(cores[number])?;
            let _registered = self.eal.register_thread().attempting("start a worker")?;
            job(number)
        };
        std::thread::scope(|scope| {
            let start = |number| scope.spawn(move || run(number));
            let threads: Vec<_> = (0..cores.len()).map(start).collect();
            let outcomes = threads.into_iter().map(|thread| thread.join());
            outcomes
                .map(|outcome| outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        })
    }
}

/// What the pipeline has transmitted, by port. Keeping it costs a copy of each pointer, as a
/// driver's ring does.
struct Sink([Vec<Mbuf>; MAX_PORTS]);

impl Io for Sink {
    type Buffer = Mbuf;

    #[inline]
    #[allow(unsafe_code)]
    fn transmit(&mut self, port: PortId, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        let (kept, count) = (&mut self.0[port.index()], frames.len());
        kept.reserve(count);
        // SAFETY: there is room, and the frames that one vector gains the other forgets.
        unsafe {
            let room = kept.as_mut_ptr().add(kept.len());
            room.copy_from_nonoverlapping(frames.as_ptr(), count);
            kept.set_len(kept.len() + count);
            frames.set_len(0);
        }
        Ok(())
    }

    fn punt(&mut self, _: PortId, _: Mbuf) -> bool {
        true
    }

    fn report(&mut self, _: Report) -> bool {
        true
    }
}

struct Worker {
    pipeline: Pipeline<Mbuf>,
    sink: Sink,
    pool: &'static Pool,
    clock: Clock,
    traffic: Traffic,
    source: Source,
    tally: Tally,
    frames: u64,
    ticks: u64,
}

impl Worker {
    fn new(
        dpdk: Dpdk,
        bridge: &Arc<Bridge>,
        number: usize,
        clock: Clock,
        traffic: Traffic,
    ) -> Self {
        Self {
            pipeline: Pipeline::new(bridge.clone(), number),
            sink: Sink(std::array::from_fn(|_| Vec::with_capacity(BURST))),
            pool: dpdk.pool,
            clock,
            traffic,
            source: Source::new(traffic, number as u64),
            tally: Tally::default(),
            frames: 0,
            ticks: 0,
        }
    }

    /// One round over the ports, as a real worker makes it, with `count` frames on each loaded one.
    fn round(
        &mut self,
        count: usize,
        mut make: impl FnMut(&mut Source, usize, usize) -> Frame,
    ) -> Result<()> {
        interrupt::check()?;
        let (loaded, now) = (self.traffic.loaded_ports(), self.clock.now());
        let mut burst = Burst::new();
        for port in PortId::all(loaded) {
            if !self.pool.alloc_bulk(&mut burst, count) {
                return Err(Error::Delivery("the pipeline kept its buffers".into()));
            }
            for (place, buffer) in burst.iter_mut().enumerate() {
                let frame = make(&mut self.source, port.index(), place);
                let bytes = buffer.resize(frame.length).unwrap_or_default();
                let length = bytes.len().min(HEAD);
                bytes[..length].copy_from_slice(&frame.head[..length]);
            }

            let start = ordered_tsc();
            if port == PortId::FIRST {
                self.pipeline.tick(now, &mut self.sink);
            }
            self.pipeline.receive(now, port, &mut burst, &mut self.sink);
            self.ticks += ordered_tsc().saturating_sub(start);

            self.frames += count as u64;
            self.check_and_free();
        }
        Ok(())
    }

    fn check_and_free(&mut self) {
        for (port, frames) in self.sink.0.iter_mut().enumerate() {
            for frame in frames.drain(..) {
                let bytes = frame.bytes();
                let (mut head, length) = ([0; HEAD], bytes.len().min(HEAD));
                head[..length].copy_from_slice(&bytes[..length]);
                self.tally.record(&self.traffic, port, &head, bytes.len());
            }
        }
    }

    fn teach(&mut self, hosts_per_port: u32) -> Result<()> {
        self.round(1, |source, port, _| source.greeting(port))?;
        for first in (0..hosts_per_port).step_by(BURST) {
            let count = BURST.min((hosts_per_port - first) as usize);
            self.round(count, |source, port, place| {
                source.learning_frame(port, first + place as u32)
            })?;
        }
        Ok(())
    }

    /// Gives ticks a frame, having checked where every frame went.
    fn load(&mut self, span: Duration) -> Result<f64> {
        (self.tally, self.frames, self.ticks) = Default::default();
        let start = Instant::now();
        while self.frames == 0 || start.elapsed() < span {
            self.round(BURST, |source, port, _| source.next(port))?;
        }
        self.tally.require(self.frames * self.traffic.copies())?;
        Ok(self.ticks as f64 / self.frames as f64)
    }
}

/// The time-stamp counter, read after what precedes it has run and before what follows starts.
#[inline]
#[allow(unsafe_code)]
fn ordered_tsc() -> u64 {
    // SAFETY: every x86-64 processor has SSE2.
    let fence = || unsafe { std::arch::x86_64::_mm_lfence() };
    fence();
    let ticks = dpdk_ffi::tsc();
    fence();
    ticks
}

/// A bridge with default guard and ageing. Frames are sent back only between core ports.
fn bridge(plan: &Plan, traffic: Traffic, workers: usize) -> Result<Arc<Bridge>> {
    let mut port = PortSettings::default();
    if traffic.tagged {
        port.vlans = Vlan::new(VLAN).into_iter().collect();
        port.untagged = None;
    }
    let ports = traffic.loaded_ports() + 1;
    let settings = Settings::new(MacAddress([6, 0, 0, 0, 0, 1]), vec![port; ports]);
    let size = BridgeSize {
        capacity: swerve::capacity_for(traffic.hosts),
        workers,
        seed: fastrand::u64(..),
        hugepages: plan.hugepages,
    };
    let bridge = Bridge::new(settings, size).attempting("make the table")?;
    let mode = match traffic.destination {
        Destination::Unroutable => PortMode::Core,
        _ => PortMode::Edge,
    };
    PortId::all(ports).for_each(|port| bridge.set_mode(port, mode));
    Ok(Arc::new(bridge))
}

/// Several workers each take a share of both loaded ports, as with RSS.
pub fn cost(plan: &Plan, traffic: Traffic, workers: usize) -> Result<Sample> {
    let (dpdk, clock) = (Dpdk::get(plan)?, Clock::start());
    let cores = &[plan.cores.worker, plan.cores.generator][..workers];
    let bridge = bridge(plan, traffic, workers)?;
    let worker = |number| Worker::new(dpdk, &bridge, number, clock, traffic);
    dpdk.on_cores(&cores[..1], |number| {
        worker(number).teach(traffic.hosts_per_port())
    })?;
    let costs = dpdk.on_cores(cores, |number| {
        let mut worker = worker(number);
        worker.load(plan.warm_up())?;
        worker.load(plan.span)
    })?;
    let rates = costs.iter().map(|ticks| dpdk.eal.tsc_hz() as f64 / ticks);
    Ok(vec![
        (Metric::Ticks, costs.iter().sum::<f64>() / workers as f64),
        (Metric::PipelineRate, rates.sum::<f64>() / 1e6),
    ])
}

/// The growth of this process when a default table is made and offered more hosts than it holds.
pub fn table_size(plan: &Plan) -> Result<Sample> {
    let (dpdk, traffic) = (Dpdk::get(plan)?, Traffic::between(2));
    let before = machine::resident_bytes("self")?;
    let bridge = bridge(plan, traffic, 1)?;
    dpdk.on_cores(&[plan.cores.worker], |number| {
        let hosts_per_port = bridge.capacity() * 5 / 8;
        Worker::new(dpdk, &bridge, number, Clock::start(), traffic).teach(hosts_per_port as u32)
    })?;
    let bytes = machine::resident_bytes("self")?.saturating_sub(before);
    let addresses = bridge.occupancy() as f64;
    Ok(vec![
        (Metric::BytesPerAddress, bytes as f64 / addresses),
        (Metric::Filled, 100.0 * addresses / bridge.capacity() as f64),
    ])
}
