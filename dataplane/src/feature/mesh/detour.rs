//! A route over a link with an MTU mismatch counts as broken once a frame is too long for it.
//!
//! The repair prefers wider links. If it brings the same route back, such frames are dropped until
//! the next try.

use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::worker::WithMesh;
use crate::bridge::{Accepted, Io, Pipeline};
use crate::fdb::FdbEntry;
use crate::hash::{GOLDEN, mix, spread};
use crate::{Report, Time};

/// Between one worker's tries for a destination, which hold up its short frames too.
const DETOUR_PAUSE: Duration = Duration::from_secs(5);
/// Destinations that share a place share that pause.
const PLACES: usize = 1024;

/// The time of each place's next try.
pub(super) struct Tries(Box<[Time]>);

impl Default for Tries {
    fn default() -> Self {
        Self(vec![Time::ZERO; PLACES].into())
    }
}

/// For a frame that is too long for its route. True if the route has been ended.
#[cold]
pub(super) fn end_narrow_route<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: &Accepted<F::Buffer>,
    route: FdbEntry,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> bool {
    let (host, now, mesh) = (data.destination(), p.at.now, p.features.get_mut());
    let place = spread(mix(host.0, GOLDEN).wrapping_mul(GOLDEN), PLACES as u64);
    let mtu = data.payload_len() as u16;
    let is_tried = !route.is_pinned()
        && mesh.shared.mtus_differ[route.port()].load(Relaxed)
        && now >= mesh.detours.0[place]
        && (mesh.shared.limits[route.port()].hints).allow(now, mesh.settings.repair_rate)
        && io.report(Report::TooLong { host, mtu });
    if is_tried {
        mesh.detours.0[place] = now + DETOUR_PAUSE;
        (p.bridge).try_amend(host, |old| {
            (old.epoch() == route.epoch()).then(|| old.lost())
        });
    }
    is_tried
}
