//! The state that workers and the control core share: routes, port modes, settings and counters.
//!
//! Routes to a host form a tree, and two rules keep them so. A data frame teaches a route only to
//! a switch with no record of the host, through which nobody can be routing (`learning`). Every
//! other change is made by the control core, which orders them (`routes`).

mod bindings;
mod edge_hosts;
mod floods;
mod learning;
mod ports;
mod routes;
mod sweep;

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use arc_swap::{ArcSwap, ArcSwapOption};

use crate::counters::Counters;
use crate::fdb::{FdbEntry, Moment, PortEpoch, Table, TableError, TableFull};
use crate::feature::observe::Taps;
use crate::feature::openflow;
use crate::feature::rpr::Ring;
use crate::{Host, MAX_PORTS, PortId, Settings, Time};
pub use bindings::BindError;
use bindings::Leased;
pub(crate) use bindings::{bound_tag, is_bound};
pub use edge_hosts::EdgeHostWatch;
pub(crate) use floods::Arrival;
use floods::Floods;
pub(crate) use learning::{Cast, LearnInput, LearnResult};
pub use ports::PortMode;
use ports::PortState;
pub use routes::Route;
pub use sweep::Sweeper;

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
    /// Whether a DHCP lease keeps it.
    pub is_bound: bool,
}

pub struct Bridge {
    pub(crate) table: Table,
    pub(crate) floods: Floods,
    pub(crate) leased: Leased,
    pub(crate) seed: u64,
    pub(crate) ignores_locks: bool,
    pub(crate) flows: ArcSwapOption<openflow::Shared>,
    pub(crate) erps: crate::feature::erps::Shared,
    ports: Box<[PortState]>,
    rings: Box<[Arc<Ring>]>,
    settings: ArcSwap<Settings>,
    taps: ArcSwap<Taps>,
    counters: Counters,
    arrivals: OnceLock<edge_hosts::Arrivals>,
    /// Raised whenever a worker's view of settings and ports goes out of date.
    version: AtomicU64,
    flushes: AtomicU64,
    /// Raised whenever the control core installs a route, for which frames may be waiting.
    installs: AtomicU64,
    /// Whether a neighbour may ever have learnt from us.
    was_meshed: AtomicBool,
    /// Until this time, having no record of a host does not prove that nobody routes through us.
    forgetful_until: AtomicU64,
}

impl Bridge {
    /// Every port starts down. Ports past [`MAX_PORTS`] are ignored.
    pub fn new(mut settings: Settings, size: BridgeSize) -> Result<Self, TableError> {
        settings.ports.truncate(MAX_PORTS);
        let ring = |settings| Ring::new(settings, size.seed).map(Arc::new);
        Ok(Self {
            table: Table::new(size.capacity, size.seed, size.hugepages)?,
            floods: Floods::new(size.capacity),
            leased: Leased::new(&settings, size.capacity, size.seed),
            seed: size.seed,
            ignores_locks: false,
            flows: ArcSwapOption::empty(),
            taps: ArcSwap::default(),
            rings: settings
                .rings
                .iter()
                .cloned()
                .map(ring)
                .collect::<Result<_, _>>()?,
            erps: crate::feature::erps::Shared::new(settings.erps.len(), size.workers),
            arrivals: OnceLock::new(),
            ports: settings
                .ports
                .iter()
                .map(|_| PortState::default())
                .collect(),
            counters: Counters::new(size.workers, settings.ports.len()),
            settings: ArcSwap::from_pointee(settings),
            version: AtomicU64::new(0),
            flushes: AtomicU64::new(0),
            installs: AtomicU64::new(0),
            was_meshed: AtomicBool::new(false),
            forgetful_until: AtomicU64::new(0),
        })
    }

    /// Lets floods pass that the guard would drop, which makes loops. It is for the simulator, to
    /// show that its checks find them.
    #[doc(hidden)]
    pub fn ignore_locks(&mut self) {
        self.ignores_locks = true;
    }

    pub fn settings(&self) -> Arc<Settings> {
        self.settings.load_full()
    }

    /// Replaces the settings, which must have as many ports as before. For the control core alone.
    ///
    /// A port whose VLANs change is flushed. It is blocked meanwhile, so that no worker can pair
    /// the old VLANs with the new generation or the reverse. Remove static entries that the new
    /// VLANs rule out first. The pools have no room for a longer repair queue than at the start.
    pub fn set_settings(&self, settings: Settings) {
        let old = self.settings();
        assert_eq!(old.ports.len(), settings.ports.len());
        let paused: Vec<(PortId, PortMode)> = PortId::all(old.ports.len())
            .filter(|id| !old.ports[id.index()].has_vlans_of(&settings.ports[id.index()]))
            .filter_map(|id| Some((id, self.port(id).pause()?)))
            .collect();
        self.settings.store(Arc::new(settings));
        for (id, mode) in &paused {
            self.port(*id).resume(*mode);
        }
        self.flushes.fetch_add(paused.len() as u64, AcqRel);
        self.version.fetch_add(1, AcqRel);
    }

    /// The packet rings, in the order of their settings.
    pub fn rings(&self) -> &[Arc<Ring>] {
        &self.rings
    }

    pub fn counters(&self) -> &Counters {
        &self.counters
    }

    pub fn mode(&self, port: PortId) -> PortMode {
        self.port(port).mode()
    }

    /// Flushes the port if it stops forwarding, or changes between edge and core.
    pub fn set_mode(&self, port: PortId, mode: PortMode) {
        self.was_meshed.fetch_or(mode.is_core(), AcqRel);
        if let Some(old) = self.port(port).set_mode(mode) {
            self.flushes.fetch_add(old.forwards().into(), AcqRel);
            self.version.fetch_add(1, AcqRel);
        }
    }

    /// Ends the port's learnt routes in constant time. Their slots are reclaimed by the [`Sweeper`].
    pub fn flush(&self, port: PortId) {
        self.port(port).flush();
        self.flushes.fetch_add(1, AcqRel);
        self.version.fetch_add(1, AcqRel);
    }

    /// The port must be a member of the host's VLAN.
    pub fn add_static(&self, host: Host, port: PortId) -> Result<(), TableFull> {
        let at = self.moment(Time::ZERO);
        self.update(host, |_| {
            (Some(FdbEntry::new(PortEpoch::pinned(port), &at)), ())
        })
    }

    /// Every route, in no order. Forwarding goes on meanwhile.
    pub fn entries(&self, now: Time) -> impl Iterator<Item = Entry> {
        let at = self.moment(now);
        self.table
            .iter()
            .filter_map(move |(host, record)| self.entry_of(host, record, &at))
    }

    pub fn entry(&self, host: Host, now: Time) -> Option<Entry> {
        self.entry_of(host, self.table.get(host)?, &self.moment(now))
    }

    /// Slots in use: routes, and lost ones that are remembered or not yet reclaimed.
    pub fn occupancy(&self) -> usize {
        self.table.len()
    }

    pub fn capacity(&self) -> usize {
        self.table.capacity()
    }

    /// How many learnt routes lead by `port`. One that has aged out counts until it is swept.
    pub fn addresses_on(&self, port: PortId) -> u32 {
        self.port(port).addresses()
    }

    pub(crate) fn taps(&self) -> Arc<Taps> {
        self.taps.load_full()
    }

    /// For any thread. Returns how many captures and traces there were before.
    pub(crate) fn change_taps(&self, change: impl Fn(&mut Taps)) -> usize {
        let before = self.taps.rcu(|taps| {
            let mut taps = Taps::clone(taps);
            change(&mut taps);
            taps
        });
        self.version.fetch_add(1, AcqRel);
        before.len()
    }

    /// Has the workers take a new look at the flow tables.
    pub(crate) fn set_flows(&self, flows: Arc<openflow::Shared>) {
        self.flows.store(Some(flows));
        self.version.fetch_add(1, AcqRel);
    }

    #[inline]
    pub(crate) fn port(&self, port: PortId) -> &PortState {
        &self.ports[port.index()]
    }

    #[inline]
    pub(crate) fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    /// Makes every worker copy the shared state again. Returns the new version.
    pub(crate) fn outdate_views(&self) -> u64 {
        self.version.fetch_add(1, AcqRel) + 1
    }

    #[inline]
    pub(crate) fn installs(&self) -> u64 {
        self.installs.load(Acquire)
    }

    /// Whether frames may follow this record.
    #[inline]
    pub(crate) fn is_route(&self, record: FdbEntry, at: &Moment) -> bool {
        let port = record.port();
        match record.is_pinned() {
            true => self.mode(port).forwards(),
            false => record.plain_tag() == self.port(port).tag(port) && record.age(at) <= at.ageing,
        }
    }

    /// [`Table::update`], keeping the ports' address counts right.
    #[inline]
    pub(crate) fn update<T>(
        &self,
        host: Host,
        mut change: impl FnMut(Option<FdbEntry>) -> (Option<FdbEntry>, T),
    ) -> Result<T, TableFull> {
        let (old, new, result) = self.table.update(host, |old| {
            let (new, result) = change(old);
            (new, (old, new.or(old), result))
        })?;
        self.recount(old, new);
        Ok(result)
    }

    /// Changes the host's record, if it has one and `change` wants to. True if so.
    pub(crate) fn amend(&self, host: Host, change: impl Fn(FdbEntry) -> Option<FdbEntry>) -> bool {
        let amended = self.update(host, |old| {
            let new = old.and_then(&change);
            (new, new.is_some())
        });
        amended == Ok(true)
    }

    #[inline]
    fn recount(&self, old: Option<FdbEntry>, new: Option<FdbEntry>) {
        if old.map(FdbEntry::plain_tag) != new.map(FdbEntry::plain_tag) {
            for (record, change) in [(old, -1), (new, 1)] {
                if let Some(record) = record {
                    self.port(record.port())
                        .count(record.port(), record.plain_tag(), change);
                }
            }
        }
    }

    /// Notes that a neighbour may route through us to a host of which we keep no record.
    pub(crate) fn forget_something(&self, now: Time, settings: &Settings) {
        const STEP: u64 = 1 << 28;
        let until = (now + Moment::retention_time(settings))
            .as_nanos()
            .next_multiple_of(STEP);
        if self.was_meshed.load(Acquire) && self.forgetful_until.load(Acquire) < until {
            self.forgetful_until.fetch_max(until, AcqRel);
        }
    }

    fn moment(&self, now: Time) -> Moment {
        Moment::new(now, &self.settings.load())
    }

    fn entry_of(&self, host: Host, record: FdbEntry, at: &Moment) -> Option<Entry> {
        let is_pinned = record.is_pinned();
        let age = if is_pinned {
            Duration::ZERO
        } else {
            record.time_since_seen(at)
        };
        let entry = Entry {
            host,
            port: record.port(),
            age,
            is_static: is_pinned && !is_bound(record),
            is_bound: is_bound(record),
        };
        (is_pinned || self.is_route(record, at)).then_some(entry)
    }
}
