//! The hosts on this switch's edge ports, as its controllers are told of them.
//!
//! Each round does a bounded amount, and sends at most a few frames.

use std::collections::BTreeSet;
use std::ops::Bound::{self, Excluded, Unbounded};
use std::time::Duration;

use swerve_dataplane::feature::mesh::{EdgeHostWatch, Route};
use swerve_dataplane::{Host, Time};

use super::Context;
use crate::mesh::ControllerState;
use crate::mesh::wire::{HostReport, Message};

const BETWEEN_ROUNDS: Duration = Duration::from_millis(50);
/// While there is more to tell.
const BETWEEN_BUSY_ROUNDS: Duration = Duration::from_millis(10);
/// Hosts that one round takes in, checks, and repeats to a new controller.
const SLICE: usize = 512;

#[derive(Default)]
pub struct Roster {
    watch: EdgeHostWatch,
    /// No more than the MAC table holds.
    hosts: BTreeSet<Host>,
    /// The host up to which this pass has looked for those that have gone.
    checked: Option<Host>,
    /// Where the hosts start that a new controller has yet to hear of.
    untold: Option<Bound<Host>>,
    /// `None` on a switch without controllers.
    pub next_round: Option<Time>,
}

impl Roster {
    pub fn report_all(&mut self, mesh: &mut Context, now: Time) {
        tell(
            mesh,
            HostReport {
                afresh: true,
                ..HostReport::default()
            },
        );
        (self.untold, self.next_round) = (Some(Unbounded), Some(now));
    }

    pub fn handle_timeout(&mut self, mesh: &mut Context, now: Time) {
        if self.next_round.is_none_or(|due| now < due) {
            return;
        }
        let bridge = mesh.bridge.clone();
        let is_here = |host: &Host| matches!(bridge.route(*host, now), Route::Local(_));

        let slice = self.slice(self.checked.map_or(Unbounded, Excluded));
        self.checked = slice.get(SLICE - 1).copied();
        let gone: Vec<_> = slice
            .into_iter()
            .filter(|host| !is_here(host) && self.hosts.remove(host))
            .collect();

        let mut new = self.watch.poll(&bridge, now, SLICE);
        let is_busy = new.len() >= SLICE || self.watch.is_scanning() || !gone.is_empty();
        new.retain(is_here);
        let repeated = self
            .untold
            .map(|start| self.slice(start))
            .unwrap_or_default();
        self.untold = repeated.get(SLICE - 1).copied().map(Excluded);
        self.hosts
            .extend(new.iter().take(bridge.capacity() - self.hosts.len()));
        new.extend(repeated);

        for (gone, hosts) in [(true, gone), (false, new)] {
            for hosts in hosts.chunks(HostReport::MAX_HOSTS) {
                tell(
                    mesh,
                    HostReport {
                        afresh: false,
                        gone,
                        hosts: hosts.to_vec(),
                    },
                );
            }
        }
        self.next_round = Some(match is_busy || self.untold.is_some() {
            true => now + BETWEEN_BUSY_ROUNDS,
            false => now + BETWEEN_ROUNDS,
        });
    }

    fn slice(&self, start: Bound<Host>) -> Vec<Host> {
        self.hosts
            .range((start, Unbounded))
            .take(SLICE)
            .copied()
            .collect()
    }
}

fn tell(mesh: &mut Context, report: HostReport) {
    if mesh.status.controller == ControllerState::Connected {
        mesh.sender.tell_controller(&Message::Hosts(report));
    }
}
