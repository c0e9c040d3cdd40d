//! The access node in a worker.
//!
//! `stage` sees every frame: it diverts DHCP to the control core and checks subscribers' IPv4 and
//! ARP. `policy` is what the slow path asks: who may be learnt, and where floods may go.

mod policy;
mod stage;

use super::classify::Accepted;
use super::{Io, Pipeline};
use crate::access::content::Content;
use crate::counters::{DropReason, Event};
use crate::{Buffer, PortId};

/// Frames a second that a network port may bring the control core.
const NETWORK_RATE: u32 = 100_000;

impl<B: Buffer> Accepted<B> {
    fn content(&self) -> Content {
        Content::of(&self.header, self.frame.bytes())
    }
}

impl<B: Buffer> Pipeline<B> {
    fn divert(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        let subscriber = self.view.settings.access.subscriber(port);
        let rate = subscriber.map_or(NETWORK_RATE, |subscriber| subscriber.rate_limit);
        let counters = &self.counters[port.index()];
        match self.bridge.port(port).diverted.allow(self.at.now, rate) && io.divert(port, frame) {
            true => counters.event(Event::Consumed).add(1),
            false => counters.dropped(DropReason::DhcpOverload).add(1),
        }
    }
}
