//! A worker's private copy of settings and port modes, laid out for the per-frame checks.

use std::sync::Arc;

use super::ports::PortMode;
use super::reach::Reach;
use super::settings::BridgeSettings;
use super::state::BridgeState;
use crate::fdb::PortEpoch;
use crate::wire::ethernet::HEADER_LEN;
use crate::{MacAddress, PortId, PortSet, Vlan, VlanSet};

/// How many VLANs' members are remembered, since finding them takes a pass over all ports.
const RECENT_VLANS: usize = 127;

#[derive(Clone, Copy)]
pub(crate) struct PortView {
    pub mode: PortMode,
    /// What routes learnt here carry.
    pub epoch: PortEpoch,
    pub untagged: Option<Vlan>,
    /// For bridged frames. A feature that adds a header of its own lowers it.
    pub mtu: u16,
}

/// What an entry of one [`PortEpoch::class`] must be for the fast path to follow it.
#[derive(Clone, Copy)]
#[repr(align(8))]
pub(super) struct Adjacency {
    pub epoch: PortEpoch,
    /// The id of the VLAN that leaves untagged, or 0.
    pub untagged: u16,
    /// The length of a full untagged frame.
    pub longest: u16,
}

pub(super) type Adjacencies = [Adjacency; PortEpoch::CLASSES];

/// The ports of one VLAN, less those at which a feature blocks it.
#[derive(Clone, Copy)]
pub(crate) struct Members {
    pub all: PortSet,
    pub untagged: PortSet,
}

/// What features ask of the bridge, in [`Hooks::renew`](super::Hooks::renew).
#[derive(Default)]
pub(crate) struct Policy {
    /// Ports to other switches, as all core ports are. They may bring more control frames, their
    /// floods go stale in a stall, and unicast that their dead link refuses is offered to the features.
    pub inter_switch: PortSet,
    /// Ports at which [`Hooks::blocks`](super::Hooks::blocks) may block a VLAN.
    pub gated: PortSet,
    /// Ring ports whose ring blocks no link, so that their flush never means that a block has moved.
    pub unblocked_rings: PortSet,
    /// Ports whose control frames are dropped.
    pub untrusted: PortSet,
    /// Ports that may not send to each other.
    pub isolated: PortSet,
    /// Ports whose pinned entries are mostly bound ones.
    pub bound: PortSet,
    /// Whether some feature acts on every data frame, ahead of the bridge's own checks.
    pub sees_all_data: bool,
    /// Data for this group is dropped, like that for the link-local ones.
    pub reserved_group: Option<MacAddress>,
    /// The EtherType of the control frames for that group.
    pub reserved_type: Option<u16>,
    /// Link-local frames of this EtherType use a core port only if that lists their group itself.
    pub single_link_type: Option<u16>,
}

pub(crate) struct View {
    pub version: u64,
    pub settings: Arc<BridgeSettings>,
    /// By slot.
    pub ports: Vec<PortView>,
    pub policy: Policy,
    pub reach: Reach,
    /// Forwarding ports that are not core ports, ring ports among them.
    pub edge: PortSet,
    pub core: PortSet,
    /// Ports that floods leave by.
    pub flooding: PortSet,
    /// The smallest MTU of any port.
    pub least_mtu: u16,
    /// Ports that carry tagged frames too.
    pub(super) trunks: PortSet,
    pub(super) shut: PortSet,
    /// VLANs that are being flushed on some port, and must keep off the fast path.
    pub(super) flushing: Option<VlanSet>,
    /// As most ports see them, and as isolated ones do. So isolation costs nothing for each frame.
    pub(super) adjacencies: Box<[Adjacencies; 2]>,
    /// By VLAN id, modulo their number.
    recent_vlans: Box<[Option<(Vlan, Members)>; RECENT_VLANS]>,
}

impl View {
    const NO_ADJACENCY: Adjacency = Adjacency {
        epoch: PortEpoch::NONE,
        untagged: 0,
        longest: 0,
    };

    /// With no ports yet.
    pub(super) fn new(bridge: &BridgeState) -> Self {
        Self {
            version: 0,
            settings: bridge.settings(),
            ports: Vec::new(),
            policy: Policy::default(),
            reach: Reach::default(),
            edge: PortSet::EMPTY,
            core: PortSet::EMPTY,
            flooding: PortSet::EMPTY,
            least_mtu: 0,
            trunks: PortSet::EMPTY,
            shut: PortSet::EMPTY,
            flushing: None,
            adjacencies: Box::new([[Self::NO_ADJACENCY; PortEpoch::CLASSES]; 2]),
            recent_vlans: Box::new([None; RECENT_VLANS]),
        }
    }

    /// The first half of a renewal, after which the features have their say.
    pub(super) fn copy(&mut self, bridge: &BridgeState) {
        // Read first, so that a change made while we copy is picked up next time.
        self.version = bridge.versions.newest();
        self.settings = bridge.settings();
        self.flushing = bridge.vlan_flushes.list().map(|list| {
            let vlans = list.iter().map(|(_, vlans)| vlans);
            vlans.fold(VlanSet::EMPTY, |all, vlans| &all | vlans)
        });
        self.ports.clear();
        self.reach.clear();
        let mut isolated = PortSet::EMPTY;
        (self.trunks, self.shut) = Default::default();
        for (id, settings) in PortId::all(self.settings.ports.len()).zip(&self.settings.ports) {
            let (mode, epoch) = bridge.port(id).mode_and_epoch(id);
            self.ports.push(PortView {
                mode,
                epoch,
                untagged: settings.untagged,
                mtu: settings.mtu,
            });
            if settings.vlans.len() > usize::from(settings.untagged.is_some()) {
                self.trunks.insert(id);
            }
            self.reach.add(id, mode, settings);
            if settings.isolated {
                isolated.insert(id);
            }
            if settings.shutdown {
                self.shut.insert(id);
            }
        }
        self.edge = self.ports_where(|port| matches!(port.mode, PortMode::Edge | PortMode::Ring));
        self.core = self.ports_where(|port| port.mode.is_core());
        self.flooding = self.edge | self.ports_where(|port| port.mode == PortMode::Core);
        self.policy = Policy {
            inter_switch: self.core,
            isolated,
            ..Policy::default()
        };
    }

    /// The second half: what follows from the ports and the policy.
    pub(super) fn derive(&mut self) {
        // Hosts must not reach a blocked VLAN by an inner tag.
        self.trunks = self.trunks | self.policy.gated;
        self.recent_vlans.fill(None);
        self.least_mtu = u16::MAX;
        for (id, port) in PortId::all(self.ports.len()).zip(&self.ports) {
            if self.settings.occupied.has(id) {
                self.least_mtu = self.least_mtu.min(port.mtu);
            }
            let learnt = Adjacency {
                epoch: port.epoch,
                untagged: port.untagged.map_or(0, Vlan::id),
                longest: port.mtu.saturating_add(HEADER_LEN as u16),
            };
            // No flush ends a pinned entry, so at a gate the slow path must check for a block.
            let pinned = match port.mode.forwards() && !self.policy.gated.has(id) {
                true => Adjacency {
                    epoch: match self.policy.bound.has(id) {
                        true => PortEpoch::bound(id),
                        false => PortEpoch::pinned(id),
                    },
                    ..learnt
                },
                false => Self::NO_ADJACENCY,
            };
            let [for_most, for_isolated] = &mut *self.adjacencies;
            for (class, adjacency) in [
                (id.index(), learnt),
                (PortEpoch::pinned(id).class(), pinned),
            ] {
                for_most[class] = adjacency;
                for_isolated[class] = match self.policy.isolated.has(id) {
                    true => Self::NO_ADJACENCY,
                    false => adjacency,
                };
            }
        }
    }

    #[inline]
    pub fn port(&self, port: PortId) -> PortView {
        self.ports[port.index()]
    }

    /// The ports that a frame may enter and leave by, if it is for a group that bridges filter.
    #[inline(always)]
    pub fn link_local_ports(&self, group: MacAddress, ether_type: u16) -> Option<PortSet> {
        (group.is_link_local() && group != MacAddress::BRIDGE_GROUP).then(|| {
            let with_core = Some(ether_type) != self.policy.single_link_type;
            self.reach.carrying(group, with_core)
        })
    }

    /// As the frames that come by `port` see them.
    #[inline(always)]
    pub(super) fn adjacencies_from(&self, port: PortId) -> &Adjacencies {
        &self.adjacencies[usize::from(self.policy.isolated.has(port))]
    }

    #[inline]
    pub(super) fn known_members(&self, vlan: Vlan) -> Option<&Members> {
        let (recent, members) =
            self.recent_vlans[usize::from(vlan.id()) % RECENT_VLANS].as_ref()?;
        (*recent == vlan).then_some(members)
    }

    /// Finds them, and remembers them.
    pub(super) fn find_members(&mut self, vlan: Vlan, blocked: PortSet) -> Members {
        let is_member = |port: &PortId| self.settings.ports[port.index()].vlans.contains(vlan);
        let members = Members {
            all: PortSet::from_iter(PortId::all(self.ports.len()).filter(is_member)) - blocked,
            untagged: self.ports_where(|port| port.untagged == Some(vlan)),
        };
        self.recent_vlans[usize::from(vlan.id()) % RECENT_VLANS] = Some((vlan, members));
        members
    }

    pub fn ports_where(&self, wanted: impl Fn(&PortView) -> bool) -> PortSet {
        PortId::all(self.ports.len())
            .filter(|port| wanted(&self.ports[port.index()]))
            .collect()
    }
}
