//! Work that must see every frame of some ports before the bridge does.
//!
//! A stage is given a whole burst. It may change frames, and takes out those that it drops, punts
//! or sends itself, counting each. What it leaves goes on, in order, to the next stage and then to
//! the bridge. Only ports in `View::staged` come here, so a feature that is off costs nothing.

use super::{Io, Pipeline};
use crate::counters::DropReason;
use crate::feature::observe::Stage;
use crate::{Buffer, Burst, PortId};

impl<B: Buffer> Pipeline<B> {
    #[inline(never)]
    pub(super) fn run_stages(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        match self.view.observers.receiving.contains(port) {
            true => self.receive_watched(port, frames, io),
            false => self.pass_stages(port, frames, io),
        }
    }

    #[inline]
    pub(super) fn pass_stages(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        // A packet ring would relay by a port that the bridge takes to be down.
        if self.view.settings.ports[port.index()].shutdown {
            let blocked = |frame| self.discard(port, frame, DropReason::PortBlocked);
            return frames.drain(..).for_each(blocked);
        }
        self.reach(Stage::Ring, port, frames);
        if self.view.erps.contains(port) {
            self.screen_ring_port(port, frames, io);
        }
        let port = self.receive_from_ring(port, frames, io);
        if frames.is_empty() {
            return;
        }
        if self.view.is_access_node() {
            self.reach(Stage::Access, port, frames);
            self.screen_access(port, frames, io);
        }
        self.toggle_isolation(port);
        self.reach(Stage::Flows, port, frames);
        self.match_flows(port, frames, io);
        self.reach(Stage::Bridge, port, frames);
        self.forward_burst(port, frames, io);
        self.toggle_isolation(port);
    }
}
