//! The pipeline with all its features, as a worker, the simulator or a benchmark drives it.

use std::sync::Arc;

use super::bridge::Bridge;
use super::features::WorkerFeatures;
use super::settings::Settings;
use crate::bridge::{self, Io, max_waiting_control};
use crate::feature::{mesh, openflow, rpr};
use crate::{Buffer, Burst, PortId, SuperFrame, Time};

/// One worker's decisions about frames, with no I/O and no clock of its own.
pub struct Pipeline<B>(pub(super) bridge::Pipeline<WorkerFeatures<B>, B>);

impl<B: Buffer> Pipeline<B> {
    /// Each worker, numbered from 0, has one pipeline.
    pub fn new(bridge: Arc<Bridge>, worker: usize) -> Self {
        let (features, held) = (
            WorkerFeatures::new(&bridge.features),
            Self::max_held(&bridge.settings()),
        );
        Self(bridge::Pipeline::new(
            bridge.state.clone(),
            worker,
            features,
            held,
        ))
    }

    /// The most buffers that one pipeline keeps between calls.
    pub fn max_held(settings: &Settings) -> usize {
        mesh::max_held(&settings.mesh)
            + max_waiting_control(settings.port_ids().count())
            + settings.rings.len() * rpr::MAX_WAITING
    }

    /// Releases held frames. Call it once in each round over the ports, before receiving.
    /// Returns the latest time by which it must be called again.
    #[inline]
    pub fn tick(&mut self, now: Time, io: &mut impl Io<Buffer = B>) -> Time {
        self.0.tick(now, io)
    }

    /// Decides and transmits a burst, leaving it empty. An empty burst says that the port's queue
    /// has drained.
    #[inline]
    pub fn receive(
        &mut self,
        now: Time,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        self.0.receive(now, port, frames, io);
    }

    /// Forwards a super-frame as it is, if it can. If not, nothing has been counted: cut the frame,
    /// and give its segments to [`Self::receive`].
    #[must_use]
    pub fn receive_whole(
        &mut self,
        now: Time,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = B>,
    ) -> bool {
        self.0.receive_whole(now, port, frame, io)
    }

    /// Sends a frame of the control core's, even by a blocked port; but no data that a ring blocks.
    pub fn originate(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        self.0.originate(port, frame, io);
    }

    /// Bridges a frame of the control core's as if `port` had received it, but past the features
    /// that take whole bursts.
    pub fn inject(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        self.0.inject(port, frame, io);
    }

    /// Runs up to a burst of Packet-Outs, each in a buffer from `allocate`. False if there were none.
    /// To keep them in order, only one worker should call it.
    #[inline]
    pub fn run_packet_outs(
        &mut self,
        allocate: impl Fn(&[u8]) -> Option<B>,
        io: &mut impl Io<Buffer = B>,
    ) -> bool {
        openflow::Worker::run_packet_outs(&mut self.0, allocate, io)
    }
}
