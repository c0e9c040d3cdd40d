//! The fast path: unicast from a host known on this port, to a host known on another.
//!
//! Two hits imply most checks, as only valid addresses in a port's own VLANs are ever learnt.
//! Nothing is written to the table: a record that is due for a refresh takes the slow path.

use super::lookups::Found;
use super::{Io, Pipeline};
use crate::fdb::PortEpoch;
use crate::{Buffer, Burst, PortId, Vlan, frame};

impl<B: Buffer> Pipeline<B> {
    #[inline]
    pub(super) fn forward_burst(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        let ways = &self.view.ways;
        let sources = [
            ways[port.index()].tag,
            ways[PortEpoch::pinned(port).class()].tag,
        ];
        let train = self
            .lookups
            .run(&self.bridge.table, &self.at, ways[port.index()], frames);
        // Frames come in trains, and a whole burst for one port is judged and moved in one piece.
        if let Some((egress, false)) = train.and_then(|found| self.judge(port, sources, found)) {
            return self.enqueue_burst(egress, frames, io);
        }
        for (index, mut frame) in frames.drain(..).enumerate() {
            let found = self.lookups.found(index);
            let new_tag = (!found.tagged).then_some(Vlan(found.vlan));
            match self.judge(port, sources, found) {
                Some((egress, retag))
                    if !retag || frame::retag(&mut frame, found.tagged, new_tag) =>
                {
                    self.enqueue(egress, frame, io);
                }
                _ => self.classify(port, frame, io),
            }
        }
    }

    /// The frame's port, and whether its tag must be put on or taken off. `None` for the slow path.
    #[inline(always)]
    fn judge(
        &self,
        ingress: PortId,
        [learnt_here, pinned_here]: [PortEpoch; 2],
        found: Found,
    ) -> Option<(PortId, bool)> {
        let (
            Found {
                source,
                destination,
                ..
            },
            at,
        ) = (found, &self.at);
        let (egress, way) = (
            destination.port(),
            &self.view.ways[destination.tag().class()],
        );
        let is_fast = (source.tag() == learnt_here && source.rough_age(at) <= at.refresh
            || source.tag() == pinned_here)
            && destination.tag() == way.tag
            && destination.rough_age(at) <= way.max_age
            && egress != ingress
            && found.payload <= way.mtu;
        is_fast.then_some((egress, (found.vlan != way.untagged) != found.tagged))
    }
}
