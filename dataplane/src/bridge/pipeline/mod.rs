//! The burst pipeline: one worker's decisions about frames, with no I/O and no clock of its own.
//!
//! `fast` forwards unicast between known hosts and hands the rest, in order, to the slow path. From
//! `classify` a frame goes to `flood` or `unicast`. All ways end in `egress`. Features take part at the
//! `hooks`, and act through the methods that are public here. Super-frames have a way of their own,
//! in `whole`.

mod accepted;
mod chain;
mod classify;
mod egress;
mod fast;
mod flood;
mod flood_plans;
mod guard;
mod hooks;
mod learn;
mod lookups;
mod outbox;
mod priority;
mod screen;
mod stall;
mod unicast;
mod whole;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use super::flood_cache::Window;
use super::io::Io;
use super::state::BridgeState;
use super::view::{Members, View};
use crate::counters::{DropReason, Event, PortCounters};
use crate::fdb::Moment;
use crate::wire::ethernet::Header;
use crate::{BURST, Buffer, Burst, Host, Limiter, PortId, Time, Vlan};
pub(crate) use accepted::Accepted;
use flood_plans::FloodPlans;
use guard::FloodLoad;
pub(crate) use hooks::{Features, Has, Hooks, Miss, Repeat};
use lookups::Lookups;
use outbox::Outbox;
use priority::Priority;
pub(crate) use priority::max_waiting_control;
use stall::Stalls;

/// `B` is always the features' buffer. It is named so that the type needs no bounds.
pub(crate) struct Pipeline<F, B = <F as Features>::Buffer> {
    pub bridge: Arc<BridgeState>,
    pub worker: usize,
    pub counters: Arc<[PortCounters]>,
    pub view: View,
    pub at: Moment,
    /// The same time, for the flood cache.
    pub window: Window,
    pub features: F,
    /// The name of the last feature that a burst was given to, for traces.
    pub stage: &'static str,
    lookups: Box<Lookups>,
    flood_plans: FloodPlans,
    flood_load: FloodLoad,
    outbox: Outbox<B>,
    /// Unicast that a port to another switch refused because its link had just died.
    stranded: VecDeque<Accepted<B>>,
    priority: Priority<B>,
    stalls: Stalls,
    /// Whether the outbox may hold a flood.
    has_flooded: bool,
    moves: Limiter,
}

impl<F: Features> Pipeline<F> {
    /// The pipeline and its features keep at most `max_held` buffers between calls.
    pub fn new(bridge: Arc<BridgeState>, worker: usize, features: F, max_held: usize) -> Self {
        let mut pipeline = Self {
            counters: bridge.counters.of_worker(worker),
            view: View::new(&bridge),
            at: bridge.moment(Time::ZERO),
            window: Window::new(Time::ZERO, bridge.settings().guard),
            features,
            stage: "",
            lookups: Lookups::new(),
            flood_plans: FloodPlans::new(),
            flood_load: FloodLoad::new(),
            outbox: Outbox::new(),
            stranded: VecDeque::with_capacity(BURST + max_held),
            priority: Priority::new(),
            stalls: Stalls::default(),
            has_flooded: false,
            moves: Limiter::default(),
            worker,
            bridge,
        };
        pipeline.renew_view();
        pipeline
    }

    #[inline]
    pub fn tick(&mut self, now: Time, io: &mut impl Io<Buffer = F::Buffer>) -> Time {
        self.catch_up(now);
        let retry = self.retry_control(self.priority.ports, io);
        self.bridge.versions.pass(self.worker, self.view.version);
        // Short enough that sleeping is never taken for a stall.
        let longest = match self.view.policy.inter_switch.is_empty() {
            true => Duration::from_secs(1),
            false => self.view.settings.guard / 4,
        };
        let due = [retry, F::Hooks::tick(self, io)];
        due.into_iter().flatten().fold(now + longest, Time::min)
    }

    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if frames.is_empty() {
            return self.stalls.drained(port);
        }
        self.catch_up(now);
        let count = frames.len();
        let bytes: usize = frames.iter().map(|frame| frame.bytes().len()).sum();
        self.counters[port.index()].rx_frames.add(count as u64);
        self.counters[port.index()].rx_bytes.add(bytes as u64);
        F::Hooks::inspect(self, port, frames, io);
        self.decide(port, frames, io);
        self.stalls.received(port, count);
    }

    /// Takes received frames through the features and the bridge, and transmits them.
    #[inline]
    pub fn decide(
        &mut self,
        mut port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if self.view.shut.has(port) {
            return self.discard_all(port, frames, DropReason::PortBlocked);
        }
        F::Hooks::receive(self, &mut port, frames, io);
        if !frames.is_empty() {
            F::Hooks::before_bridging(self, port, frames);
            self.forward_burst(port, frames, io);
        }
        self.flush(io);
    }

    pub fn originate(
        &mut self,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        // The control core may have added the port, or changed a block, for this very frame.
        self.catch_up(self.at.now);
        self.count(port, Event::Originated);
        if let Some(frame) = F::Hooks::originate(self, port, frame, io) {
            self.send_control(port, frame, io);
        }
    }

    pub fn inject(&mut self, port: PortId, frame: F::Buffer, io: &mut impl Io<Buffer = F::Buffer>) {
        // The control core may have changed a port or a route for this very frame.
        self.catch_up(self.at.now);
        self.count(port, Event::Originated);
        if let Some(frame) = F::Hooks::inject(self, port, frame, io) {
            self.classify(port, frame, io);
        }
        self.flush(io);
    }

    #[inline]
    pub fn catch_up(&mut self, now: Time) {
        if now - self.at.now > self.view.settings.guard / 2 {
            self.note_stall(now);
        }
        self.at.advance(now);
        if self.view.version != self.bridge.versions.newest() {
            self.renew_view();
        }
        self.window = Window::new(now, self.view.settings.guard);
    }

    /// A port may have paired meanwhile, by hellos that another worker took.
    #[cold]
    fn note_stall(&mut self, now: Time) {
        let before = self.view.policy.inter_switch;
        self.at.advance(now);
        if self.view.version != self.bridge.versions.newest() {
            self.renew_view();
        }
        // A worker with no such port sleeps for longer, and wakes for each frame.
        if !before.is_empty() {
            self.stalls.stalled(before | self.view.policy.inter_switch);
        }
    }

    #[cold]
    pub fn renew_view(&mut self) {
        // Generations read after a change must not be used with the VLANs from before it.
        self.view.copy(&self.bridge);
        while !Arc::ptr_eq(&self.view.settings, &self.bridge.settings()) {
            self.view.copy(&self.bridge);
        }
        self.at = self.view.settings.moment(self.at.now);
        F::Hooks::renew(self);
        self.view.derive();
        self.flood_plans.clear();
        self.outbox.grow(self.view.ports.len());
        self.priority.grow(self.view.ports.len());
    }

    /// Whether frames now queued on the port may have waited out a stall of this worker.
    #[inline]
    pub fn is_stale(&self, port: PortId) -> bool {
        self.stalls.is_stale(port)
    }

    #[inline(always)]
    pub fn members(&mut self, vlan: Vlan) -> Members {
        match self.view.known_members(vlan) {
            Some(members) => *members,
            None => self.find_members(vlan),
        }
    }

    #[cold]
    fn find_members(&mut self, vlan: Vlan) -> Members {
        let gated = self.view.policy.gated.iter();
        let blocked = gated.filter(|port| self.blocks(*port, vlan)).collect();
        self.view.find_members(vlan, blocked)
    }

    /// Whether a feature keeps data of `vlan` from entering or leaving by `port`.
    #[inline]
    pub fn blocks(&self, port: PortId, vlan: Vlan) -> bool {
        self.view.policy.gated.has(port) && F::Hooks::blocks(self, port, vlan)
    }

    /// The same, for a frame as it is on that port's wire.
    #[inline]
    pub fn blocks_frame(&self, port: PortId, frame: &[u8]) -> bool {
        let vlan = || Header::parse(frame)?.vlan(self.view.port(port).untagged);
        self.view.policy.gated.has(port) && vlan().is_none_or(|vlan| self.blocks(port, vlan))
    }

    /// The port by which `host` is reached.
    #[inline(always)]
    pub fn route_port(&self, host: Host) -> Option<PortId> {
        Some(self.bridge.route(host, &self.at)?.port())
    }

    /// The edge port that `host` is on.
    pub fn local_port(&self, host: Host) -> Option<PortId> {
        self.route_port(host)
            .filter(|port| self.view.edge.has(*port))
    }

    #[inline]
    pub fn count(&self, port: PortId, event: Event) {
        self.counters[port.index()].event(event).add(1);
    }

    #[inline]
    pub fn count_drop(&self, port: PortId, reason: DropReason) {
        self.counters[port.index()].dropped(reason).add(1);
    }

    #[inline]
    pub fn discard(&self, port: PortId, frame: F::Buffer, reason: DropReason) {
        self.count_drop(port, reason);
        drop(frame);
    }

    #[cold]
    pub fn discard_all(&self, port: PortId, frames: &mut Burst<F::Buffer>, reason: DropReason) {
        self.counters[port.index()]
            .dropped(reason)
            .add(frames.len() as u64);
        frames.clear();
    }

    /// Keeps `vlans` off the fast path, until the view is renewed.
    #[cfg(test)]
    pub fn slow_down(&mut self, now: Time, vlans: crate::VlanSet) {
        self.catch_up(now);
        self.view.flushing = Some(vlans);
    }

    /// Leaves the vector instructions unused, or uses them again if there are any.
    #[cfg(test)]
    pub fn use_vectors(&mut self, wanted: bool) {
        self.lookups.avx2 = crate::fdb::Avx2::detect().filter(|_| wanted);
    }
}
