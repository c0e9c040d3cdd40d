//! Conditional route change: taking, checking and passing on offers of a route.
//!
//! An offer by another port than the route's is noted as the alternative. If one then comes by the
//! old port, the old route stays. If none does, a Path Check follows the old route; it brings back
//! either a Path Reply or a Path Withdraw, and only after the latter does the alternative take over.

use std::mem::take;
use std::time::Duration;

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{PortId, PortSet, Time};

use super::Turn;
use super::case::Alternative;
use crate::mesh::clock::Stamp;
use crate::mesh::wire::{Path, Step};

/// How long an early copy of a Path Request waits for the one by the old port.
const SHORT_WAIT: Duration = Duration::from_millis(2);
/// The wait doubles after each check. Past this, the alternative is given up.
const LONGEST_WAIT: Duration = Duration::from_millis(300);
/// For this long, one Path Check stands for all who ask.
const CHECK_TIME: Duration = Duration::from_millis(10);

impl Turn<'_> {
    pub fn on_request(&mut self, port: PortId, stamp: Stamp, is_recovery: bool) {
        if stamp.is_after(self.case.request.map(|(latest, _)| latest)) {
            self.case.request = Some((stamp, false));
            self.case.is_recovery = is_recovery;
            self.policy.on_new_request(self, port);
        }
        let is_owed = self.case.request == Some((stamp, false));
        if !self.take_if_safe(port, stamp) && is_owed {
            self.note_alternative(port, stamp, SHORT_WAIT);
        }
    }

    pub fn on_reply(&mut self, port: PortId, stamp: Stamp) {
        if self.take_if_safe(port, stamp) {
            return;
        }
        match self.case.askers.without(port).is_empty() {
            true => self.mesh.status.ignored.late_reply += 1,
            false => self.note_alternative(port, stamp, Duration::ZERO),
        }
    }

    /// True if our route now leads by `port`, so that the offer may be passed on.
    pub fn take_if_safe(&mut self, port: PortId, stamp: Stamp) -> bool {
        let is_later = stamp.is_after(self.case.stamp);
        match self.route() {
            Route::Core(way) if way == port => {
                self.mesh.status.routes_kept += u64::from(self.case.alternative.is_some());
                self.mesh.bridge.features.mesh.vouch(self.host, self.now);
            }
            Route::None | Route::Left if is_later && self.install(port) => {}
            _ => return false,
        }
        if is_later {
            self.case.stamp = Some(stamp);
        }
        self.pass_on(port);
        true
    }

    pub fn install(&mut self, port: PortId) -> bool {
        let installed = self
            .mesh
            .bridge
            .features
            .mesh
            .install(self.host, port, self.now);
        self.mesh.status.ignored.no_room += u64::from(installed.is_err());
        self.mesh.must_wake_workers |= installed == Ok(true);
        installed == Ok(true)
    }

    /// Our route by `way` has just been shown to work. Tells everybody who is waiting for that.
    fn pass_on(&mut self, way: PortId) {
        let Some(stamp) = self.case.stamp else { return };
        let mut askers = take(&mut self.case.askers).without(way);
        match self.case.request {
            Some((request, false)) if !request.is_after(Some(stamp)) => {
                self.relay_request(way);
                askers = PortSet::EMPTY;
            }
            _ => {}
        }
        if self.case.request.is_none_or(|(_, relayed)| relayed) {
            self.case.alternative = None;
        }
        self.mesh.sender.tell(
            askers,
            Path {
                host: self.host,
                stamp,
                step: Step::Reply,
            },
        );
        self.mesh.status.proxied += u64::from(self.case.proxied.take().is_some());
        (self.case.followers, self.case.checking) = (PortSet::EMPTY, None);
        self.case.failing_until = Time::ZERO;
        self.finish_search(self.case.is_recovery && self.case.request == Some((stamp, true)));
    }

    pub fn relay_request(&mut self, came_by: PortId) {
        if let Some((stamp, relayed)) = &mut self.case.request {
            *relayed = true;
            let request = Path {
                host: self.host,
                stamp: *stamp,
                step: Step::offer_to_all(self.case.is_recovery),
            };
            self.mesh.sender.flood(Some(came_by), request);
        }
    }

    /// The first port to bring an offer is the alternative. Copies by a third port are dropped.
    fn note_alternative(&mut self, port: PortId, stamp: Stamp, wait: Duration) {
        let noted = self.case.alternative.map(|alternative| alternative.stamp);
        if matches!(self.route(), Route::Core(_)) && stamp.is_after(noted) {
            let link_changes = self.mesh.link_changes[port.index()];
            let check_at = self.now + wait;
            self.case.alternative = Some(Alternative {
                port,
                link_changes,
                stamp,
                check_at,
                wait,
            });
            self.alternative_timeout();
        }
    }

    pub fn alternative_timeout(&mut self) {
        let Some(due) = self
            .case
            .alternative
            .filter(|noted| noted.check_at <= self.now)
        else {
            return;
        };
        let wait = (due.wait * 2).max(CHECK_TIME);
        self.case.alternative = Some(Alternative {
            check_at: self.now + wait,
            wait,
            ..due
        });
        match self.route() {
            Route::Core(way) if wait <= LONGEST_WAIT => self.check(way, true),
            Route::Core(_) | Route::Local(_) => self.case.alternative = None,
            Route::None | Route::Left => self.route_is_gone(),
        }
    }

    /// Asks the neighbour on `port` for an offer. `routed`: our route leads that way.
    pub fn check(&mut self, port: PortId, routed: bool) {
        if self
            .case
            .checking
            .is_none_or(|(asked, until)| asked != port || until <= self.now)
        {
            self.case.checking = Some((port, self.now + CHECK_TIME));
            self.tell(PortSet::from_iter([port]), Step::Check { routed });
        }
    }

    pub fn on_check(&mut self, port: PortId, routed: bool) {
        if !routed {
            // The asker has no route, so neither have we if ours leads through it.
            self.forget(port);
        }
        match self.route() {
            Route::Local(_) => self.offer_to(port),
            Route::Core(way) if way != port => {
                self.case.askers.insert(port);
                if routed {
                    self.case.followers.insert(port);
                }
                self.check(way, true);
            }
            _ => {
                self.case.askers.insert(port);
                if routed {
                    self.case.followers.insert(port);
                }
                self.route_is_gone();
            }
        }
    }

    pub fn on_withdraw(&mut self, port: PortId, moved: bool) {
        let had_asked = self.case.checking.is_some_and(|(asked, _)| asked == port);
        let had_route = self.forget(port);
        if had_route && moved {
            self.withdraw_from_all(Some(port));
        }
        if (had_route || had_asked) && self.is_routeless() {
            self.case.checking = None;
            self.route_is_gone();
        }
    }

    fn forget(&mut self, port: PortId) -> bool {
        self.mesh.bridge.features.mesh.forget(self.host, port)
    }

    /// Takes the alternative if there is one. Otherwise tells those who relied on our route.
    fn route_is_gone(&mut self) {
        if let Some(Alternative {
            port,
            link_changes,
            stamp,
            ..
        }) = self.case.alternative.take()
            && link_changes == self.mesh.link_changes[port.index()]
            && self.take_if_safe(port, stamp)
        {
            self.mesh.status.routes_changed += 1;
            return;
        }
        let followers = take(&mut self.case.followers);
        self.tell(followers, Step::Withdraw { moved: false });
        if let Some((port, search)) = self.case.proxied.take() {
            self.mesh.sender.flood(Some(port), search);
        }
        // The port of the host's latest flood leads towards it, though not for certain.
        let flood_port = self
            .mesh
            .bridge
            .features
            .mesh
            .flood_port(self.host, self.now);
        if let Some(port) = flood_port.filter(|port| !self.case.askers.without(*port).is_empty()) {
            self.check(port, false);
        }
    }
}
