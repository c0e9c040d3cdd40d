//! The burst pipeline: one worker's decisions about frames, with no I/O and no clock of its own.
//!
//! `fast` forwards unicast between known hosts and hands the rest, in order, to `classify`. From
//! there a frame goes to `flood`, or to `unicast`, which may return it or put it in `hold`. All
//! ways end in `egress`.

mod access;
mod classify;
mod egress;
mod erps;
mod fast;
mod flood;
mod flows;
mod hold;
mod lookups;
mod priority;
mod rings;
mod stages;
#[cfg(test)]
mod tests;
mod trace;
mod unicast;
mod view;
mod watch;

use std::sync::Arc;
use std::time::Duration;

use crate::counters::{DropReason, Event, PortCounters};
use crate::fdb::{Moment, prefetch};
use crate::feature::rpr::{self, RingWorker};
use crate::{Bridge, Buffer, Burst, PortId, Report, Settings, Time};
use egress::Outbox;
use hold::Holding;
use lookups::Lookups;
use priority::{PRIORITY_QUEUE, Priority};
use trace::Tracer;
use view::View;
use watch::Watch;

/// Why a port did not take a frame.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Full,
    /// Longer than the device allows, though within the port's MTU.
    TooLong,
    LinkDown,
}

impl Refusal {
    pub(crate) fn reason(self) -> DropReason {
        match self {
            Self::Full => DropReason::TxFull,
            Self::TooLong => DropReason::Oversize,
            Self::LinkDown => DropReason::LinkDown,
        }
    }
}

/// What a pipeline needs from its surroundings: a worker, the simulator or a benchmark.
pub trait Io {
    type Buffer: Buffer;

    /// Takes the frames that it sends, from the front. Those left were refused, for the reason given.
    fn transmit(&mut self, port: PortId, frames: &mut Burst<Self::Buffer>) -> Result<(), Refusal>;

    /// Hands a protocol frame to the control core. False if there is no room.
    fn punt(&mut self, port: PortId, frame: Self::Buffer) -> bool;

    /// Hands the control core a frame for the access node, which waits behind protocol frames.
    /// False if there is no room, or nothing to take it.
    fn divert(&mut self, _port: PortId, _frame: Self::Buffer) -> bool {
        false
    }

    /// False if there is no room.
    fn report(&mut self, report: Report) -> bool;
}

pub struct Pipeline<B> {
    bridge: Arc<Bridge>,
    worker: usize,
    counters: Arc<[PortCounters]>,
    view: View,
    at: Moment,
    lookups: Box<Lookups>,
    outbox: Outbox<B>,
    priority: Priority<B>,
    holding: Holding<B>,
    watch: Watch,
    /// By port: when the last frame from before its latest flush has left the repair queues.
    just_flushed_until: Box<[Time]>,
    tracer: Tracer,
    rings: Vec<RingWorker<B>>,
}

impl<B: Buffer> Pipeline<B> {
    /// Each worker, numbered from 0, has one pipeline.
    pub fn new(bridge: Arc<Bridge>, worker: usize) -> Self {
        let view = View::new(&bridge, worker);
        Self {
            counters: bridge.counters().of_worker(worker),
            at: Moment::new(Time::ZERO, &view.settings),
            lookups: Lookups::new(),
            outbox: Outbox::new(view.ports.len(), Self::max_held(&view.settings)),
            priority: Priority::new(view.ports.len()),
            holding: Holding::new(&view.settings, bridge.seed),
            watch: Watch::new(view.ports.len()),
            just_flushed_until: vec![Time::ZERO; view.ports.len()].into(),
            tracer: Tracer::new(view.ports.len()),
            rings: bridge
                .rings()
                .iter()
                .cloned()
                .map(RingWorker::new)
                .collect(),
            view,
            worker,
            bridge,
        }
    }

    /// The most buffers that one pipeline keeps between calls.
    pub fn max_held(settings: &Settings) -> usize {
        Holding::<B>::limit(settings)
            + settings.ports.len() * PRIORITY_QUEUE
            + settings.rings.len() * rpr::MAX_WAITING
    }

    /// Releases held frames. Call it once in each round over the ports, before receiving.
    /// Returns the latest time by which it must be called again.
    #[inline]
    pub fn tick(&mut self, now: Time, io: &mut impl Io<Buffer = B>) -> Time {
        self.catch_up(now);
        let retry = self.retry_control(self.priority.ports, io);
        if !self.view.erps.is_empty() {
            self.bridge.erps.answer_roll(self.worker, self.view.version);
        }
        if self.holding.is_due(now, self.bridge.installs()) {
            self.review_held(io);
            self.flush(io);
        }
        // Short enough that sleeping is never taken for a stall.
        let longest = match (self.view.core | self.view.erps).is_empty() {
            true => Duration::from_secs(1),
            false => self.view.settings.guard / 4,
        };
        let due = [retry, self.holding.next_review(), self.release_to_rings(io)];
        due.into_iter().flatten().fold(now + longest, Time::min)
    }

    /// Decides and transmits a burst, leaving it empty. An empty burst says that the port's queue
    /// has drained.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        if frames.is_empty() {
            return self.watch.drained(port);
        }
        self.catch_up(now);
        let count = frames.len();
        if self.view.core.contains(port) {
            self.watch_for_loop(port, frames[0].bytes(), io);
        }
        // A NIC leaves the headers in a far cache, or in memory.
        let bytes: usize = frames
            .iter()
            .map(B::bytes)
            .inspect(|frame| prefetch(frame.as_ptr()))
            .map(<[u8]>::len)
            .sum();
        self.counters[port.index()].rx_frames.add(count as u64);
        self.counters[port.index()].rx_bytes.add(bytes as u64);
        match self.view.staged.contains(port) {
            true => self.run_stages(port, frames, io),
            false => self.forward_burst(port, frames, io),
        }
        self.flush(io);
        self.watch.received(port, count);
    }

    /// Sends a frame of the control core's, even by a blocked port; but no data that a ring blocks.
    pub fn originate(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        self.count(port, Event::Originated);
        if self.view.erps.contains(port) && self.is_blocked_output(port, frame.bytes()) {
            return self.discard(port, frame, DropReason::PortBlocked);
        }
        // A ring message that waited out a stall may outlive the guard timers, and open the last block.
        if self.view.erps.contains(port) && self.watch.is_stale(port) {
            return self.discard(port, frame, DropReason::Stale);
        }
        self.send_alone(port, frame, io);
    }

    /// Bridges a frame of the control core's as if `port` had received it, but past the stages.
    pub fn inject(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        // The control core may have changed a port or a route for this very frame.
        self.catch_up(self.at.now);
        self.count(port, Event::Originated);
        if let Some(frame) = self.send_if_own(port, frame, io) {
            self.classify(port, frame, io);
        }
        self.flush(io);
    }

    #[inline]
    fn catch_up(&mut self, now: Time) {
        if now - self.at.now > self.view.settings.guard / 2 {
            self.watch.stalled(self.view.core | self.view.erps);
        }
        self.at.advance(now);
        if self.view.version != self.bridge.version() {
            self.renew_view();
        }
    }

    #[cold]
    fn renew_view(&mut self) {
        let before = self.view.ways;
        self.view.renew(&self.bridge);
        let longest_wait = self.view.settings.mesh.repair_time * 5 / 4;
        for (port, until) in self.just_flushed_until.iter_mut().enumerate() {
            if before[port].tag != self.view.ways[port].tag {
                *until = self.at.now + longest_wait;
            }
        }
        self.at = Moment::new(self.at.now, &self.view.settings);
    }

    #[inline]
    fn count(&self, port: PortId, event: Event) {
        self.counters[port.index()].event(event).add(1);
    }

    #[inline]
    fn discard(&self, port: PortId, frame: B, reason: DropReason) {
        self.counters[port.index()].dropped(reason).add(1);
        drop(frame);
    }
}
