//! Following a host from one switch to another.
//!
//! Only its old switch can tell a move from a second path. It hears of it from the host's own
//! flood or from a Host Notice, takes back every route that leads to it, and searches.
//!
//! An address that two hosts share moves with every frame, so both steps are paced.

use std::time::Duration;

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{PortId, Time};

use super::Turn;
use crate::mesh::wire::Step;

/// A notice is sent twice, this far apart, since nothing else would show that it was lost.
const NOTICE_REPEAT: Duration = Duration::from_millis(30);
/// Of the steps for one host. A few may come at once.
const STEP_PAUSE: Duration = Duration::from_millis(50);
const STEPS_AT_ONCE: u32 = 4;
/// A host that speaks so soon after another switch's notice has never left. Telling that switch
/// at once would have the two take the address from each other without end.
const SHARED_TIME: Duration = Duration::from_millis(20);
const SHARED_PAUSE: Duration = Duration::from_millis(500);

#[derive(Default)]
pub struct Moves {
    /// When the next notice is due, and whether it is the repeat.
    notice: Option<(Time, bool)>,
    withdraw_at: Option<Time>,
    /// The time up to which the allowance of steps has been spent.
    spent_until: Time,
    shared_until: Time,
}

impl Moves {
    pub fn next_timer(&self) -> Option<Time> {
        let notice = self.notice.map(|(at, _)| at);
        notice.into_iter().chain(self.withdraw_at).min()
    }

    /// When the next step may be taken.
    fn book_step(&mut self, now: Time) -> Time {
        self.spent_until = self.spent_until.max(now) + STEP_PAUSE;
        now + (self.spent_until - now).saturating_sub(STEP_PAUSE * STEPS_AT_ONCE)
    }
}

impl Turn<'_> {
    pub fn on_arrival(&mut self) {
        let moves = &mut self.case.moves;
        let at = match moves.notice {
            None if self.now < moves.shared_until => self.now + SHARED_PAUSE,
            None => moves.book_step(self.now),
            Some(_) => return,
        };
        moves.notice = Some((at, false));
        self.moves_timeout();
    }

    pub fn on_notice(&mut self) {
        if let Route::Local(port) = self.route() {
            self.mesh.bridge.features.mesh.forget(self.host, port);
            self.case.moves.shared_until = self.now + SHARED_TIME;
        }
        self.on_departure();
    }

    pub fn on_departure(&mut self) {
        if self.case.moves.withdraw_at.is_none() && self.has_left() {
            self.case.moves.withdraw_at = Some(self.case.moves.book_step(self.now));
            self.moves_timeout();
        }
    }

    pub fn moves_timeout(&mut self) {
        let (now, is_here) = (self.now, matches!(self.route(), Route::Local(_)));
        let notice = self.case.moves.notice.take_if(|(at, _)| *at <= now);
        if let Some((_, is_repeat)) = notice.filter(|_| is_here) {
            self.case.moves.notice = (!is_repeat).then(|| (now + NOTICE_REPEAT, true));
            self.flood(Step::Notice);
        }
        let withdrawal = self.case.moves.withdraw_at.take_if(|at| *at <= now);
        if withdrawal.is_some() && self.has_left() {
            tracing::debug!(host = %self.host, "host has moved to another switch");
            self.mesh.status.moves_followed += 1;
            self.withdraw_from_all(None);
            self.start_search(None, None);
        }
    }

    fn has_left(&self) -> bool {
        self.is_routeless() && self.case.search.is_none()
    }

    pub fn withdraw_from_all(&mut self, except: Option<PortId>) {
        let ports = self.mesh.sender.core_ports(Some(self.host.vlan()));
        self.tell(
            except.map_or(ports, |port| ports.without(port)),
            Step::Withdraw { moved: true },
        );
    }
}
