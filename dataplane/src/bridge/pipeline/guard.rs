//! The guard on edge and ring ports: it stops copies of floods, and lets other frames pass.

use std::time::Duration;

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks, Repeat};
use crate::bridge::flood_cache::{Arrival, Flood, Ingress, SOURCE_CLASSES, Window, source_class};
use crate::bridge::io::Io;
use crate::bridge::learning::Cast;
use crate::bridge::state::BridgeState;
use crate::counters::DropReason;
use crate::fdb::{FdbEntry, Lock};
use crate::{Buffer, Host, PortId, PortMode, Time};

/// So many floods of one source in a guard time are always recorded.
const SOURCE_SHARE: u8 = 64;

/// The floods that known hosts have had recorded in this guard time. A stream beyond its share is
/// left to its source lock, so that it neither pays for digests nor crowds out other hosts' floods.
pub(super) struct FloodLoad {
    until: Time,
    total: usize,
    by_source: Box<[u8; SOURCE_CLASSES]>,
    /// When each class was last left out. That holds for as long as the cache's clock stands still.
    left_out_at: Box<[u32; SOURCE_CLASSES]>,
}

impl FloodLoad {
    pub fn new() -> Self {
        Self {
            until: Time::ZERO,
            total: 0,
            by_source: Box::new([0; SOURCE_CLASSES]),
            left_out_at: Box::new([Window::NEVER; SOURCE_CLASSES]),
        }
    }

    pub fn note_move(&mut self, source: Host) {
        self.left_out_at[source_class(source)] = Window::NEVER;
    }

    fn admits(&mut self, class: usize, most: usize, now: Time, guard: Duration) -> bool {
        if now >= self.until {
            (self.until, self.total) = (now + guard, 0);
            self.by_source.fill(0);
        }
        let own = &mut self.by_source[class];
        if *own == SOURCE_SHARE && self.total >= most {
            return false;
        }
        (*own, self.total) = (SOURCE_SHARE.min(*own + 1), self.total + 1);
        true
    }
}

impl<F: Features> Pipeline<F> {
    /// [`Self::learn`] for a frame to a group, from a host that is known on its port.
    #[inline(always)]
    pub(super) fn learn_known_flood(
        &mut self,
        data: &Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        let class = source_class(data.source());
        if self.view.core.has(data.ingress)
            || self.flood_load.left_out_at[class] != self.window.now && !self.leave_out(class)
        {
            return self.learn_flood(data, io);
        }
        match F::Hooks::before_learning(self, data, Cast::Flood, io) {
            Some(verdict) => verdict,
            None if self.has_fresh_lock(data) => Ok(()),
            None => self.renew_lock(data, io),
        }
    }

    /// Whether the source is locked to the frame's port, and the frame would write nothing.
    #[inline(always)]
    fn has_fresh_lock(&self, data: &Accepted<F::Buffer>) -> bool {
        let entry = self.bridge.table.get(data.source());
        entry.is_some_and(|it| {
            !it.is_pinned() && it.locked(Lock::Port(data.ingress), &self.at) == it
        })
    }

    #[inline(never)]
    fn renew_lock(
        &mut self,
        data: &Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        self.learn_on_edge(data, (Cast::Flood, Arrival::Unknown), io)
    }

    /// False if the flood is to be recorded.
    #[inline(never)]
    fn leave_out(&mut self, class: usize) -> bool {
        let (load, floods) = (&mut self.flood_load, &self.bridge.floods);
        let (now, guard) = (self.at.now, self.view.settings.guard);
        let is_left_out = !load.admits(class, floods.safe_load(), now, guard)
            && floods.leave_out(class, self.window);
        if is_left_out {
            load.left_out_at[class] = self.window.now;
        }
        is_left_out
    }

    #[inline(never)]
    fn learn_flood(
        &mut self,
        data: &Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        self.learn(data, Cast::Flood, io)
    }

    /// Only a flood that passes is recorded, or a forged one could shut out the real one.
    #[inline(never)]
    pub(super) fn guard_flood(
        &mut self,
        data: &Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        let flood = flood_of(data, self.ingress(data.ingress), &self.bridge);
        let (foreseen, age) = self.bridge.floods.foresee(flood, self.window);
        if let Some(age) = age {
            let is_copy = foreseen == Arrival::Copy;
            F::Hooks::on_repeat(self, data, Repeat { is_copy, age }, io);
        }
        self.learn_as(data, (Cast::Flood, foreseen), io)?;
        match self.bridge.floods.arrive(flood, self.window) {
            arrival if arrival == foreseen || arrival == Arrival::First => Ok(()),
            // Another worker has got in between.
            _ => Err(DropReason::Guard),
        }
    }

    /// `arrival` counts for floods only.
    #[inline(always)]
    pub(super) fn learn_as(
        &mut self,
        data: &Accepted<F::Buffer>,
        (cast, arrival): (Cast, Arrival),
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        if let Some(verdict) = F::Hooks::before_learning(self, data, cast, io) {
            return verdict.and(match arrival {
                Arrival::Copy => Err(DropReason::Guard),
                _ => Ok(()),
            });
        }
        self.learn_on_edge(data, (cast, arrival), io)
    }

    #[inline(always)]
    fn learn_on_edge(
        &mut self,
        data: &Accepted<F::Buffer>,
        (cast, arrival): (Cast, Arrival),
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        let window = self.window;
        self.learn_by(
            data,
            (cast, arrival),
            io,
            #[inline(always)]
            |bridge, old, mut input, at| {
                if cast == Cast::Unicast {
                    input.arrival = unicast_arrival(bridge, data, old, window);
                }
                bridge.see_on_edge(old, input, at, window)
            },
        )
    }

    /// Records a flood that came by `port`, or that starts here, in the flood cache.
    pub fn note_flood(&self, data: &Accepted<F::Buffer>, port: Option<PortId>) -> Arrival {
        let by = port.map_or(Ingress::HERE, |port| self.ingress(port));
        (self.bridge.floods).arrive(flood_of(data, by, &self.bridge), self.window)
    }

    fn ingress(&self, port: PortId) -> Ingress {
        match self.view.port(port) {
            view if view.mode.is_core() => Ingress::core(view.epoch),
            view if view.mode == PortMode::Ring => Ingress::RING,
            _ => Ingress::edge(port),
        }
    }
}

/// Unicast from a host that was elsewhere can be a flood of ours, back through a plain switch.
#[inline(always)]
fn unicast_arrival(
    bridge: &BridgeState,
    data: &Accepted<impl Buffer>,
    old: Option<FdbEntry>,
    window: Window,
) -> Arrival {
    match old.is_some_and(|old| bridge.are_apart(old.port(), data.ingress)) {
        true => {
            let flood = flood_of(data, Ingress::edge(data.ingress), bridge);
            bridge.floods.foresee(flood, window).0
        }
        false => Arrival::First,
    }
}

#[inline(never)]
fn flood_of(data: &Accepted<impl Buffer>, by: Ingress, bridge: &BridgeState) -> Flood {
    Flood {
        digest: (data.header()).digest(data.frame.bytes(), data.vlan, bridge.seed),
        by,
        source: data.is_for_group().then(|| data.source()),
    }
}
