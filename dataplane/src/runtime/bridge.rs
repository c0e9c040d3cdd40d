//! The bridge with all its features, as the control core and other threads use it.

use std::collections::BTreeMap;
use std::sync::Arc;

use arc_swap::ArcSwap;

use super::features::SharedFeatures;
use super::settings::Settings;
use crate::bridge::{
    BridgeSize, BridgeState, Entry, FarEnd, PortMode, PortSettings, Sweeper, WorkerBarrier,
};
use crate::counters::Counters;
use crate::feature::mesh::{EdgeHostWatch, Route};
use crate::feature::observe::{TapReader, TapSpec, TooManyTaps};
use crate::feature::openflow::FlowTables;
use crate::{Host, MAX_PORTS, PortId, PortSet, TableError, TableFull, Time, Vlan, VlanSet};

pub struct Bridge {
    pub features: SharedFeatures,
    pub(crate) state: Arc<BridgeState>,
    settings: ArcSwap<Settings>,
    far_ends: ArcSwap<BTreeMap<PortId, Arc<FarEnd>>>,
}

impl Bridge {
    /// Every port starts down. Ports past [`MAX_PORTS`] are ignored.
    pub fn new(mut settings: Settings, size: BridgeSize) -> Result<Self, TableError> {
        settings.ports.truncate(MAX_PORTS);
        let state = Arc::new(BridgeState::new(settings.snapshot(), size)?);
        Ok(Self {
            features: SharedFeatures::new(&state)?,
            state,
            settings: ArcSwap::from_pointee(settings),
            far_ends: ArcSwap::default(),
        })
    }

    /// As they were set, whatever the far ends say.
    pub fn settings(&self) -> Arc<Settings> {
        self.settings.load_full()
    }

    /// Replaces the settings. For the control core alone.
    ///
    /// Ports may come and go: a slot that the list leaves out becomes vacant. A new port starts
    /// down, and counts from zero. Routes in VLANs that a port loses end; remove its static entries
    /// and bindings in them first. Rings stay as they were, and a worker has no room for a longer
    /// repair queue than at its start.
    pub fn set_settings(&self, mut settings: Settings) {
        let slots = settings.ports.len().max(self.settings().ports.len());
        (settings.ports).resize_with(slots.min(MAX_PORTS), PortSettings::vacant);
        let mut snapshot = settings.snapshot();
        for (port, far_end) in &**self.far_ends.load() {
            if let Some(own) = snapshot.ports.get_mut(port.index()) {
                *own = far_end.narrow(own);
            }
        }
        self.features.prepare(&snapshot);
        self.settings.store(Arc::new(settings));
        self.state.set_settings(snapshot);
    }

    /// Keeps off the port's link what its far end would drop or misfile, now and under later
    /// settings. Routes in VLANs that close end. For the control core alone.
    pub fn set_far_end(&self, port: PortId, far_end: FarEnd) {
        let (settings, in_force) = (self.settings(), self.state.settings());
        let narrowed = (settings.ports.get(port.index())).map(|own| far_end.narrow(own));
        let mut far_ends = BTreeMap::clone(&self.far_ends.load());
        far_ends.insert(port, Arc::new(far_end));
        self.far_ends.store(Arc::new(far_ends));
        if narrowed.as_ref() != in_force.ports.get(port.index()) {
            self.set_settings(Settings::clone(&settings));
        }
    }

    /// Whether the port is a member of the VLAN, and its far end has not closed that.
    pub fn carries(&self, port: PortId, vlan: Vlan) -> bool {
        let in_force = self.state.settings();
        (in_force.ports.get(port.index())).is_some_and(|port| port.vlans.contains(vlan))
    }

    /// Those that it [`carries`](Self::carries).
    pub fn carried_vlans(&self, port: PortId) -> VlanSet {
        let in_force = self.state.settings();
        (in_force.ports.get(port.index())).map_or(VlanSet::EMPTY, |port| port.vlans.clone())
    }

    /// The port's MTU, or its far end's if that is smaller.
    pub fn link_mtu(&self, port: PortId) -> u16 {
        (self.state.settings().ports.get(port.index())).map_or(0, |port| port.mtu)
    }

    pub fn counters(&self) -> &Counters {
        &self.state.counters
    }

    pub fn workers(&self) -> usize {
        self.state.counters.workers()
    }

    /// `Down` from the moment that a worker finds the link dead, until the mode is set again.
    pub fn mode(&self, port: PortId) -> PortMode {
        self.state.mode(port)
    }

    /// Flushes the port if it stops forwarding, or changes between edge and core.
    pub fn set_mode(&self, port: PortId, mode: PortMode) {
        self.state.set_mode(port, mode);
    }

    /// The ports whose links workers have found dead since the last call. A link may be back already.
    pub fn take_link_faults(&self) -> PortSet {
        self.state.take_link_faults()
    }

    /// Ends the port's learnt routes in constant time. Their slots are reclaimed by the [`Sweeper`].
    pub fn flush(&self, port: PortId) {
        self.state.flush(port);
    }

    /// Ends the port's learnt routes in these VLANs, at once. For the control core alone. Until the
    /// [`Sweeper`] has been over the table, the port has no new ones there.
    pub fn flush_vlans(&self, port: PortId, vlans: &VlanSet) {
        self.state.flush_vlans(port, vlans);
    }

    /// Asks every worker to pass this point in time.
    pub fn raise_barrier(&self) -> WorkerBarrier {
        self.state.versions.raise()
    }

    /// Whether every worker has begun a round since then, and so obeys all that came before.
    pub fn is_passed(&self, barrier: WorkerBarrier) -> bool {
        self.state.versions.have_passed(barrier)
    }

    /// The port must be a member of the host's VLAN.
    pub fn add_static(&self, host: Host, port: PortId) -> Result<(), TableFull> {
        self.state.add_static(host, port)
    }

    /// Makes sure of a slot for a static entry, without giving the host a route.
    pub fn reserve(&self, host: Host, port: PortId, now: Time) -> Result<(), TableFull> {
        self.state.reserve(host, port, now)
    }

    /// Leaves an entry behind, since neighbours may route through us to the host.
    pub fn remove_static(&self, host: Host, now: Time) {
        self.state.remove_static(host, now);
    }

    /// Every route, in no order. Forwarding goes on meanwhile.
    pub fn entries(&self, now: Time) -> impl Iterator<Item = Entry> {
        self.state.entries(now)
    }

    pub fn entry(&self, host: Host, now: Time) -> Option<Entry> {
        self.state.entry(host, now)
    }

    /// The relay agent counts as a local host.
    pub fn route(&self, host: Host, now: Time) -> Route {
        match self.features.mesh.route(host, now) {
            Route::None => {
                (self.features.access.relay_port(host)).map_or(Route::None, Route::Local)
            }
            route => route,
        }
    }

    /// Slots in use: routes, and lost ones that are remembered or not yet reclaimed.
    pub fn occupancy(&self) -> usize {
        self.state.table.len()
    }

    pub fn capacity(&self) -> usize {
        self.state.table.capacity()
    }

    /// How many learnt routes lead by `port`. One that has aged out counts until it is swept.
    pub fn addresses_on(&self, port: PortId) -> u32 {
        self.state.port(port).addresses()
    }
}

impl Sweeper {
    /// Does one step, if one is due.
    pub fn run(&mut self, bridge: &Bridge, now: Time) {
        self.step(&bridge.state, now);
    }
}

impl EdgeHostWatch {
    /// Up to about `enough` hosts. Some may have been given before, or have gone again.
    pub fn poll(&mut self, bridge: &Bridge, now: Time, enough: usize) -> Vec<Host> {
        self.take(&bridge.state, &bridge.features.mesh.edge_hosts, now, enough)
    }
}

impl FlowTables {
    /// Empty tables for the bridge's workers, which may send `packet_in_rate` Packet-Ins a second.
    pub fn new(bridge: Arc<Bridge>, packet_in_rate: u32) -> Self {
        Self::attach(bridge.features.openflow.clone(), packet_in_rate)
    }
}

impl TapReader {
    /// Workers follow it from their next burst on.
    pub fn open(bridge: Arc<Bridge>, spec: TapSpec) -> Result<Self, TooManyTaps> {
        Self::start(bridge.features.observe.clone(), spec)
    }
}
