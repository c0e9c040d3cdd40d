//! The fast path: unicast from a host known on this port, to a host known on another.
//!
//! Two hits imply most checks, as only valid addresses in a port's own VLANs are ever learnt.
//! Nothing is written to the table: an entry that is due for a refresh takes the slow path.

use super::Pipeline;
use super::hooks::Features;
use super::lookups::Found;
use crate::bridge::io::Io;
use crate::fdb::PortEpoch;
use crate::wire::ethernet;
use crate::{Burst, PortId, Vlan};

/// What is the same for a whole burst.
#[derive(Clone, Copy)]
struct Ingress {
    port: PortId,
    /// What the entries of hosts on this port carry.
    learnt: PortEpoch,
    pinned: PortEpoch,
    is_isolated: bool,
}

impl<F: Features> Pipeline<F> {
    #[inline]
    pub fn forward_burst(
        &mut self,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let adjacencies = &self.view.adjacencies[0];
        let here = adjacencies[port.index()];
        let ingress = Ingress {
            port,
            learnt: here.epoch,
            pinned: adjacencies[PortEpoch::pinned(port).class()].epoch,
            is_isolated: self.view.policy.isolated.has(port),
        };
        let mut train = self.lookups.run(&self.bridge.table, &self.at, here, frames);
        if let Some(vlans) = &self.view.flushing
            && self.lookups.hide(frames.len(), vlans)
        {
            train = None;
        }
        // Frames come in trains, and a whole burst for one port is judged and moved in one piece.
        if let Some((egress, false)) = train.and_then(|found| self.judge(ingress, found)) {
            let bytes = self.lookups.bytes_of_train(frames.len());
            return self.enqueue_burst(egress, (frames, bytes), io);
        }
        for (index, mut frame) in frames.drain(..).enumerate() {
            let found = self.lookups.found(index);
            let new_tag = (!found.tagged).then_some(Vlan(found.vlan));
            match self.judge(ingress, found) {
                Some((egress, retag))
                    if !retag || ethernet::retag(&mut frame, found.tagged, new_tag) =>
                {
                    self.enqueue(egress, frame, io);
                }
                _ => self.classify(port, frame, io),
            }
        }
    }

    /// The frame's port, and whether its tag must be put on or taken off. `None` for the slow path.
    #[inline(always)]
    fn judge(&self, ingress: Ingress, found: Found) -> Option<(PortId, bool)> {
        let (source, destination, at) = (found.source, found.destination, &self.at);
        let adjacencies = &self.view.adjacencies[usize::from(ingress.is_isolated)];
        let (egress, adjacency) = (
            destination.port(),
            &adjacencies[destination.epoch().class()],
        );
        let is_fast = (source.epoch() == ingress.learnt && source.rough_age(at) <= at.refresh
            || source.epoch() == ingress.pinned)
            && destination.epoch() == adjacency.epoch
            && destination.rough_age(at) <= adjacency.max_age
            && egress != ingress.port
            && found.payload <= adjacency.mtu;
        is_fast.then_some((egress, (found.vlan != adjacency.untagged) != found.tagged))
    }
}
