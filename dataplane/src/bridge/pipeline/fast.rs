//! The fast path: unicast from a host known on this port, to a host known on another.
//!
//! Nothing is written to the table: an entry that is due for a refresh takes the slow path. Other
//! frames of a known host join the slow path past the checks that their source's entry implies.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::Features;
use super::lookups::Found;
use super::screen::{Screen, Verdict};
use crate::bridge::io::Io;
use crate::bridge::view::Adjacencies;
use crate::wire::ethernet;
use crate::{BURST, Buffer, Burst, PortId};

/// Moving a whole burst costs as much as moving so many frames one by one.
const LEAST_TRAIN: usize = BURST / 16;

impl<F: Features> Pipeline<F> {
    #[inline]
    pub fn forward_burst(
        &mut self,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let screen = Screen::new(&self.view, port, self.at);
        let here = self.view.adjacencies[0][port.index()];
        let mut train = self.lookups.run(&self.bridge.table, &screen, here, frames);
        if let Some(vlans) = &self.view.flushing
            && self.lookups.hide(vlans)
        {
            train = None;
        }
        train = train.filter(|_| frames.len() >= LEAST_TRAIN);
        // Frames come in trains, and a whole burst for one port is judged and moved in one piece.
        let adjacencies = self.view.adjacencies_from(port);
        if let Some((egress, false)) = train.and_then(|found| way_out(adjacencies, found)) {
            let bytes = self.lookups.bytes();
            return self.enqueue_burst(egress, (frames, bytes), io);
        }
        let mut frames = frames.drain(..).enumerate();
        while let Some((index, frame)) = self.scatter(port, &mut frames) {
            self.forward_other(port, index, frame, io);
        }
    }

    /// Gathers frames for their ports, up to one that needs more than that. It makes no call, so
    /// that all that it uses stays in registers.
    #[inline(always)]
    fn scatter(
        &mut self,
        port: PortId,
        frames: &mut impl Iterator<Item = (usize, F::Buffer)>,
    ) -> Option<(usize, F::Buffer)> {
        let (adjacencies, lookups) = (self.view.adjacencies_from(port), &*self.lookups);
        let mut outbox = self.outbox.open();
        for (index, mut frame) in frames {
            let found = lookups.found(index);
            let Some((egress, retag)) = way_out(adjacencies, found) else {
                return Some((index, frame));
            };
            let Some(gathered) = outbox.with_room(egress) else {
                return Some((index, frame));
            };
            if !retag {
                gathered.push(frame, found.len.into());
                continue;
            }
            let new_tag = (!found.is_tagged()).then_some(found.vlan());
            if !ethernet::retag(&mut frame, found.is_tagged(), new_tag) {
                return Some((index, frame));
            }
            let len = frame.bytes().len();
            gathered.push(frame, len);
        }
        None
    }

    #[inline(always)]
    fn forward_other(
        &mut self,
        port: PortId,
        index: usize,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let (found, [source, destination]) = (self.lookups.found(index), self.lookups.hosts(index));
        if found.verdict == Verdict::UNKNOWN_SOURCE || source == destination {
            return self.classify(port, frame, io);
        }
        let data = Accepted::between(frame, [source, destination], found.is_tagged(), port);
        let left = match data.is_for_group() {
            true => self.flood_as_before(data, io),
            // On other ports, the source lock has a say in unicast too.
            false if self.view.core.has(port) => return self.forward_unicast::<true>(data, io),
            false => Some(data),
        };
        if let Some(data) = left {
            self.classify(port, data.frame, io);
        }
    }
}

/// The frame's port, and whether its tag must be put on or taken off. `None` for the slow path.
#[inline(always)]
fn way_out(adjacencies: &Adjacencies, found: Found) -> Option<(PortId, bool)> {
    let (egress, adjacency) = found.verdict.follow(adjacencies)?;
    let retag = found.needs_retag(adjacency.untagged);
    found.fits(adjacency).then_some((egress, retag))
}
