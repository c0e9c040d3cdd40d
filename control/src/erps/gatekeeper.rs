//! Turns the state machine's blocks into the workers' gates, closing before it opens.
//!
//! A flood goes both ways round a ring. If the block moves while one copy is late, that copy can
//! pass the old block and reach hosts that have had the other. R-APS keeps its place among the
//! data, so a port that has just opened takes floods only from a side that has brought the news.

use std::time::Duration;

use swerve_dataplane::Time;
use swerve_dataplane::feature::erps::{Gate, Gates};

use super::Context;
use super::barrier::BarrierWait;
use super::machine::Rank;

struct Hold {
    /// The kind of message that ends it, on each side by itself.
    news: Rank,
    sides: [Gate; 2],
    until: Time,
}

pub struct Gatekeeper {
    instance: usize,
    /// As the workers have been told.
    blocked: [bool; 2],
    barrier: Option<BarrierWait>,
    hold: Option<Hold>,
}

impl Gatekeeper {
    pub fn new(instance: usize) -> Self {
        Self {
            instance,
            blocked: [true; 2],
            barrier: None,
            hold: None,
        }
    }

    /// Holds back floods at the `opened` ports, for at most `longest`.
    pub fn hold_floods(&mut self, opened: [bool; 2], news: Rank, now: Time, longest: Duration) {
        let gate = |opened| {
            if opened {
                Gate::NoFloodsIn
            } else {
                Gate::NoFloodsThrough
            }
        };
        self.hold = Some(Hold {
            news,
            sides: opened.map(gate),
            until: now + longest,
        });
    }

    pub fn hear(&mut self, side: usize, news: Rank) {
        if let Some(hold) = self.hold.as_mut().filter(|hold| hold.news == news) {
            hold.sides[side] = Gate::Open;
        }
    }

    /// Moves towards `wanted`. True once every block is in force, and so may be announced.
    /// `relays` says whether R-APS passes, given which ports are blocked.
    pub fn update(
        &mut self,
        context: &mut Context,
        now: Time,
        wanted: [bool; 2],
        relays: impl Fn([bool; 2]) -> bool,
    ) -> bool {
        self.hold
            .take_if(|hold| now >= hold.until || hold.sides == [Gate::Open; 2]);
        let closed = [0, 1].map(|side| self.blocked[side] || wanted[side]);
        // A lone worker sees both ports change at once, and sends the announcement itself.
        if closed != self.blocked && context.bridge.workers() > 1 {
            self.publish(context, closed, &relays);
            self.barrier = Some(BarrierWait::raise(context, now));
        }
        self.barrier
            .take_if(|barrier| barrier.is_complete(context, now));
        let in_force = self.barrier.is_none();
        self.publish(context, if in_force { wanted } else { closed }, &relays);
        in_force
    }

    pub fn is_waiting(&self) -> bool {
        self.barrier.is_some()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let look = self.barrier.as_ref().map(|barrier| barrier.next_look);
        look.or(self.hold.as_ref().map(|hold| hold.until))
    }

    fn publish(
        &mut self,
        context: &Context,
        blocked: [bool; 2],
        relays: impl Fn([bool; 2]) -> bool,
    ) {
        self.blocked = blocked;
        let gate = |side: usize| match &self.hold {
            _ if blocked[side] => Gate::Blocked,
            Some(hold) => hold.sides[side],
            None => Gate::Open,
        };
        let gates = Gates {
            sides: [0, 1].map(gate),
            relays: relays(blocked),
        };
        context.bridge.features.erps.set_gates(self.instance, gates);
    }
}
