//! The state that workers and the control core share: routes, port modes, settings and counters.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::time::Duration;

use arc_swap::ArcSwap;

use super::barrier::Versions;
use super::flood_cache::FloodCache;
use super::ports::{PortMode, PortState};
use super::settings::{AGEING_RANGE, BridgeSettings};
use super::vlan_flush::VlanFlushes;
use crate::counters::Counters;
use crate::fdb::{FdbEntry, Moment, NotUpdated, PortEpoch, Table, TableError, TableFull};
use crate::port_id::{PerPort, SharedPortSet};
use crate::{Host, PortId, PortSet, Time, Vlan, VlanSet};

#[derive(Clone, Copy, Debug)]
pub struct BridgeSize {
    /// The most addresses in the table.
    pub capacity: usize,
    pub workers: usize,
    /// Of the table's hash. Secret, so that hosts cannot choose addresses that collide.
    pub seed: u64,
    /// Whether the table may take reserved hugepages. Otherwise it asks for transparent ones.
    pub hugepages: bool,
}

/// A route, as operators see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub host: Host,
    pub port: PortId,
    /// Since the last sign of life that was written down: at most 1/32 of the ageing time too high.
    pub age: Duration,
    pub is_static: bool,
    /// Whether a binding keeps it.
    pub is_bound: bool,
}

/// The part of a feature that all threads share.
pub(crate) trait SharedFeature: Sized {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError>;

    /// Makes room for settings that the workers are about to see.
    fn prepare(&self, _settings: &BridgeSettings) {}
}

pub(crate) struct BridgeState {
    pub table: Table,
    pub floods: FloodCache,
    pub counters: Counters,
    pub versions: Versions,
    pub seed: u64,
    pub(super) vlan_flushes: VlanFlushes,
    pub(super) flushes: AtomicU64,
    /// Whether a neighbour may ever have learnt from us.
    pub(super) had_core_port: AtomicBool,
    /// Whether a feature wants to know where hosts were, even on a switch without neighbours.
    pub keeps_lost: AtomicBool,
    ports: PerPort<PortState>,
    settings: ArcSwap<BridgeSettings>,
    /// Ports that workers have marked failed, and the control core has yet to hear of.
    link_faults: SharedPortSet,
    /// Until this time, having no entry for a host does not prove that nobody routes through us.
    forgetful_until: AtomicU64,
    /// In seconds: the longest ageing time that a neighbour has lately had.
    neighbour_ageing: AtomicU64,
}

impl BridgeState {
    pub fn new(settings: BridgeSettings, size: BridgeSize) -> Result<Self, TableError> {
        Ok(Self {
            table: Table::new(size.capacity, size.seed, size.hugepages)?,
            floods: FloodCache::new(size.capacity),
            counters: Counters::new(size.workers, settings.ports.len()),
            versions: Versions::new(size.workers),
            seed: size.seed,
            vlan_flushes: VlanFlushes::default(),
            flushes: AtomicU64::new(0),
            had_core_port: AtomicBool::new(false),
            keeps_lost: AtomicBool::new(false),
            ports: PerPort::default(),
            settings: ArcSwap::from_pointee(settings),
            link_faults: SharedPortSet::default(),
            forgetful_until: AtomicU64::new(0),
            neighbour_ageing: AtomicU64::new(0),
        })
    }

    pub fn settings(&self) -> Arc<BridgeSettings> {
        self.settings.load_full()
    }

    /// There must be no fewer slots than before.
    pub fn set_settings(&self, settings: BridgeSettings) {
        let (old, mut paused) = (self.settings(), Vec::new());
        for (id, new) in PortId::all(settings.ports.len()).zip(&settings.ports) {
            match old.ports.get(id.index()).filter(|old| !old.is_vacant()) {
                None if new.is_vacant() => {}
                None => self.counters.restart(id),
                Some(_) if new.is_vacant() => {
                    self.port(id).vacate();
                    self.flushes.fetch_add(1, AcqRel);
                }
                Some(old) => match &old.vlans - &new.vlans {
                    VlanSet::EMPTY => {}
                    // It has no routes.
                    _ if !self.mode(id).forwards() => {}
                    // Blocked meanwhile, so that no worker can pair the old VLANs with the new
                    // generation or the reverse.
                    gone if gone == old.vlans => {
                        paused.extend(self.port(id).pause().map(|mode| (id, mode)));
                    }
                    gone => self.vlan_flushes.add(id, &gone),
                },
            }
        }
        self.settings.store(Arc::new(settings));
        for (id, mode) in &paused {
            self.port(*id).resume(*mode);
        }
        self.flushes.fetch_add(paused.len() as u64, AcqRel);
        self.versions.raise();
    }

    #[inline]
    pub fn port(&self, port: PortId) -> &PortState {
        &self.ports[port]
    }

    pub fn mode(&self, port: PortId) -> PortMode {
        self.port(port).mode()
    }

    pub fn set_mode(&self, port: PortId, mode: PortMode) {
        self.had_core_port.fetch_or(mode.is_core(), AcqRel);
        if let Some(old) = self.port(port).set_mode(mode) {
            self.note_left(old);
        }
    }

    /// For a worker that finds the port's link dead. True if this is news.
    pub(super) fn fail(&self, port: PortId) -> bool {
        let Some(old) = self.port(port).fail() else {
            return false;
        };
        self.link_faults.insert(port);
        self.note_left(old);
        true
    }

    /// For a worker that has seen a frame on which the control core will block the port too.
    pub fn block(&self, port: PortId) {
        if let Some(old) = self.port(port).pause() {
            self.note_left(old);
        }
    }

    pub fn take_link_faults(&self) -> PortSet {
        self.link_faults.take()
    }

    fn note_left(&self, mode: PortMode) {
        self.flushes.fetch_add(mode.forwards().into(), AcqRel);
        self.versions.raise();
    }

    pub fn flush(&self, port: PortId) {
        self.port(port).flush();
        self.flushes.fetch_add(1, AcqRel);
        self.versions.raise();
    }

    pub fn flush_vlans(&self, port: PortId, vlans: &VlanSet) {
        if *vlans != VlanSet::EMPTY {
            self.vlan_flushes.add(port, vlans);
            self.versions.raise();
        }
    }

    pub fn add_static(&self, host: Host, port: PortId) -> Result<(), TableFull> {
        let entry = FdbEntry::new(PortEpoch::pinned(port), &self.moment(Time::ZERO));
        self.update(host, |_| (Some(entry), ()))
    }

    pub fn reserve(&self, host: Host, port: PortId, now: Time) -> Result<(), TableFull> {
        let placeholder = self.without_route(port, now);
        self.update(host, |old| (old.is_none().then_some(placeholder), ()))
    }

    pub fn remove_static(&self, host: Host, now: Time) {
        self.amend(host, |old| {
            old.is_pinned().then(|| self.without_route(old.port(), now))
        });
    }

    fn without_route(&self, port: PortId, now: Time) -> FdbEntry {
        let epoch = PortEpoch::learnt(port, self.mode(port).is_core(), 1);
        FdbEntry::new(epoch, &self.moment(now)).lost()
    }

    pub fn entries(&self, now: Time) -> impl Iterator<Item = Entry> {
        let at = self.moment(now);
        (self.table.iter()).filter_map(move |(host, entry)| self.describe(host, entry, &at))
    }

    pub fn entry(&self, host: Host, now: Time) -> Option<Entry> {
        self.describe(host, self.table.get(host)?, &self.moment(now))
    }

    fn describe(&self, host: Host, entry: FdbEntry, at: &Moment) -> Option<Entry> {
        let is_pinned = entry.is_pinned();
        (is_pinned || self.is_route(host.vlan(), entry, at)).then(|| Entry {
            host,
            port: entry.port(),
            age: match is_pinned {
                true => Duration::ZERO,
                false => entry.time_since_seen(at),
            },
            is_static: is_pinned && !entry.is_bound(),
            is_bound: entry.is_bound(),
        })
    }

    /// Whether frames may follow this entry, which is of a host in `vlan`.
    #[inline]
    pub fn is_route(&self, vlan: Vlan, entry: FdbEntry, at: &Moment) -> bool {
        let port = entry.port();
        if entry.is_pinned() {
            return self.mode(port).forwards();
        }
        entry.plain_epoch() == self.port(port).epoch(port)
            && entry.age(at) <= at.ageing
            && !self.vlan_flushes.covers(port, vlan)
    }

    /// The host's entry, if frames may follow it.
    #[inline(always)]
    pub fn route(&self, host: Host, at: &Moment) -> Option<FdbEntry> {
        (self.table.get(host)).filter(|entry| self.is_route(host.vlan(), *entry, at))
    }

    /// [`Table::update`], keeping the ports' address counts right. For workers, which never wait.
    #[inline(always)]
    pub fn try_update<T>(
        &self,
        host: Host,
        mut change: impl FnMut(Option<FdbEntry>) -> (Option<FdbEntry>, T),
    ) -> Result<T, NotUpdated> {
        let (old, new, result) = self.table.update(
            host,
            #[inline(always)]
            |old| {
                let (new, result) = change(old);
                (new, (old, new.or(old), result))
            },
        )?;
        self.recount(old, new);
        Ok(result)
    }

    /// For the control core, which tries until it gets its turn.
    pub fn update<T>(
        &self,
        host: Host,
        mut change: impl FnMut(Option<FdbEntry>) -> (Option<FdbEntry>, T),
    ) -> Result<T, TableFull> {
        loop {
            match self.try_update(host, &mut change) {
                Ok(result) => return Ok(result),
                Err(NotUpdated::Full) => return Err(TableFull),
                Err(NotUpdated::Contended) => {}
            }
        }
    }

    /// Changes the host's entry, if it has one and `change` wants to. True if so. For workers.
    pub fn try_amend(&self, host: Host, change: impl Fn(FdbEntry) -> Option<FdbEntry>) -> bool {
        self.try_update(host, amendment(change)) == Ok(true)
    }

    /// The same, for the control core.
    pub fn amend(&self, host: Host, change: impl Fn(FdbEntry) -> Option<FdbEntry>) -> bool {
        self.update(host, amendment(change)) == Ok(true)
    }

    #[inline]
    pub(super) fn recount(&self, old: Option<FdbEntry>, new: Option<FdbEntry>) {
        if old.map(FdbEntry::plain_epoch) != new.map(FdbEntry::plain_epoch) {
            for (entry, change) in [(old, -1), (new, 1)] {
                if let Some(entry) = entry {
                    let port = entry.port();
                    self.port(port).count(port, entry.plain_epoch(), change);
                }
            }
        }
    }

    pub fn note_neighbour_ageing(&self, ageing: Duration) {
        let seconds = ageing.min(*AGEING_RANGE.end()).as_secs();
        if seconds != self.neighbour_ageing.load(Relaxed) {
            self.neighbour_ageing.store(seconds, Relaxed);
        }
    }

    /// Ours or a neighbour's.
    pub(super) fn longest_ageing(&self, settings: &BridgeSettings) -> Duration {
        Duration::from_secs(self.neighbour_ageing.load(Relaxed)).max(settings.ageing)
    }

    /// Notes that a neighbour may route through us to a host for which we keep no entry.
    pub(super) fn forget_something(&self, now: Time, settings: &BridgeSettings) {
        const STEP: u64 = 1 << 28;
        let until = (now + Moment::retention_time(self.longest_ageing(settings), settings.guard))
            .as_nanos()
            .next_multiple_of(STEP);
        if self.had_core_port.load(Acquire) && self.forgetful_until.load(Acquire) < until {
            self.forgetful_until.fetch_max(until, AcqRel);
        }
    }

    /// Whether a neighbour may route through us to a host for which we keep no entry.
    #[inline]
    pub fn is_forgetful(&self, now: Time) -> bool {
        now.as_nanos() < self.forgetful_until.load(Acquire)
    }

    pub fn moment(&self, now: Time) -> Moment {
        self.settings.load().moment(now)
    }
}

fn amendment(
    change: impl Fn(FdbEntry) -> Option<FdbEntry>,
) -> impl Fn(Option<FdbEntry>) -> (Option<FdbEntry>, bool) {
    move |old| {
        let new = old.and_then(&change);
        (new, new.is_some())
    }
}
