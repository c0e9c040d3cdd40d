//! Takes a host's route off a link whose MTU mismatch drops its frames, if there is another way.
//!
//! A worker has ended the route. All that is needed here is that offers by narrow links come late.

use std::collections::VecDeque;

use swerve_dataplane::{Host, PortId, Time};

use super::repair::Context;
use super::wire::{Path, Step};

/// Beyond so many, an offer is taken as it comes.
const MAX_LATE: usize = 1024;
/// An offer waits for this part of the repair time.
const WAIT_SHARE: u32 = 4;

/// Other kinds of search are answered by the quickest way alone.
pub fn search(mesh: &mut Context, now: Time, host: Host) {
    let step = Step::Fail {
        source: Default::default(),
        proxy: false,
    };
    let stamp = mesh.start_flood(now);
    mesh.sender.flood(None, Path { host, stamp, step });
}

struct LateOffer {
    due: Time,
    port: PortId,
    link_changes: u32,
    offer: Path,
}

#[derive(Default)]
pub struct Detours {
    late: VecDeque<LateOffer>,
}

impl Detours {
    /// True if the message is an offer that must wait, and has been kept.
    pub fn delays(&mut self, mesh: &Context, now: Time, port: PortId, path: Path) -> bool {
        let is_offer = matches!(
            path.step,
            Step::Request | Step::Recovery | Step::Reply | Step::Seek { vouched: true, .. }
        );
        let long_frames = &mesh.bridge.features.mesh.long_frames;
        let is_narrow = |needed| mesh.bridge.link_mtu(port) < needed;
        let waits = is_offer
            && long_frames
                .needed_mtu(path.host, now)
                .is_some_and(is_narrow)
            && self.late.len() < MAX_LATE;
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
