//! How the control core reads and changes routes.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::*};
use std::time::Duration;

use super::edge_hosts::EdgeHosts;
use super::long_frames::LongFrames;
use super::seal_check::Farewells;
use crate::bridge::{Arrival, BridgeState, Flood, Ingress, SharedFeature, Window};
use crate::fdb::{FdbEntry, Lock, TableError, TableFull};
use crate::port_id::PerPort;
use crate::wire::ethernet::Header;
use crate::{Host, Limiter, MacAddress, PortId, Time, Vlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The host is on this edge port.
    Local(PortId),
    /// The host is reached through the neighbour on this port.
    Core(PortId),
    /// The host was last on an edge port here.
    Left,
    /// The route has failed or aged out, or there never was one.
    None,
}

#[derive(Default)]
pub(super) struct Limits {
    pub repairs: Limiter,
    /// Reports that no frame is waiting for.
    pub hints: Limiter,
}

/// What the workers and the control core share about the mesh.
pub struct Shared {
    pub(super) bridge: Arc<BridgeState>,
    pub(super) limits: PerPort<Limits>,
    /// Each port's neighbour as its hellos begin: address and port number. Zero for none.
    pub(super) neighbours: PerPort<AtomicU64>,
    pub farewells: Farewells,
    pub long_frames: LongFrames,
    /// Whether each port's device can receive super-frames, and whether its neighbour's can.
    takes_whole: PerPort<AtomicBool>,
    pub(super) neighbour_takes_whole: PerPort<AtomicBool>,
    pub(crate) edge_hosts: EdgeHosts,
    /// Raised whenever the control core installs a route, for which frames may be waiting.
    installs: AtomicU64,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self {
            bridge: bridge.clone(),
            limits: PerPort::default(),
            neighbours: PerPort::default(),
            farewells: Farewells::default(),
            long_frames: LongFrames::default(),
            takes_whole: PerPort::default(),
            neighbour_takes_whole: PerPort::default(),
            edge_hosts: EdgeHosts::default(),
            installs: AtomicU64::new(0),
        })
    }
}

impl Shared {
    #[inline]
    pub(super) fn installs(&self) -> u64 {
        self.installs.load(Acquire)
    }

    /// Names the switch and the port at the far end, whose hellos may close `port`.
    pub fn set_neighbour(&self, port: PortId, neighbour: Option<(MacAddress, u16)>) {
        let word = neighbour.map_or(0, |(MacAddress([a, b, c, d, e, f]), number)| {
            u64::from_be_bytes([a, b, c, d, e, f, 0, 0]) | u64::from(number)
        });
        if self.neighbours[port].load(Relaxed) != word {
            self.neighbours[port].store(word, Relaxed);
        }
    }

    /// Whether the port's device can receive super-frames, which its hellos should say.
    pub fn takes_super_frames(&self, port: PortId) -> bool {
        self.takes_whole[port].load(Relaxed)
    }

    pub(crate) fn set_takes_super_frames(&self, port: PortId, takes: bool) {
        self.takes_whole[port].store(takes, Relaxed);
    }

    /// Until this is set, a core port sends only wire frames.
    pub fn set_neighbour_takes_super_frames(&self, port: PortId, takes: bool) {
        self.neighbour_takes_whole[port].store(takes, Relaxed);
    }

    /// A lost route is remembered for as long as any neighbour may keep one through this switch.
    /// `ageing` is the longest among them.
    pub fn note_neighbour_ageing(&self, ageing: Duration) {
        self.bridge.note_neighbour_ageing(ageing);
    }

    /// Tells the [`EdgeHostWatch`](super::EdgeHostWatch) of a host that no worker has learnt.
    pub fn note_edge_host(&self, host: Host) {
        self.edge_hosts.note(None, host);
    }

    pub(crate) fn route(&self, host: Host, now: Time) -> Route {
        match self.bridge.table.get(host) {
            Some(entry)
                if self
                    .bridge
                    .is_route(host.vlan(), entry, &self.bridge.moment(now)) =>
            {
                let port = entry.port();
                if self.bridge.mode(port).is_core() {
                    Route::Core(port)
                } else {
                    Route::Local(port)
                }
            }
            Some(entry) if !entry.is_core() && !entry.is_pinned() => Route::Left,
            _ => Route::None,
        }
    }

    /// Gives a host that has no route one by the core port `port`. False if it has one after all.
    pub fn install(&self, host: Host, port: PortId, now: Time) -> Result<bool, TableFull> {
        let (at, (mode, epoch)) = (
            self.bridge.moment(now),
            self.bridge.port(port).mode_and_epoch(port),
        );
        let settings = self.bridge.settings();
        if !mode.is_core() || !settings.ports[port.index()].vlans.contains(host.vlan()) {
            return Ok(false);
        }
        let route = FdbEntry::new(epoch, &at);
        // Not while the VLAN is being flushed there: the offer would be passed on with no route behind it.
        if !self.bridge.is_route(host.vlan(), route, &at) {
            return Ok(false);
        }
        let installed = self.bridge.update(host, |old| match old {
            Some(old) if old.is_pinned() || self.bridge.is_route(host.vlan(), old, &at) => {
                (None, false)
            }
            _ => (
                Some(old.unwrap_or(route).rerouted(epoch, &at).noted()),
                true,
            ),
        })?;
        self.installs.fetch_add(installed.into(), AcqRel);
        Ok(installed)
    }

    /// Keeps the entry of a host through which a neighbour is about to route.
    pub fn vouch(&self, host: Host, now: Time) {
        let at = self.bridge.moment(now);
        self.bridge.amend(host, |old| {
            (old.is_core() && self.bridge.is_route(host.vlan(), old, &at))
                .then(|| old.refreshed(&at))
        });
    }

    /// Ends the host's learnt route, if it leads by `port`. True if it did.
    pub fn forget(&self, host: Host, port: PortId) -> bool {
        let epoch = self.bridge.port(port).epoch(port);
        self.bridge
            .amend(host, |old| (old.plain_epoch() == epoch).then(|| old.lost()))
    }

    /// The port by which the host's floods came first within the last guard time.
    pub fn flood_port(&self, host: Host, now: Time) -> Option<PortId> {
        match self
            .bridge
            .table
            .get(host)?
            .lock(&self.bridge.moment(now))?
        {
            Lock::Port(port) => Some(port),
            Lock::Fused => None,
        }
    }

    /// Guards a flood that the control core is about to send, so that its echoes are known for
    /// copies. False if there is no room to remember it, and then it must not be sent.
    pub fn guard_own_flood(&self, frame: &[u8], vlan: Vlan, now: Time) -> bool {
        let window = Window::new(now, self.bridge.settings().guard);
        Header::parse(frame).is_some_and(|header| {
            let flood = Flood {
                digest: header.digest(frame, vlan, self.bridge.seed),
                by: Ingress::HERE,
                source: Some(Host::new(vlan, header.source)),
            };
            self.bridge.floods.arrive(flood, window) == Arrival::First
        })
    }

    /// Drops the host's floods for one guard time.
    pub fn fuse_floods(&self, host: Host, now: Time) {
        let at = self.bridge.moment(now);
        self.bridge
            .amend(host, |old| Some(old.locked(Lock::Fused, &at)));
    }
}
