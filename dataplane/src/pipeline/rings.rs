//! Where packet rings meet the pipeline: a stage on both of a ring's ports, and its port's egress.

use super::{Io, Pipeline};
use crate::feature::rpr::{Context, RingWorker, is_control};
use crate::{Buffer, Burst, PortId, Time};

impl<B: Buffer> Pipeline<B> {
    /// Leaves the frames that are for the bridge, and returns the port that it knows them by.
    #[inline]
    pub(super) fn receive_from_ring(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) -> PortId {
        self.retry_control(self.view.packet_rings, io);
        let (rings, mut context) = self.lend_to_rings(io);
        let Some(ring) = rings.iter_mut().find(|ring| ring.has_port(port)) else {
            return port;
        };
        ring.receive(port, frames, &mut context);
        ring.port()
    }

    #[inline(never)]
    pub(super) fn add_to_ring(
        &mut self,
        port: PortId,
        mut frames: Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        self.retry_control(self.view.packet_rings, io);
        let (rings, mut context) = self.lend_to_rings(io);
        if let Some(ring) = rings.iter_mut().find(|ring| ring.has_port(port)) {
            ring.add(&mut frames, &mut context);
        }
    }

    pub(super) fn originate_on_ring(
        &mut self,
        port: PortId,
        frame: B,
        io: &mut impl Io<Buffer = B>,
    ) {
        if self.priority.ports.contains(port) && is_control(frame.bytes()) {
            return self.wait_for_room(port, frame);
        }
        let (rings, mut context) = self.lend_to_rings(io);
        let ring = rings.iter_mut().find(|ring| ring.has_port(port));
        if let Some(refused) = ring.and_then(|ring| ring.originate(port, frame, &mut context)) {
            self.wait_for_room(port, refused);
        }
    }

    /// Sends the frames that have waited for their turn, and says when more may go.
    #[inline]
    pub(super) fn release_to_rings(&mut self, io: &mut impl Io<Buffer = B>) -> Option<Time> {
        let (rings, mut context) = self.lend_to_rings(io);
        let next = rings.iter_mut().map(|ring| ring.release(&mut context));
        next.flatten().min()
    }

    #[inline]
    fn lend_to_rings<'a, I>(
        &'a mut self,
        io: &'a mut I,
    ) -> (&'a mut [RingWorker<B>], Context<'a, I>) {
        let context = Context {
            bridge: &self.bridge,
            settings: &self.view.settings,
            counters: &self.counters,
            at: &self.at,
            observers: &self.view.observers,
            io,
        };
        (&mut self.rings, context)
    }
}
