//! One simulated switch: real pipelines and a real control core, joined by bounded queues.

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use strum::IntoEnumIterator;
use swerve_control::config::Config;
use swerve_control::dhcp::MemoryStore;
use swerve_control::mesh::Keys;
use swerve_control::{Switch, SwitchStatus};
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_IPV4, Header};
use swerve_dataplane::{
    BURST, Bridge, BridgeSize, Buffer, Burst, Io, MacAddress, Pipeline, PortId, PortSet, Refusal,
    Report, Time,
};

use super::frame::Frame;
use super::{Conditions, Safeguard, SimError};

/// The longest that a change to the bindings waits to be written.
const DISK_TIME: Duration = Duration::from_millis(3);
/// Each queue between workers and the control core, about as long as a real switch's.
const CONTROL_QUEUE: usize = 1024;
/// Every time that the data plane keeps wraps after this long, or a whole fraction of it.
const ALL_TIMES_WRAP: Duration = Duration::from_nanos(1 << 48);

/// A worker or the control core.
#[derive(Clone, Copy, Default)]
pub struct Thread {
    pub stalled_until: Duration,
    /// The time of its next event. Events at other times are left over, and ignored.
    pub wakes_at: Option<Duration>,
}

struct Worker {
    pipeline: Pipeline<Frame>,
    /// By port. A port has no more receive queues than there are workers.
    queues: Vec<VecDeque<Frame>>,
    /// Ports with frames in those queues.
    ready: PortSet,
    outbound: VecDeque<(PortId, Frame)>,
    injected: VecDeque<(PortId, Frame)>,
}

/// Everything that leaves a pipeline.
#[derive(Default)]
pub struct Outlets {
    /// Ports that are known to have no carrier, and refuse frames.
    pub dead: PortSet,
    pub has_refused: bool,
    pub sent: Vec<(PortId, Frame)>,
    punted: VecDeque<(PortId, Frame)>,
    diverted: VecDeque<(PortId, Frame)>,
    reports: VecDeque<Report>,
}

fn offer<T>(queue: &mut VecDeque<T>, item: T) -> bool {
    let has_room = queue.len() < CONTROL_QUEUE;
    queue.extend(has_room.then_some(item));
    has_room
}

impl Io for Outlets {
    type Buffer = Frame;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<Frame>) -> Result<(), Refusal> {
        if self.dead.contains(port) {
            self.has_refused = true;
            return Err(Refusal::LinkDown);
        }
        self.sent
            .extend(frames.drain(..).map(|frame| (port, frame)));
        Ok(())
    }

    fn punt(&mut self, port: PortId, frame: Frame) -> bool {
        offer(&mut self.punted, (port, frame))
    }

    fn divert(&mut self, port: PortId, frame: Frame) -> bool {
        offer(&mut self.diverted, (port, frame))
    }

    fn report(&mut self, report: Report) -> bool {
        offer(&mut self.reports, report)
    }
}

pub enum FromController {
    Connected(bool),
    Frame(Vec<u8>),
}

/// What the thread that watches links has seen.
#[derive(Default)]
struct LinkWatch {
    dead: PortSet,
    /// Ports that have gone down since the control core last looked.
    losses: PortSet,
    has_news: bool,
}

pub struct Node {
    pub bridge: Arc<Bridge>,
    pub outlets: Outlets,
    /// The workers, then the control core.
    pub threads: Vec<Thread>,
    pub from_controller: VecDeque<FromController>,
    /// The old and new configurations that wait for the control core.
    pub reloads: VecDeque<[Config; 2]>,
    pub switch: Switch,
    links: LinkWatch,
    workers: Vec<Worker>,
    receive_queues: usize,
    queue_length: usize,
    rss_key: u64,
    /// The switch's own clock at the simulation's start.
    clock_base: Duration,
}

/// What a switch runs on.
pub struct Machine<'a> {
    pub address: MacAddress,
    pub slots: usize,
    pub workers: usize,
    pub disk: &'a mut MemoryStore,
}

impl Node {
    pub fn new(
        config: &Config,
        machine: Machine,
        conditions: &Conditions,
        random: &mut fastrand::Rng,
        now: Duration,
    ) -> Result<Self, SimError> {
        let Machine { disk, workers, .. } = machine;
        let size = BridgeSize {
            capacity: config.mac.capacity,
            workers,
            seed: random.u64(..),
            hugepages: false,
        };
        let bridge = Bridge::new(config.settings(machine.address), size)?;
        if conditions.without == Some(Safeguard::Guard) {
            bridge.features.unguarded.switch_on();
        }
        let bridge = Arc::new(bridge);
        for (host, port) in config.static_entries()? {
            bridge.add_static(host, port)?;
        }

        let before_wrap = Duration::from_micros(random.u64(..2_000_000));
        let clock_base = match random.bool() {
            true => Duration::ZERO,
            false => ALL_TIMES_WRAP - before_wrap,
        };
        // In every fourth network the mesh's clock is about to wrap. The switches' never agree.
        let wall_clock = match conditions.seed.is_multiple_of(4) {
            true => u64::MAX - random.u64(500_000..5_000_000),
            false => random.u64(..1 << 40),
        };
        let setup = config.switch_setup(random.u64(..), wall_clock);
        let mut switch = Switch::new(bridge.clone(), setup, Time::ZERO + clock_base + now);
        if conditions.has_key {
            let keys = Keys::parse(b"the key of a simulated mesh").expect("it is long enough");
            switch.set_mesh_keys(Time::ZERO + clock_base + now, keys);
        }
        if conditions.without == Some(Safeguard::Choice) {
            switch.relay_before_choosing();
        }
        if conditions.without == Some(Safeguard::Store) {
            *disk = MemoryStore::default();
        }
        disk.open(&mut switch, Time::ZERO + clock_base + now, now);
        let worker = |index| Worker {
            pipeline: Pipeline::new(bridge.clone(), index),
            queues: (0..machine.slots).map(|_| VecDeque::new()).collect(),
            ready: PortSet::EMPTY,
            outbound: VecDeque::new(),
            injected: VecDeque::new(),
        };
        Ok(Self {
            outlets: Outlets::default(),
            threads: vec![Thread::default(); workers + 1],
            from_controller: VecDeque::new(),
            reloads: VecDeque::new(),
            switch,
            links: LinkWatch {
                has_news: true,
                ..LinkWatch::default()
            },
            workers: (0..workers).map(worker).collect(),
            receive_queues: conditions.receive_queues.clamp(1, workers),
            queue_length: conditions.queue_length,
            rss_key: random.u64(..) | 1,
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

    /// The thread that watches links looks at them. True if the control core has news.
    pub fn watch_links(&mut self, dead: PortSet) -> bool {
        let links = &mut self.links;
        links.losses = links.losses | (dead - links.dead);
        links.has_news |= dead != links.dead;
        (links.dead, self.outlets.dead) = (dead, dead);
        links.has_news
    }

    /// Queues a frame, and returns the worker that will take it; or the frame, if there is no room.
    pub fn deliver(&mut self, port: PortId, frame: Frame) -> Result<usize, Frame> {
        let index = (port.index() + self.receive_queue(frame.bytes())) % self.workers.len();
        let worker = &mut self.workers[index];
        if worker.queues[port.index()].len() >= self.queue_length {
            return Err(frame);
        }
        worker.queues[port.index()].push_back(frame);
        worker.ready.insert(port);
        Ok(index)
    }

    /// As RSS does: IP by its addresses, and all else, control frames included, to the first.
    fn receive_queue(&self, frame: &[u8]) -> usize {
        let hash = || {
            let header = Header::parse(frame).filter(|it| it.ether_type == ETHER_TYPE_IPV4)?;
            let addresses = frame.get(header.size() + 12..)?.first_chunk()?;
            Some((u64::from_be_bytes(*addresses).wrapping_mul(self.rss_key) >> 48) as usize)
        };
        match self.receive_queues {
            1 => 0,
            queues => hash().map_or(0, |hash| hash % queues),
        }
    }

    /// One round of a worker, which shows `inspect` each frame first. Returns when the next is due.
    pub fn work(
        &mut self,
        worker: usize,
        now: Duration,
        mut inspect: impl FnMut(&Bridge, PortId, &Frame),
    ) -> Duration {
        let time = self.time(now);
        let (worker, io) = (&mut self.workers[worker], &mut self.outlets);
        let pipeline = &mut worker.pipeline;
        pipeline.tick(time, io);
        for (port, frame) in worker.outbound.drain(..) {
            pipeline.originate(port, frame, io);
        }
        for (port, frame) in worker.injected.drain(..) {
            pipeline.inject(port, frame, io);
        }
        let mut burst = Burst::new();
        for port in std::mem::take(&mut worker.ready).iter() {
            let queue = &mut worker.queues[port.index()];
            while !queue.is_empty() {
                burst.extend(queue.drain(..queue.len().min(BURST)));
                (burst.iter()).for_each(|frame| inspect(&self.bridge, port, frame));
                pipeline.receive(time, port, &mut burst, io);
            }
        }
        for port in PortId::all(worker.queues.len()) {
            pipeline.receive(time, port, &mut burst, io);
        }
        now + (pipeline.tick(time, io) - time)
    }

    /// One turn of the control core, in the daemon's order. Returns when the next is due, and
    /// whether the workers must be woken.
    pub fn control(
        &mut self,
        now: Duration,
        disk: &mut MemoryStore,
    ) -> Result<(Duration, bool), SimError> {
        let time = self.time(now);
        self.follow_links(time);
        for (port, frame) in self.outlets.punted.drain(..) {
            self.switch.handle_frame(time, port, frame.bytes());
        }
        disk.write(&mut self.switch, time, now);
        if time >= self.switch.next_deadline() {
            self.switch.handle_timeout(time);
        }
        for report in self.outlets.reports.drain(..) {
            self.switch.handle_report(time, report);
        }
        let next_write = (!self.outlets.diverted.is_empty()).then_some(now + DISK_TIME);
        for (port, frame) in self.outlets.diverted.drain(..) {
            self.switch.handle_diverted(time, port, frame.bytes());
        }
        for [old, new] in self.reloads.drain(..) {
            self.switch.reload(time, [&old, &new])??;
            self.links.has_news |= new.ports.len() > old.ports.len();
        }
        for news in self.from_controller.drain(..) {
            match news {
                FromController::Connected(connected) => {
                    self.switch.handle_controller(time, connected)
                }
                FromController::Frame(frame) => self.switch.handle_controller_frame(time, &frame),
            }
        }
        self.follow_links(time);
        let workers = self.workers.len();
        while let Some((port, frame)) = self.switch.poll_transmit() {
            let queue = &mut self.workers[port.index() % workers].outbound;
            offer(queue, (port, Frame::new(&frame)));
        }
        while let Some((port, frame)) = self.switch.poll_inject() {
            let queue = &mut self.workers[port.index() % workers].injected;
            offer(queue, (port, Frame::new(&frame)));
        }
        let next = now + (self.switch.next_deadline() - time);
        let next = next_write.map_or(next, |at| at.min(next));
        Ok((next, self.switch.poll_wake_workers()))
    }

    /// Only when one has changed, or a worker has found one dead.
    fn follow_links(&mut self, time: Time) {
        if !(std::mem::take(&mut self.links.has_news) | self.switch.poll_recheck_links()) {
            return;
        }
        let losses = std::mem::take(&mut self.links.losses);
        for port in self.bridge.settings().port_ids() {
            let up = !self.links.dead.contains(port);
            if up && losses.contains(port) {
                self.switch.handle_link(time, port, false);
            }
            self.switch.handle_link(time, port, up);
        }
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
