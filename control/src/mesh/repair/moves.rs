//! Following a host from one switch to another.
//!
//! Only its old switch can tell a move from a second path. It hears of it from the host's own
//! flood or from a Host Notice, takes back every route that leads to it, and searches.

use std::time::Duration;

use swerve_dataplane::PortId;
use swerve_dataplane::feature::mesh::Route;

use super::Turn;
use crate::mesh::wire::Step;

/// A notice is sent twice, this far apart, since nothing else would show that it was lost.
const NOTICE_REPEAT: Duration = Duration::from_millis(30);

impl Turn<'_> {
    pub fn on_arrival(&mut self) {
        if self.case.repeat_notice_at.is_none() {
            self.case.repeat_notice_at = Some(self.now + NOTICE_REPEAT);
            self.announce();
        }
    }

    pub fn notice_timeout(&mut self) {
        if self
            .case
            .repeat_notice_at
            .take_if(|at| *at <= self.now)
            .is_some()
        {
            self.announce();
        }
    }

    fn announce(&mut self) {
        if matches!(self.route(), Route::Local(_)) {
            self.flood(Step::Notice);
        }
    }

    pub fn on_notice(&mut self) {
        if let Route::Local(port) = self.route() {
            self.mesh.bridge.features.mesh.forget(self.host, port);
        }
        self.follow_move();
    }

    pub fn follow_move(&mut self) {
        if self.is_routeless() && self.case.search.is_none() {
            tracing::debug!(host = %self.host, "host has moved to another switch");
            self.mesh.status.moves_followed += 1;
            self.withdraw_from_all(None);
            self.start_search(None, None);
        }
    }

    pub fn withdraw_from_all(&mut self, except: Option<PortId>) {
        let ports = self.mesh.sender.core_ports(Some(self.host.vlan()));
        self.tell(
            except.map_or(ports, |port| ports.without(port)),
            Step::Withdraw { moved: true },
        );
    }
}
