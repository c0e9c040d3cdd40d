//! One simulated switch: real pipelines and a real control core, joined by queues.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use strum::IntoEnumIterator;
use swerve_control::config::Config;
use swerve_control::dhcp::MemoryStore;
use swerve_control::{Switch, SwitchStatus};
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::{
    BURST, Bridge, BridgeSize, Buffer, Burst, HeapBuffer, Io, MacAddress, Pipeline, PortId,
    PortSet, Refusal, Report, Time,
};

use super::{Conditions, Safeguard, SimError};

/// The longest that a change to the bindings waits to be written.
const DISK_TIME: Duration = Duration::from_millis(3);

/// A worker or the control core.
#[derive(Clone, Copy, Default)]
pub struct Thread {
    pub stalled_until: Duration,
    /// The time of its next event. Events at other times are left over, and ignored.
    pub wakes_at: Option<Duration>,
}

struct Worker {
    pipeline: Pipeline<HeapBuffer>,
    /// Ports with frames in their receive queues.
    ready: PortSet,
    outbound: VecDeque<(PortId, HeapBuffer)>,
    injected: VecDeque<(PortId, HeapBuffer)>,
}

/// Everything that leaves a pipeline.
#[derive(Default)]
pub struct Outlets {
    /// Ports without carrier, which refuse frames at once.
    pub dead: PortSet,
    pub sent: Vec<(PortId, HeapBuffer)>,
    punted: VecDeque<(PortId, HeapBuffer)>,
    diverted: VecDeque<(PortId, HeapBuffer)>,
    reports: VecDeque<Report>,
}

impl Io for Outlets {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        if self.dead.contains(port) {
            return Err(Refusal::LinkDown);
        }
        self.sent
            .extend(frames.drain(..).map(|frame| (port, frame)));
        Ok(())
    }

    fn punt(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        self.punted.push_back((port, frame));
        true
    }

    fn divert(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        self.diverted.push_back((port, frame));
        true
    }

    fn report(&mut self, report: Report) -> bool {
        self.reports.push_back(report);
        true
    }
}

pub enum FromController {
    Connected(bool),
    Frame(Vec<u8>),
}

pub struct Node {
    pub bridge: Arc<Bridge>,
    pub outlets: Outlets,
    /// The workers, then the control core.
    pub threads: Vec<Thread>,
    /// Ports whose lack of carrier the control core knows of.
    pub known_dead: PortSet,
    pub from_controller: VecDeque<FromController>,
    /// The old and new configurations that wait for the control core.
    pub reloads: VecDeque<[Config; 2]>,
    pub switch: Switch,
    workers: Vec<Worker>,
    queues: Vec<VecDeque<HeapBuffer>>,
    /// The switch's own clock at the simulation's start. Some are about to wrap the table's times.
    clock_base: Duration,
}

impl Node {
    pub fn new(
        config: &Config,
        workers: usize,
        disk: &mut MemoryStore,
        address: MacAddress,
        conditions: &Conditions,
        random: &mut fastrand::Rng,
        now: Duration,
    ) -> Result<Self, SimError> {
        let (ports, capacity) = (config.ports.len(), config.mac.capacity);
        let size = BridgeSize {
            capacity,
            workers,
            seed: random.u64(..),
            hugepages: false,
        };
        let bridge = Bridge::new(config.settings(address), size)?;
        if conditions.without == Some(Safeguard::Guard) {
            bridge.features.unguarded.switch_on();
        }
        let bridge = Arc::new(bridge);
        for (host, port) in config.static_entries()? {
            bridge.add_static(host, port)?;
        }

        let clock_base = match random.bool() {
            true => Duration::ZERO,
            false => Duration::from_nanos((1 << 47) - random.u64(..2_000_000_000)),
        };
        let setup = config.switch_setup(random.u64(..), random.u64(..1 << 40));
        let mut switch = Switch::new(bridge.clone(), setup, Time::ZERO + clock_base + now);
        if conditions.without == Some(Safeguard::Choice) {
            switch.relay_before_choosing();
        }
        if conditions.without == Some(Safeguard::Store) {
            *disk = MemoryStore::default();
        }
        disk.open(&mut switch, Time::ZERO + clock_base + now, now);
        let worker = |index| Worker {
            pipeline: Pipeline::new(bridge.clone(), index),
            ready: PortSet::EMPTY,
            outbound: VecDeque::new(),
            injected: VecDeque::new(),
        };
        Ok(Self {
            outlets: Outlets::default(),
            threads: vec![Thread::default(); workers + 1],
            known_dead: PortSet::EMPTY,
            from_controller: VecDeque::new(),
            reloads: VecDeque::new(),
            switch,
            workers: (0..workers).map(worker).collect(),
            queues: (0..ports).map(|_| VecDeque::new()).collect(),
            clock_base,
            bridge,
        })
    }

    pub fn time(&self, now: Duration) -> Time {
        Time::ZERO + self.clock_base + now
    }

    /// The thread after the workers.
    pub fn control_thread(&self) -> usize {
        self.workers.len()
    }

    pub fn has_control_work(&self) -> bool {
        let outlets = &self.outlets;
        !(outlets.punted.is_empty() && outlets.diverted.is_empty() && outlets.reports.is_empty())
    }

    /// Queues a frame, and returns the worker that will take it.
    pub fn deliver(&mut self, port: PortId, frame: HeapBuffer) -> usize {
        let worker = port.index() % self.workers.len();
        self.queues[port.index()].push_back(frame);
        self.workers[worker].ready.insert(port);
        worker
    }

    /// One round of a worker, which shows `inspect` each frame first. Returns when the next is due.
    pub fn work(
        &mut self,
        worker: usize,
        now: Duration,
        mut inspect: impl FnMut(&Bridge, PortId, &[u8]),
    ) -> Duration {
        let (time, stride) = (self.time(now), self.workers.len());
        let (
            Worker {
                pipeline,
                ready,
                outbound,
                injected,
            },
            io,
        ) = (&mut self.workers[worker], &mut self.outlets);
        pipeline.tick(time, io);
        for (port, frame) in outbound.drain(..) {
            pipeline.originate(port, frame, io);
        }
        for (port, frame) in injected.drain(..) {
            pipeline.inject(port, frame, io);
        }
        for port in std::mem::take(ready).iter() {
            let queue = &mut self.queues[port.index()];
            while !queue.is_empty() {
                let mut burst: Burst<_> = queue.drain(..queue.len().min(BURST)).collect();
                burst
                    .iter()
                    .for_each(|frame| inspect(&self.bridge, port, frame.bytes()));
                pipeline.receive(time, port, &mut burst, io);
            }
        }
        for port in PortId::all(self.queues.len()).skip(worker).step_by(stride) {
            pipeline.receive(time, port, &mut Burst::new(), io);
        }
        now + (pipeline.tick(time, io) - time)
    }

    /// One turn of the control core. Returns when the next is due, and whether routes were installed.
    pub fn control(
        &mut self,
        now: Duration,
        disk: &mut MemoryStore,
    ) -> Result<(Duration, bool), SimError> {
        let time = self.time(now);
        disk.write(&mut self.switch, time, now);
        for port in PortId::all(self.queues.len()) {
            self.switch
                .handle_link(time, port, !self.known_dead.contains(port));
        }
        for (port, frame) in self.outlets.punted.drain(..) {
            self.switch.handle_frame(time, port, frame.bytes());
        }
        for news in self.from_controller.drain(..) {
            match news {
                FromController::Connected(connected) => {
                    self.switch.handle_controller(time, connected)
                }
                FromController::Frame(frame) => self.switch.handle_controller_frame(time, &frame),
            }
        }
        for report in self.outlets.reports.drain(..) {
            self.switch.handle_report(time, report);
        }
        let next_write = (!self.outlets.diverted.is_empty()).then_some(now + DISK_TIME);
        for (port, frame) in self.outlets.diverted.drain(..) {
            self.switch.handle_diverted(time, port, frame.bytes());
        }
        for configs in self.reloads.drain(..) {
            self.switch.reload(time, configs.each_ref())??;
        }
        self.switch.handle_timeout(time);
        while let Some((port, frame)) = self.switch.poll_transmit() {
            let worker = port.index() % self.workers.len();
            self.workers[worker]
                .outbound
                .push_back((port, HeapBuffer::new(&frame)));
        }
        while let Some((port, frame)) = self.switch.poll_inject() {
            let worker = port.index() % self.workers.len();
            self.workers[worker]
                .injected
                .push_back((port, HeapBuffer::new(&frame)));
        }
        let next = now + (self.switch.next_deadline() - time);
        let next = next_write.map_or(next, |at| at.min(next));
        Ok((next, self.switch.poll_wake_workers()))
    }

    pub fn poll_controller_frame(&mut self) -> Option<Vec<u8>> {
        self.switch.poll_controller_frame()
    }

    pub fn has_outbound(&self, worker: usize) -> bool {
        !self.workers[worker].outbound.is_empty() || !self.workers[worker].injected.is_empty()
    }

    pub fn status(&self, now: Duration) -> SwitchStatus {
        self.switch.status(self.time(now))
    }

    pub fn total(&self, event: Event) -> u64 {
        self.bridge.counters().total(|port| port.event(event))
    }

    pub fn drops(&self, reason: DropReason) -> u64 {
        self.bridge.counters().total(|port| port.dropped(reason))
    }

    /// Frames that came in or were made, less those that left, were dropped or were consumed.
    pub fn frames_unaccounted_for(&self) -> i128 {
        let counters = self.bridge.counters();
        let made = self.total(Event::Copied) + self.total(Event::Originated);
        let dropped: u64 = DropReason::iter().map(|reason| self.drops(reason)).sum();
        i128::from(counters.total(|port| &port.rx_frames) + made)
            - i128::from(
                counters.total(|port| &port.tx_frames) + dropped + self.total(Event::Consumed),
            )
    }
}
