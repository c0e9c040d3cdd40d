//! Packet rings in the manner of IEEE 802.17: what workers do, and share with the control core.
//!
//! A ring is one bridge port, which has its west port's id. The control core finds the stations
//! and publishes a [`RingMap`]. Workers wrap, pass on and unwrap frames by it, learn which station
//! each client is behind, and hold their own frames back to the rates that fairness allows.

mod clients;
mod hooks;
mod map;
mod shaper;
mod wire;
mod worker;

use std::sync::Arc;
use std::sync::atomic::{AtomicU16, Ordering::*};
use std::time::Duration;

use arc_swap::ArcSwap;
use serde::{Deserialize, Serialize};

use crate::bridge::{BridgeState, SharedFeature};
use crate::{Host, PortId, TableError, Time};
pub use clients::{Client, MAX_FNT_COUNT};
use clients::{Clients, Rules};
pub(crate) use hooks::Worker;
pub use map::{MAX_STATIONS, RingMap};
pub use shaper::{Choke, Load, MAX_CHOKES, Shaper};
pub use wire::{ETHER_TYPE, HEADER_LEN, Header, Kind, MAX_LESSONS, MTU_OVERHEAD, Ringlet};

/// The most frames that one worker keeps waiting for one ring.
pub(crate) const MAX_WAITING: usize = 2 * (MAX_CHOKES + 1) * shaper::QUEUE_FRAMES;

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Bridging {
    /// Floods every frame to every station.
    Basic,
    /// Learns each client's station, and sends its frames there alone.
    #[default]
    Enhanced,
}

/// A ring's settings, which last as long as its bridge.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RingSettings {
    pub west: PortId,
    pub east: PortId,
    pub bridging: Bridging,
    pub client_capacity: usize,
    /// How many frames for a new entry's client are flooded all the same.
    pub fnt_count: u8,
    /// After which the count is set again. Without one, a quarter of the ageing time.
    pub fnt_interval: Option<Duration>,
    pub fnt_jitter: bool,
    /// Whether this station's own clients are noted, for the control core to announce.
    pub learning_frames: bool,
}

impl RingSettings {
    /// The port that frames on `ringlet` leave by.
    #[inline]
    pub fn exit(&self, ringlet: Ringlet) -> PortId {
        match ringlet {
            Ringlet::East => self.east,
            Ringlet::West => self.west,
        }
    }

    /// The ringlet that leaves by `port`, if that is one of this ring's.
    #[inline]
    pub fn leaving_by(&self, port: PortId) -> Option<Ringlet> {
        Ringlet::BOTH
            .into_iter()
            .find(|ringlet| self.exit(*ringlet) == port)
    }

    /// Always short enough for other stations to hear of a client before they forget it.
    pub fn fnt_interval(&self, ageing: Duration) -> Duration {
        self.fnt_interval.unwrap_or(ageing / 4).min(ageing / 2)
    }
}

/// The switch's rings, in the order of their settings.
pub struct Shared(Box<[Arc<Ring>]>);

impl Shared {
    pub fn rings(&self) -> &[Arc<Ring>] {
        &self.0
    }
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        let settings = bridge.settings().of::<Vec<RingSettings>>();
        let ring = |settings: &RingSettings| Ring::new(settings.clone(), bridge.seed).map(Arc::new);
        settings
            .iter()
            .map(ring)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

/// One station's shared state on one ring.
pub struct Ring {
    settings: RingSettings,
    map: ArcSwap<RingMap>,
    /// That of `map`, which is cheaper to ask.
    generation: AtomicU16,
    clients: Clients,
    shapers: [Shaper; 2],
}

impl Ring {
    pub(crate) fn new(settings: RingSettings, seed: u64) -> Result<Self, TableError> {
        let map = RingMap::default();
        Ok(Self {
            clients: Clients::new(settings.client_capacity, seed)?,
            generation: AtomicU16::new(map.generation),
            map: ArcSwap::from_pointee(map),
            shapers: Default::default(),
            settings,
        })
    }

    pub fn settings(&self) -> &RingSettings {
        &self.settings
    }

    pub fn map(&self) -> Arc<RingMap> {
        self.map.load_full()
    }

    /// Replaces the map, which purges the client table. Only the control core may call it.
    pub fn publish(&self, mut map: RingMap) {
        let generation = self.generation.load(Relaxed) % clients::LAST_GENERATION + 1;
        map.generation = generation;
        self.map.store(Arc::new(map));
        self.generation.store(generation, Release);
    }

    pub fn shaper(&self, ringlet: Ringlet) -> &Shaper {
        &self.shapers[ringlet as usize]
    }

    /// The clients behind other stations, in no order.
    pub fn clients(&self, now: Time, ageing: Duration) -> impl Iterator<Item = Client> {
        let rules = Rules::new(&self.settings, now, ageing);
        self.clients.remote(self.map(), rules)
    }

    /// Slots of the client table in use, with those that are yet to be reclaimed.
    pub fn occupancy(&self) -> usize {
        self.clients.len()
    }

    /// How many calls of [`Ring::sweep`] cover the client table.
    pub fn slices(&self) -> usize {
        self.clients.slices()
    }

    /// Reclaims the dead entries of one slice of the client table.
    pub fn sweep(&self, slice: usize, now: Time, ageing: Duration) {
        let rules = Rules::new(&self.settings, now, ageing);
        self.clients.sweep(slice, &self.map(), &rules);
    }

    /// This station's own clients in one slice, if it sends learning frames.
    pub fn own_clients(&self, slice: usize) -> impl Iterator<Item = Host> {
        self.clients.own(slice)
    }
}
