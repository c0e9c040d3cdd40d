//! Holds a station's own frames back on one ringlet: for transit, and to the fair rates.
//!
//! Transit never waits here; it only uses up the span's time. Added frames wait in a queue for
//! each number of chokes that they cross, so that a distant choke delays no frame that stops short
//! of it. Rates are in kilobits a second, and zero means no limit.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicU32, AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use super::wire;
use crate::{Buffer, Time};

/// The most congested spans beyond its own that a station tells apart on one ringlet.
pub const MAX_CHOKES: usize = 3;
pub(super) const QUEUE_FRAMES: usize = 128;
/// A frame that has waited this long is dropped.
const PATIENCE: Duration = Duration::from_millis(100);
/// Preamble, checksum and the gap between frames.
const WIRE_OVERHEAD: usize = 24;
/// How far added frames may run ahead of the span, and so delay transit in the port's queue.
const SPAN_LEAD_BYTES: u64 = 32 << 10;
const SPAN_LEAD_NANOS: u64 = 1_000_000;
/// How far they may run ahead of a fair rate, which lets a worker be late at no loss.
const FAIR_LEAD_NANOS: u64 = 2_000_000;
/// Transit above the span's rate runs up no more debt than this.
const MAX_DEBT_NANOS: u64 = 20_000_000;

/// A congested span downstream, and the rate at which each station may send across it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Choke {
    /// Frames that go more than this many hops cross it.
    pub hops: u8,
    pub kilobits: u32,
}

/// Bytes on the wire since the start.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Load {
    pub transit: u64,
    pub added: u64,
    /// What the station would have added had nothing held it back.
    pub offered: u64,
}

#[derive(Default)]
struct Pacer {
    kilobits: AtomicU32,
    busy_until: AtomicU64,
}

impl Pacer {
    #[inline]
    fn nanos_for(&self, bytes: u64) -> Option<u64> {
        (bytes * 8_000_000).checked_div(self.kilobits.load(Relaxed).into())
    }

    #[inline]
    fn ready_at(&self, lead: u64) -> Time {
        match self.kilobits.load(Relaxed) {
            0 => Time::ZERO,
            _ => Time::from_nanos(self.busy_until.load(Relaxed).saturating_sub(lead)),
        }
    }

    #[inline]
    fn charge(&self, now: Time, bytes: u64, max_debt: u64) {
        if let Some(cost) = self.nanos_for(bytes) {
            let now = now.as_nanos();
            let charged = |until: u64| Some(until.clamp(now, now.saturating_add(max_debt)) + cost);
            let _ = self.busy_until.fetch_update(Relaxed, Relaxed, charged);
        }
    }
}

/// What all workers share. The control core sets the rates and reads the load.
#[derive(Default)]
#[repr(align(64))]
pub struct Shaper {
    span: Pacer,
    transit: AtomicU64,
    added: AtomicU64,
    offered: AtomicU64,
    /// The fair rate of the station's own span.
    fair: Pacer,
    chokes: [(AtomicU32, Pacer); MAX_CHOKES],
}

impl Shaper {
    pub fn set_span_rate(&self, kilobits: u32) {
        self.span.kilobits.store(kilobits, Relaxed);
    }

    /// `chokes` are nearest first.
    pub fn set_fair_rates(&self, own_kilobits: u32, chokes: &[Choke]) {
        self.fair.kilobits.store(own_kilobits, Relaxed);
        for (index, (hops, pacer)) in self.chokes.iter().enumerate() {
            let choke = chokes.get(index).copied().unwrap_or_default();
            hops.store(choke.hops.into(), Relaxed);
            pacer.kilobits.store(choke.kilobits, Relaxed);
        }
    }

    pub fn load(&self) -> Load {
        Load {
            transit: self.transit.load(Relaxed),
            added: self.added.load(Relaxed),
            offered: self.offered.load(Relaxed),
        }
    }

    #[inline]
    pub(super) fn note_transit(&self, now: Time, frames: usize, bytes: usize) {
        let bytes = (bytes + frames * WIRE_OVERHEAD) as u64;
        self.transit.fetch_add(bytes, Relaxed);
        self.span.charge(now, bytes, MAX_DEBT_NANOS);
    }

    pub(super) fn note_offered(&self, frames: &[impl Buffer]) {
        self.offered.fetch_add(wire_bytes(frames), Relaxed);
    }

    /// Lets a whole burst go, if no fair rate is in force and the span is free.
    pub(super) fn admits_all(&self, now: Time, frames: &[impl Buffer]) -> bool {
        let is_free = self.fair.kilobits.load(Relaxed) == 0
            && self.crossed(u8::MAX).next().is_none()
            && self.ready_at(0) <= now;
        if is_free {
            self.note_added(now, 0, wire_bytes(frames));
        }
        is_free
    }

    /// The pacers of the chokes that a frame with this TTL crosses.
    fn crossed(&self, ttl: u8) -> impl Iterator<Item = &Pacer> {
        let crossed = self.chokes.iter().filter(move |(hops, pacer)| {
            pacer.kilobits.load(Relaxed) != 0 && hops.load(Relaxed) < ttl.into()
        });
        crossed.map(|(_, pacer)| pacer)
    }

    fn ready_at(&self, ttl: u8) -> Time {
        let lead = self.span.nanos_for(SPAN_LEAD_BYTES).unwrap_or(0);
        let span = self.span.ready_at(lead.min(SPAN_LEAD_NANOS));
        let fair = self.crossed(ttl).chain([&self.fair]);
        fair.fold(span, |at, pacer| at.max(pacer.ready_at(FAIR_LEAD_NANOS)))
    }

    fn note_added(&self, now: Time, ttl: u8, bytes: u64) {
        self.added.fetch_add(bytes, Relaxed);
        for pacer in self.crossed(ttl).chain([&self.fair, &self.span]) {
            pacer.charge(now, bytes, u64::MAX);
        }
    }
}

fn wire_bytes(frames: &[impl Buffer]) -> u64 {
    let size = |frame| (Buffer::bytes(frame).len() + WIRE_OVERHEAD) as u64;
    frames.iter().map(size).sum()
}

/// What is next for the frames that wait.
pub(super) enum Turn<B> {
    Send(B),
    Expired,
    /// Nothing before this time, or nothing at all.
    Wait(Option<Time>),
}

/// One worker's waiting frames, each with the time at which it came.
pub(super) struct Queues<B>([VecDeque<(Time, B)>; MAX_CHOKES + 1]);

impl<B: Buffer> Queues<B> {
    pub fn new() -> Self {
        Self(std::array::from_fn(|_| {
            VecDeque::with_capacity(QUEUE_FRAMES)
        }))
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.0.iter().all(VecDeque::is_empty)
    }

    /// False, and the frame is gone, if its queue is full.
    pub fn push(&mut self, shaper: &Shaper, now: Time, frame: B) -> bool {
        let queue = &mut self.0[shaper.crossed(wire::ttl(frame.bytes())).count()];
        let fits = queue.len() < QUEUE_FRAMES;
        queue.extend(fits.then_some((now, frame)));
        fits
    }

    /// The oldest frame that may go is first, which keeps a flow in order when the chokes change.
    pub fn next(&mut self, shaper: &Shaper, now: Time) -> Turn<B> {
        let heads = self.0.iter().enumerate().filter_map(|(index, queue)| {
            let (since, frame) = queue.front()?;
            let ready = shaper.ready_at(wire::ttl(frame.bytes()));
            Some((ready.min(*since + PATIENCE).max(now), *since, index))
        });
        let first = heads.min();
        let due = first.filter(|(at, ..)| *at <= now);
        match due.and_then(|(.., index)| self.0[index].pop_front()) {
            Some((since, _)) if now >= since + PATIENCE => Turn::Expired,
            Some((_, frame)) => {
                let bytes = wire_bytes(std::slice::from_ref(&frame));
                shaper.note_added(now, wire::ttl(frame.bytes()), bytes);
                Turn::Send(frame)
            }
            None => Turn::Wait(first.map(|(at, ..)| at)),
        }
    }
}
