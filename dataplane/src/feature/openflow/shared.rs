//! What the tables' owner and the workers share: the snapshot, counters, and frames on their way.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::*};

use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam::utils::CachePadded;

use super::classifier::Classifier;
use super::groups::GroupRules;
use super::tally::Tally;
use super::{MAX_FLOWS, PacketIn, PacketOut, TABLES};
use crate::bridge::{BridgeState, SharedFeature};
use crate::counters::Counter;
use crate::fdb::TableError;
use crate::queue::{Queue, WorkerQueues};
use crate::{Limiter, PortSet, Time};

/// Packet-Ins of one worker that wait for the agent, and Packet-Outs that wait for a worker.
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

/// The counters that one worker alone adds to.
pub(crate) struct Tallies {
    /// By rule id.
    pub flows: Box<[Tally]>,
    /// By table.
    pub lookups: [Counter; TABLES as usize],
    pub matches: [Counter; TABLES as usize],
}

/// Where workers find the tables, once the switch has any.
pub struct Shared {
    pub(super) bridge: Arc<BridgeState>,
    pub(super) tables: ArcSwapOption<SharedTables>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self {
            bridge: bridge.clone(),
            tables: ArcSwapOption::empty(),
        })
    }
}

impl Shared {
    /// Has the workers take a new look at the tables.
    pub(super) fn publish(&self, tables: &Arc<SharedTables>) {
        self.tables.store(Some(tables.clone()));
        self.bridge.versions.raise();
    }

    pub(super) fn ports(&self) -> PortSet {
        self.bridge.settings().occupied
    }
}

pub(crate) struct SharedTables {
    /// A worker holds it for one burst at a time.
    pub snapshot: ArcSwap<Snapshot>,
    pub workers: Box<[CachePadded<Tallies>]>,
    pub packet_outs: Queue<PacketOut>,
    /// Packet-Outs that have run, going back so that no worker frees memory.
    pub spent: Queue<PacketOut>,
    /// Each with the worker that made it.
    packet_ins: WorkerQueues<(usize, PacketIn)>,
    /// By worker: room for the frames of Packet-Ins, so that no worker allocates.
    spare: Box<[Queue<Vec<u8>>]>,
    limiter: Limiter,
    rate: u32,
    /// Whether the owner has been told of the Packet-Ins that wait.
    is_announced: AtomicBool,
}

impl SharedTables {
    pub fn new(workers: usize, packet_in_rate: u32) -> Self {
        let tallies = |_| Tallies {
            flows: (0..FLOW_IDS).map(|_| Tally::default()).collect(),
            lookups: std::array::from_fn(|_| Counter::default()),
            matches: std::array::from_fn(|_| Counter::default()),
        };
        let spare = |_| {
            let queue = Queue::new(QUEUE);
            while queue.push(Vec::with_capacity(MAX_FRAME)) {}
            queue
        };
        Self {
            snapshot: ArcSwap::from_pointee(Snapshot::empty()),
            workers: (0..workers).map(tallies).map(CachePadded::new).collect(),
            packet_outs: Queue::new(QUEUE),
            spent: Queue::new(QUEUE),
            packet_ins: WorkerQueues::new(workers, QUEUE),
            spare: (0..workers).map(spare).collect(),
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
        (worker, now): (usize, Time),
        packet: PacketIn,
        frame: &[u8],
        announce: impl FnOnce() -> bool,
    ) -> bool {
        let allowed = frame.len() <= MAX_FRAME && self.limiter.allow(now, self.rate);
        let room = allowed.then(|| self.spare[worker].pop()).flatten();
        let is_queued = room.is_some_and(|mut copy| {
            copy.extend_from_slice(frame);
            let packet = PacketIn {
                frame: copy,
                ..packet
            };
            self.packet_ins.push(worker, (worker, packet))
        });
        if allowed && !self.is_announced.swap(true, AcqRel) && !announce() {
            self.is_announced.store(false, Release);
        }
        is_queued
    }

    pub fn take_packet_in(&self) -> Option<PacketIn> {
        let (worker, mut packet) = self.packet_ins.pop().or_else(|| {
            // One that was queued just now has not been announced.
            self.is_announced.swap(false, AcqRel);
            self.packet_ins.pop()
        })?;
        let mut room = std::mem::take(&mut packet.frame);
        packet.frame = room.clone();
        room.clear();
        self.spare[worker].push(room);
        Some(packet)
    }
}
