//! A route over a link with an MTU mismatch counts as broken once a frame is too long for it.
//!
//! The repair prefers wider links. If it brings the same route back, such frames are dropped until
//! the next try.

use super::worker::WithMesh;
use crate::Report;
use crate::bridge::{Accepted, Io, Pipeline};
use crate::fdb::FdbEntry;

/// For a frame that is too long for its route. True if the route has been ended.
#[cold]
pub(super) fn end_narrow_route<F: WithMesh>(
    p: &mut Pipeline<F>,
    data: &Accepted<F::Buffer>,
    route: FdbEntry,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> bool {
    let other_ways = (p.view.core & p.members(data.vlan).all).without(route.port());
    let (host, long_frames) = (data.destination(), &p.features.get().shared.long_frames);
    // The need is noted first, so that no offer brings the same route straight back.
    let is_tried = long_frames.mtus_differ(route.port())
        && !other_ways.is_empty()
        && !route.is_pinned()
        && long_frames.start_try(host, data.payload_len() as u16, p.at.now)
        && io.report(Report::TooLong { host });
    if is_tried {
        (p.bridge).try_amend(host, |old| {
            (old.epoch() == route.epoch()).then(|| old.lost())
        });
    }
    is_tried
}
