//! What the workers and the control core share about ring instances, and the flush logic.
//!
//! The worker that hears a message flushes, so that no later frame follows a stale entry.

use std::sync::Arc;
use std::sync::atomic::{AtomicU8, AtomicU64, Ordering::*};
use std::time::Duration;

use super::{Gate, Gates, InstanceSettings, Raps, Request, gate_at};
use crate::bridge::{BridgeState, SharedFeature};
use crate::fdb::TableError;
use crate::hash::{GOLDEN, mix, spread};
use crate::{Limiter, PortId, Time, Vlan};

/// Copies a second of one message that a port relays. One that goes round a ring with no block
/// comes far more often, and ends here.
const COPY_RATE: u32 = 40;
const MESSAGE_KINDS: usize = 256;
const NO_PAIR: u64 = 0;

struct Side {
    /// The node and blocked port last heard of here.
    pair: AtomicU64,
    /// The latest request heard here, and when, in nanoseconds.
    latest: AtomicU64,
    latest_at: AtomicU64,
    copies: [Limiter; MESSAGE_KINDS],
}

impl Default for Side {
    fn default() -> Self {
        Self {
            pair: AtomicU64::new(NO_PAIR),
            latest: AtomicU64::default(),
            latest_at: AtomicU64::default(),
            copies: std::array::from_fn(|_| Limiter::default()),
        }
    }
}

/// The same for all copies of one message.
fn identity(message: &Raps) -> u64 {
    message.pair() ^ ((message.request as u64) << 60 | u64::from(message.rpl_blocked) << 59)
}

#[derive(Default)]
struct Instance {
    gates: AtomicU8,
    flushes: AtomicU64,
    sides: [Side; 2],
}

pub struct Shared {
    bridge: Arc<BridgeState>,
    /// They stay the same while the switch runs.
    pub(super) settings: Arc<Vec<InstanceSettings>>,
    instances: Box<[Instance]>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        let settings = bridge.settings().of::<Vec<InstanceSettings>>();
        Ok(Self {
            bridge: bridge.clone(),
            instances: settings.iter().map(|_| Instance::default()).collect(),
            settings,
        })
    }
}

impl Shared {
    /// False for a message that has come too often.
    pub(super) fn admits_copy(
        &self,
        instance: usize,
        side: usize,
        message: &Raps,
        now: Time,
    ) -> bool {
        let hash = mix(identity(message), GOLDEN).wrapping_mul(GOLDEN);
        let copies = &self.instances[instance].sides[side].copies;
        copies[spread(hash, MESSAGE_KINDS as u64)].allow(now, COPY_RATE)
    }

    pub(super) fn note_arrival(&self, instance: usize, side: usize, message: &Raps, now: Time) {
        if message.request != Request::Flush {
            // In this order, so that no reader gives an old request the new time.
            let side = &self.instances[instance].sides[side];
            side.latest.store(identity(message), Release);
            let nanos = (now - Time::ZERO).as_nanos() as u64;
            side.latest_at.store(nanos, Release);
        }
    }

    pub(super) fn forget_pairs(&self, instance: usize) {
        for side in &self.instances[instance].sides {
            side.pair.store(NO_PAIR, Release);
        }
    }

    /// Whether data of `vlan` may neither enter nor leave by `port` at present.
    pub fn is_blocked(&self, port: PortId, vlan: Vlan) -> bool {
        let gates = |instance| self.gates(instance);
        !self.bridge.mode(port).forwards()
            || gate_at(&self.settings, gates, port, vlan) == Gate::Blocked
    }

    /// An instance starts with both ports blocked.
    pub fn gates(&self, instance: usize) -> Gates {
        Gates::unpack(self.instances[instance].gates.load(Acquire))
    }

    /// Flushes a port that becomes blocked, since the fast path trusts every live entry.
    pub fn set_gates(&self, instance: usize, gates: Gates) {
        // Before the flush: a worker that sees the new generation then sees the block too.
        let old = self.instances[instance].gates.swap(gates.pack(), AcqRel);
        if old == gates.pack() {
            return;
        }
        let sides = Gates::unpack(old).sides.into_iter().zip(gates.sides);
        for ((old, new), port) in sides.zip(&self.settings[instance].ports) {
            if new == Gate::Blocked && old != new {
                self.forget_pairs(instance);
                self.bridge.flush(*port);
            }
        }
        self.bridge.versions.raise();
    }

    /// Flushes the instance's ports, in constant time.
    pub fn flush(&self, instance: usize) {
        let ports = self.settings[instance].ports.iter();
        ports.for_each(|port| self.bridge.flush(*port));
        self.instances[instance].flushes.fetch_add(1, AcqRel);
    }

    /// When a worker received `message`, unless another request has followed it on that side.
    pub fn arrival(&self, instance: usize, side: usize, message: &Raps) -> Option<Time> {
        let side = &self.instances[instance].sides[side];
        let at = Time::ZERO + Duration::from_nanos(side.latest_at.load(Acquire));
        (side.latest.load(Acquire) == identity(message)).then_some(at)
    }

    pub fn flushes(&self, instance: usize) -> u64 {
        self.instances[instance].flushes.load(Acquire)
    }

    /// The flush logic of clause 10.1.10, for another node's message.
    pub(super) fn flush_for(&self, instance: usize, side: usize, message: &Raps) {
        let sides = &self.instances[instance].sides;
        let (here, there, pair) = (&sides[side].pair, &sides[1 - side].pair, message.pair());
        match message.request {
            Request::Flush => self.flush(instance),
            // On a sub-ring it comes from one side only, and the owner may be on the other.
            Request::NoRequest if !message.rpl_blocked => self.forget_pairs(instance),
            _ if here.swap(pair, AcqRel) == pair || message.do_not_flush => {}
            // Frames ahead of this copy took the old way, and have taught it to this port again.
            _ if there.load(Acquire) == pair => {
                self.bridge.flush(self.settings[instance].ports[side])
            }
            _ => self.flush(instance),
        }
    }
}
