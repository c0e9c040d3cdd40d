//! Takes a host's route off a link whose MTU mismatch drops its frames, if there is another way.
//!
//! A worker has ended the route. All that is needed here is that offers by narrow links come late.

use std::collections::{BTreeMap, VecDeque};
use std::time::Duration;

use swerve_dataplane::{Host, PortId, Time};

use super::repair::Context;
use super::wire::{Path, Step};

/// How long a host's longest frame is remembered: past other switches' tries at their own links.
const MEMORY: Duration = Duration::from_secs(30);
/// The most hosts, and the most offers that wait. Beyond it, the first offer wins as usual.
const MAX_DETOURS: usize = 1024;
/// An offer waits for this part of the repair time.
const WAIT_SHARE: u32 = 10;

struct LateOffer {
    due: Time,
    port: PortId,
    link_changes: u32,
    offer: Path,
}

#[derive(Default)]
pub struct Detours {
    /// The MTU that each host needs, and until when.
    needs: BTreeMap<Host, (u16, Time)>,
    late: VecDeque<LateOffer>,
}

impl Detours {
    pub fn start(&mut self, mesh: &mut Context, now: Time, host: Host, mtu: u16) {
        self.needs.retain(|_, (_, until)| now < *until);
        if self.needs.len() == MAX_DETOURS {
            return;
        }
        self.needs.insert(host, (mtu, now + MEMORY));
        // Other kinds of search are answered by the quickest way alone.
        let step = Step::Fail {
            source: Default::default(),
            proxy: false,
        };
        let stamp = mesh.start_flood(now);
        mesh.sender.flood(None, Path { host, stamp, step });
    }

    /// True if the message is an offer that must wait, and has been kept.
    pub fn delays(&mut self, mesh: &Context, now: Time, port: PortId, path: Path) -> bool {
        let is_offer = matches!(
            path.step,
            Step::Request | Step::Recovery | Step::Reply | Step::Seek { vouched: true, .. }
        );
        let is_narrow =
            |(mtu, until): &(u16, Time)| now < *until && mesh.bridge.link_mtu(port) < *mtu;
        let waits = is_offer
            && self.needs.get(&path.host).is_some_and(is_narrow)
            && self.late.len() < MAX_DETOURS;
        self.late.extend(waits.then(|| LateOffer {
            due: now + mesh.bridge.settings().mesh.repair_time / WAIT_SHARE,
            port,
            link_changes: mesh.link_changes[port.index()],
            offer: path,
        }));
        waits
    }

    /// An offer whose wait is over, and that still holds.
    pub fn pop_due(&mut self, mesh: &Context, now: Time) -> Option<(PortId, Path)> {
        let mut due = std::iter::from_fn(|| self.late.pop_front_if(|it| it.due <= now));
        let holds = |it: &LateOffer| {
            it.link_changes == mesh.link_changes[it.port.index()]
                && mesh.bridge.carries(it.port, it.offer.host.vlan())
                && !mesh.clock.is_too_old(it.offer.stamp, now)
        };
        due.find(holds).map(|it| (it.port, it.offer))
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.late.front().map(|it| it.due)
    }
}
