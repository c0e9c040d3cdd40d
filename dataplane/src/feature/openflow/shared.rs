//! What the tables' owner and the workers share: the snapshot, counters, and frames on their way.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};

use arc_swap::ArcSwap;
use crossbeam::queue::ArrayQueue;
use crossbeam::utils::CachePadded;

use super::classifier::Classifier;
use super::groups::GroupRules;
use super::{Counts, MAX_FLOWS, PacketIn, PacketOut, TABLES};
use crate::counters::Counter;
use crate::{Limiter, PortSet, Time};

/// Packet-Ins that wait for the agent, and Packet-Outs that wait for a worker.
pub(super) const QUEUE: usize = 512;
/// The longest frame in either.
pub(super) const MAX_FRAME: usize = 16_384;
/// More than there are flows, so that a burst still on old tables never counts for a new flow.
pub(super) const FLOW_IDS: usize = MAX_FLOWS + MAX_FLOWS / 4;

#[derive(Clone)]
pub(crate) struct Snapshot {
    pub tables: [Arc<Classifier>; TABLES as usize],
    pub groups: Arc<GroupRules>,
    pub no_receive: PortSet,
    pub no_forward: PortSet,
    pub no_packet_in: PortSet,
    pub miss_drops: bool,
    pub is_standalone: bool,
    pub reports_invalid_ttl: bool,
}

impl Snapshot {
    pub fn empty() -> Self {
        Self {
            tables: std::array::from_fn(|_| Arc::default()),
            groups: Arc::default(),
            no_receive: PortSet::EMPTY,
            no_forward: PortSet::EMPTY,
            no_packet_in: PortSet::EMPTY,
            miss_drops: false,
            is_standalone: false,
            reports_invalid_ttl: false,
        }
    }

    /// False while the bridge alone would do the same to every frame.
    pub fn needs_stage(&self) -> bool {
        let has_flows = self.tables.iter().any(|table| table.masks().len() > 0);
        has_flows || self.miss_drops || !self.no_receive.is_empty()
    }
}

/// One worker's count of frames for a flow, a group or a bucket.
#[derive(Default)]
pub(crate) struct Tally {
    packets: Counter,
    bytes: Counter,
    last_nanos: AtomicU64,
}

impl Tally {
    #[inline(always)]
    pub fn add(&self, len: usize, now: Time) {
        self.packets.add(1);
        self.bytes.add(len as u64);
        self.last_nanos.store(now.as_nanos(), Relaxed);
    }

    pub fn sum<'a>(tallies: impl Iterator<Item = &'a Self>) -> Counts {
        tallies.fold(Counts::default(), |sum, tally| Counts {
            packets: sum.packets + tally.packets.get(),
            bytes: sum.bytes + tally.bytes.get(),
        })
    }

    pub fn last_used(&self) -> Time {
        Time::from_nanos(self.last_nanos.load(Relaxed))
    }
}

/// The counters that one worker alone adds to.
pub(crate) struct Tallies {
    /// By rule id.
    pub flows: Box<[Tally]>,
    /// By table.
    pub lookups: [Counter; TABLES as usize],
    pub matches: [Counter; TABLES as usize],
}

pub(crate) struct Shared {
    /// A worker holds it for one burst at a time.
    pub snapshot: ArcSwap<Snapshot>,
    pub workers: Box<[CachePadded<Tallies>]>,
    pub packet_outs: ArrayQueue<PacketOut>,
    /// Packet-Outs that have run, going back so that no worker frees memory.
    pub spent: ArrayQueue<PacketOut>,
    packet_ins: ArrayQueue<PacketIn>,
    /// Room for the frames of Packet-Ins, so that no worker allocates.
    spare: ArrayQueue<Vec<u8>>,
    limiter: Limiter,
    rate: u32,
    /// Whether the owner has been told of the Packet-Ins that wait.
    is_announced: AtomicBool,
}

impl Shared {
    pub fn new(workers: usize, packet_in_rate: u32) -> Self {
        let tallies = |_| Tallies {
            flows: (0..FLOW_IDS).map(|_| Tally::default()).collect(),
            lookups: std::array::from_fn(|_| Counter::default()),
            matches: std::array::from_fn(|_| Counter::default()),
        };
        let spare = ArrayQueue::new(QUEUE);
        while spare.push(Vec::with_capacity(MAX_FRAME)).is_ok() {}
        Self {
            snapshot: ArcSwap::from_pointee(Snapshot::empty()),
            workers: (0..workers).map(tallies).map(CachePadded::new).collect(),
            packet_outs: ArrayQueue::new(QUEUE),
            spent: ArrayQueue::new(QUEUE),
            packet_ins: ArrayQueue::new(QUEUE),
            spare,
            limiter: Limiter::default(),
            rate: packet_in_rate,
            is_announced: AtomicBool::new(false),
        }
    }

    /// Every worker's tally for one rule.
    pub fn tallies(&self, id: u32) -> impl Iterator<Item = &Tally> {
        self.workers
            .iter()
            .map(move |worker| &worker.flows[id as usize])
    }

    /// Queues `packet` with a copy of `frame`, and calls `announce` unless that is done already.
    /// False above the rate, or with no room.
    pub fn offer_packet_in(
        &self,
        now: Time,
        packet: PacketIn,
        frame: &[u8],
        announce: impl FnOnce() -> bool,
    ) -> bool {
        let allowed = frame.len() <= MAX_FRAME && self.limiter.allow(now, self.rate);
        let room = allowed.then(|| self.spare.pop()).flatten();
        let is_queued = room.is_some_and(|mut copy| {
            copy.extend_from_slice(frame);
            self.packet_ins
                .push(PacketIn {
                    frame: copy,
                    ..packet
                })
                .is_ok()
        });
        if allowed && !self.is_announced.swap(true, AcqRel) && !announce() {
            self.is_announced.store(false, Release);
        }
        is_queued
    }

    pub fn take_packet_in(&self) -> Option<PacketIn> {
        let mut packet = self.packet_ins.pop().or_else(|| {
            // One that was queued just now has not been announced.
            self.is_announced.swap(false, AcqRel);
            self.packet_ins.pop()
        })?;
        let mut room = std::mem::take(&mut packet.frame);
        packet.frame = room.clone();
        room.clear();
        let _ = self.spare.push(room);
        Some(packet)
    }
}
