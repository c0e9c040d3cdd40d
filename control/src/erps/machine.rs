//! The state machine of G.8032 version 2: the priority logic and Table 10-2.
//!
//! It says what should be blocked and sent. `instance` makes that so, in an order that is safe.

use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::feature::erps::{Raps, Request};
use swerve_dataplane::{MacAddress, Time};

use super::{Role, Rules};

/// The owner's wait after its own start. The standard's, all of WTR, can leave a ring split.
const START_WAIT: Duration = Duration::from_secs(1);
/// WTB outlasts the guard time by the period of a standing message.
const WTB_BEYOND_GUARD: Duration = Duration::from_secs(5);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum State {
    Idle,
    Protection,
    ManualSwitch,
    ForcedSwitch,
    Pending,
}

/// Numbers are ring ports.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Input {
    Clear,
    Force(usize),
    Fail(usize),
    Recover(usize),
    Manual(usize),
    Heard(Raps),
    WtrExpired,
    WtbExpired,
}

/// Table 10-1, from the lowest priority up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, strum::IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Rank {
    HeardNoRequest,
    HeardRplBlocked,
    WtbRunning,
    WtbExpired,
    WtrRunning,
    WtrExpired,
    Manual,
    HeardManual,
    HeardFail,
    Recover,
    Fail,
    HeardForce,
    Force,
    Clear,
}

impl Input {
    pub fn rank(self) -> Rank {
        match self {
            Self::Clear => Rank::Clear,
            Self::Force(_) => Rank::Force,
            Self::Fail(_) => Rank::Fail,
            Self::Recover(_) => Rank::Recover,
            Self::Manual(_) => Rank::Manual,
            Self::WtrExpired => Rank::WtrExpired,
            Self::WtbExpired => Rank::WtbExpired,
            Self::Heard(message) => match message.request {
                Request::ForcedSwitch => Rank::HeardForce,
                Request::SignalFail => Rank::HeardFail,
                Request::ManualSwitch => Rank::HeardManual,
                _ if message.rpl_blocked => Rank::HeardRplBlocked,
                _ => Rank::HeardNoRequest,
            },
        }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Machine {
    pub rules: Rules,
    pub node: MacAddress,
    pub state: State,
    /// Where a sub-ring ends there is no port 1, which then is never blocked.
    pub blocked: [bool; 2],
    pub failed: [bool; 2],
    /// The operator's forced or manual switch, while it stands.
    pub command: Option<Rank>,
    pub sending: Option<Raps>,
    /// Set here, and cleared by whoever flushes.
    pub must_flush: bool,
    pub guard: Option<Time>,
    pub wtr: Option<Time>,
    pub wtb: Option<Time>,
}

impl Machine {
    /// Row 1.
    pub fn new(rules: Rules, node: MacAddress, now: Time) -> Self {
        let mut machine = Self {
            state: State::Pending,
            blocked: [0, 1].map(|side| side == rules.rpl),
            failed: [false; 2],
            command: None,
            sending: None,
            must_flush: false,
            guard: None,
            wtr: None,
            wtb: (rules.role == Role::Owner && rules.revertive)
                .then(|| now + START_WAIT.min(rules.wait_to_restore)),
            rules,
            node,
        };
        machine.send(Request::NoRequest, rules.rpl);
        machine
    }

    /// A flush event is no input.
    pub fn handle(&mut self, now: Time, input: Input) {
        if let Input::Fail(side) | Input::Recover(side) = input {
            self.failed[side] = matches!(input, Input::Fail(_));
        }
        let is_guarded = matches!(input, Input::Heard(_)) && self.is_guarding(now);
        let acts = !is_guarded && Some(input.rank()) >= self.lasting();
        if acts {
            self.state = self.row(now, input);
        }
        if !matches!(
            (self.command, self.state),
            (Some(Rank::Force), State::ForcedSwitch) | (Some(Rank::Manual), State::ManualSwitch)
        ) {
            self.command = None;
        }
        // A failure comes back on top when a forced switch, or the other port's failure, has gone.
        let is_uncovered = match self.state {
            State::ForcedSwitch => false,
            State::Protection => matches!(input, Input::Recover(_)),
            _ => true,
        };
        for side in 0..2 {
            if is_uncovered && self.failed[side] {
                self.state = self.row(now, Input::Fail(side));
            }
        }
    }

    pub fn is_guarding(&self, now: Time) -> bool {
        self.guard.is_some_and(|until| now < until)
    }

    /// The highest of the inputs that last.
    fn lasting(&self) -> Option<Rank> {
        let has_failed = self.failed != [false; 2] && self.state != State::ForcedSwitch;
        (self.command)
            .max(has_failed.then_some(Rank::Fail))
            .max(self.wtr.map(|_| Rank::WtrRunning))
            .max(self.wtb.map(|_| Rank::WtbRunning))
    }

    /// Does a row's actions, and returns the next state. Timers run only in Pending, so stopping
    /// them in other states too changes nothing.
    fn row(&mut self, now: Time, input: Input) -> State {
        use State::*;
        let is_owner = self.rules.role == Role::Owner;
        let next = match (input, self.state) {
            (Input::Heard(message), _) => self.hear(now, input.rank(), message.node),
            (Input::Clear, ManualSwitch | ForcedSwitch) => self.release(now),
            (Input::Clear | Input::WtrExpired | Input::WtbExpired, Pending) if is_owner => {
                self.take(Request::NoRequest, self.rules.rpl);
                self.sending.iter_mut().for_each(|it| it.rpl_blocked = true);
                Idle
            }
            (Input::Force(side), state) => {
                if state == ForcedSwitch {
                    (self.blocked[side], self.must_flush) = (true, true);
                    self.send(Request::ForcedSwitch, side);
                } else {
                    self.take(Request::ForcedSwitch, side);
                }
                self.command = Some(Rank::Force);
                ForcedSwitch
            }
            (Input::Fail(side), Idle | Protection | ManualSwitch | Pending) => {
                self.take(Request::SignalFail, side);
                Protection
            }
            (Input::Recover(_), Protection) => {
                self.stand_down(now);
                self.start_wtr(now);
                Pending
            }
            (Input::Manual(side), Idle | Pending) => {
                self.take(Request::ManualSwitch, side);
                self.command = Some(Rank::Manual);
                ManualSwitch
            }
            (_, state) => state,
        };
        if next != Pending {
            (self.wtr, self.wtb) = (None, None);
        }
        next
    }

    fn hear(&mut self, now: Time, rank: Rank, sender: MacAddress) -> State {
        use State::*;
        let (role, rpl) = (self.rules.role, self.rules.rpl);
        let outranks_us = sender > self.node;
        match (rank, self.state) {
            (Rank::HeardForce, Idle | Protection | ManualSwitch | Pending) => {
                (self.blocked, self.sending) = ([false; 2], None);
                ForcedSwitch
            }
            (Rank::HeardFail, Idle | ManualSwitch | Pending) => self.give_way(Protection),
            (Rank::HeardManual, Idle | Pending) => self.give_way(ManualSwitch),
            (Rank::HeardManual, ManualSwitch) if self.blocked != [false; 2] => self.release(now),
            (Rank::HeardRplBlocked, Idle | Pending) if role == Role::Owner => {
                self.blocked[1 - rpl] &= self.state == Pending;
                Idle
            }
            (Rank::HeardRplBlocked, state @ (Idle | Pending)) => {
                let keeps_rpl = role == Role::Neighbour && (state == Pending || self.blocked[rpl]);
                self.blocked = [0, 1].map(|side| side == rpl && keeps_rpl);
                self.sending = None;
                Idle
            }
            (Rank::HeardRplBlocked, _) => Pending,
            (Rank::HeardNoRequest, Idle) if role == Role::Node && outranks_us => {
                self.give_way(Idle)
            }
            (Rank::HeardNoRequest, Pending) if outranks_us => self.give_way(Pending),
            (Rank::HeardNoRequest, Protection) => {
                self.start_wtr(now);
                Pending
            }
            (Rank::HeardNoRequest, ManualSwitch | ForcedSwitch) => {
                self.start_wtb(now);
                Pending
            }
            (_, state) => state,
        }
    }

    /// Makes `side` the ring's block. Nothing needs flushing if it was blocked already.
    fn take(&mut self, request: Request, side: usize) {
        let was_blocked = std::mem::replace(&mut self.blocked[side], true);
        self.send(request, side);
        self.sending
            .iter_mut()
            .for_each(|it| it.do_not_flush = was_blocked);
        self.blocked[1 - side] &= request == Request::SignalFail && self.failed[1 - side];
        self.must_flush |= !was_blocked;
    }

    /// Another node has the ring's block.
    fn give_way(&mut self, next: State) -> State {
        self.blocked = [0, 1].map(|side| self.blocked[side] && self.failed[side]);
        self.sending = None;
        next
    }

    /// Ends a forced or manual switch. Its port stays blocked until another takes over.
    fn release(&mut self, now: Time) -> State {
        if self.blocked != [false; 2] {
            self.stand_down(now);
            self.start_wtb(now);
        }
        State::Pending
    }

    fn stand_down(&mut self, now: Time) {
        self.guard = Some(now + self.rules.guard);
        self.send(Request::NoRequest, usize::from(!self.blocked[0]));
    }

    fn send(&mut self, request: Request, blocked_port: usize) {
        self.sending = Some(Raps {
            blocked_port: blocked_port as u8,
            ..Raps::new(request, self.node)
        });
    }

    fn reverts(&self) -> bool {
        self.rules.role == Role::Owner && self.rules.revertive
    }

    fn start_wtr(&mut self, now: Time) {
        if self.reverts() {
            self.wtr.get_or_insert(now + self.rules.wait_to_restore);
        }
    }

    fn start_wtb(&mut self, now: Time) {
        if self.reverts() {
            self.wtb
                .get_or_insert(now + self.rules.guard + WTB_BEYOND_GUARD);
        }
    }
}
