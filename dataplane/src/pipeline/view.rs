//! A worker's private copy of settings and port modes, laid out for the per-frame checks.

use std::sync::Arc;

use crate::bridge::bound_tag;
use crate::fdb::{Moment, PortEpoch};
use crate::feature::erps::Gates;
use crate::feature::observe::Observers;
use crate::feature::openflow;
use crate::{Bridge, PortId, PortMode, PortSet, Settings, Time, Vlan};

/// How many VLANs' members are remembered, since finding them takes a pass over all ports.
const RECENT_VLANS: usize = 127;

#[derive(Clone, Copy)]
pub(super) struct PortView {
    pub mode: PortMode,
    /// What routes learnt here carry.
    pub tag: PortEpoch,
    pub untagged: Option<Vlan>,
    pub mtu: u16,
    /// Whether the port carries tagged frames too.
    pub is_trunk: bool,
}

/// What a record of one [`PortEpoch::class`] must be for the fast path to follow it.
#[derive(Clone, Copy)]
pub(super) struct Adjacency {
    pub tag: PortEpoch,
    /// The id of the VLAN that leaves untagged, or 0.
    pub untagged: u16,
    pub mtu: u16,
    pub max_age: u64,
}

/// The ports of one VLAN, less those at which a ring blocks it.
#[derive(Clone, Copy)]
pub(super) struct Members {
    pub all: PortSet,
    pub untagged: PortSet,
}

pub(super) struct View {
    pub version: u64,
    pub settings: Arc<Settings>,
    pub ports: Vec<PortView>,
    pub ways: [Adjacency; 128],
    /// Forwarding ports that are not core ports, ring ports among them.
    pub edge: PortSet,
    pub core: PortSet,
    /// Ports that floods leave by.
    pub flooding: PortSet,
    pub trunks: PortSet,
    /// Ports whose frames go through the stages.
    pub staged: PortSet,
    pub observers: Observers,
    /// OpenFlow's tables, and whether frames need to be looked up in them.
    pub flows: Option<Arc<openflow::Shared>>,
    pub has_flows: bool,
    /// Ports that OpenFlow has told to send no data.
    pub muted: PortSet,
    pub subscribers: PortSet,
    /// Ports that may not send to each other.
    pub isolated: PortSet,
    /// Both ports of every packet ring.
    pub packet_rings: PortSet,
    /// The ports of G.8032 rings, and each instance's gates.
    pub erps: PortSet,
    pub gates: Vec<Gates>,
    /// The smallest MTU of any port.
    pub least_mtu: u16,
    /// By VLAN id, modulo their number.
    recent_vlans: [Option<(Vlan, Members)>; RECENT_VLANS],
}

impl View {
    const NO_ADJACENCY: Adjacency = Adjacency {
        tag: PortEpoch::NONE,
        untagged: 0,
        mtu: 0,
        max_age: 0,
    };

    pub fn new(bridge: &Bridge, worker: usize) -> Self {
        let settings = bridge.settings();
        let mut view = Self {
            version: 0,
            observers: Observers::new(bridge, settings.clone(), worker),
            ports: Vec::with_capacity(settings.ports.len()),
            erps: settings
                .erps
                .iter()
                .flat_map(|it| it.ports.clone())
                .collect(),
            gates: vec![Gates::default(); settings.erps.len()],
            settings,
            ways: [Self::NO_ADJACENCY; 128],
            edge: PortSet::EMPTY,
            core: PortSet::EMPTY,
            flooding: PortSet::EMPTY,
            trunks: PortSet::EMPTY,
            staged: PortSet::EMPTY,
            flows: None,
            has_flows: false,
            muted: PortSet::EMPTY,
            subscribers: PortSet::EMPTY,
            isolated: PortSet::EMPTY,
            packet_rings: PortSet::EMPTY,
            least_mtu: 0,
            recent_vlans: [None; RECENT_VLANS],
        };
        view.renew(bridge);
        view
    }

    pub fn renew(&mut self, bridge: &Bridge) {
        self.copy(bridge);
        // Generations read after a change must not be used with the VLANs from before it.
        while !Arc::ptr_eq(&self.settings, &bridge.settings()) {
            self.copy(bridge);
        }
    }

    fn copy(&mut self, bridge: &Bridge) {
        // Read first, so that a change made while we copy is picked up next time.
        self.version = bridge.version();
        self.settings = bridge.settings();
        self.recent_vlans.fill(None);
        self.observers.renew(bridge, self.settings.clone());
        self.staged = self.observers.receiving;
        let limits = Moment::new(Time::ZERO, &self.settings);
        self.subscribers = self.settings.access.subscriber_ports();
        self.isolated = match self.settings.access.isolation {
            true => self.subscribers,
            false => PortSet::EMPTY,
        };
        self.ports.clear();
        for (id, settings) in PortId::all(self.settings.ports.len()).zip(&self.settings.ports) {
            let (mode, tag) = bridge.port(id).mode_and_tag(id);
            let (untagged, mtu) = (settings.untagged, self.settings.client_mtu(id));
            // A ring's control VLAN is tagged, and hosts must not reach it by an inner tag.
            let is_trunk =
                settings.vlans.len() > usize::from(untagged.is_some()) || self.erps.contains(id);
            self.ports.push(PortView {
                mode,
                tag,
                untagged,
                mtu,
                is_trunk,
            });

            // Forwarding keeps a core route alive, so the slow path must see it once in a while.
            let max_age = if mode.is_core() {
                limits.refresh
            } else {
                limits.ageing
            };
            let way = Adjacency {
                tag,
                untagged: untagged.map_or(0, Vlan::id),
                mtu,
                max_age,
            };
            let pinned = match self.subscribers.contains(id) {
                true => bound_tag(id, &limits),
                false => PortEpoch::pinned(id),
            };
            self.ways[id.index()] = way;
            // No flush ends a static entry, so on a ring the slow path must check for a block.
            self.ways[pinned.class()] = match mode.forwards() && !self.erps.contains(id) {
                true => Adjacency {
                    tag: pinned,
                    max_age: u64::MAX,
                    ..way
                },
                false => Self::NO_ADJACENCY,
            };
        }
        // After the generations, which must never be newer than the blocks.
        for (index, gates) in self.gates.iter_mut().enumerate() {
            *gates = bridge.gates(index);
        }
        self.edge = self.ports_where(|port| matches!(port.mode, PortMode::Edge | PortMode::Ring));
        self.core = self.ports_where(|port| port.mode.is_core());
        self.flooding = self.edge | self.ports_where(|port| port.mode == PortMode::Core);
        self.trunks = self.ports_where(|port| port.is_trunk);
        let rings = self.settings.rings.iter();
        self.packet_rings = rings.flat_map(|ring| [ring.west, ring.east]).collect();
        self.staged = self.staged | self.packet_rings;
        self.least_mtu = self.ports.iter().map(|port| port.mtu).min().unwrap_or(0);
        if self.is_access_node() {
            self.staged = PortId::all(self.ports.len()).collect();
        }
        self.copy_flows(bridge);
    }

    fn copy_flows(&mut self, bridge: &Bridge) {
        self.flows = bridge.flows.load_full();
        if let Some(snapshot) = self.flows.as_ref().map(|flows| flows.snapshot.load()) {
            (self.has_flows, self.muted) = (snapshot.needs_stage(), snapshot.no_forward);
        }
        if self.has_flows {
            self.staged = PortId::all(self.ports.len()).collect();
        }
    }

    #[inline]
    pub fn is_access_node(&self) -> bool {
        !self.subscribers.is_empty()
    }

    #[inline]
    pub fn port(&self, port: PortId) -> PortView {
        self.ports[port.index()]
    }

    #[inline]
    pub fn members(&mut self, vlan: Vlan) -> Members {
        let place = usize::from(vlan.id()) % RECENT_VLANS;
        match self.recent_vlans[place] {
            Some((recent, members)) if recent == vlan => members,
            _ => {
                let members = self.find_members(vlan);
                self.recent_vlans[place] = Some((vlan, members));
                members
            }
        }
    }

    #[cold]
    fn find_members(&self, vlan: Vlan) -> Members {
        let is_member = |port: &PortId| {
            self.settings.ports[port.index()].vlans.contains(vlan) && !self.ring_blocks(*port, vlan)
        };
        let all = PortId::all(self.ports.len()).filter(is_member).collect();
        Members {
            all,
            untagged: self.ports_where(|port| port.untagged == Some(vlan)),
        }
    }

    pub fn ports_where(&self, wanted: impl Fn(&PortView) -> bool) -> PortSet {
        PortId::all(self.ports.len())
            .filter(|port| wanted(&self.ports[port.index()]))
            .collect()
    }
}
