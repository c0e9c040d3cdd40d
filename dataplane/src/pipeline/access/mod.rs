//! The access node in a worker.
//!
//! `stage` sees every frame: it diverts DHCP to the control core and checks subscribers' IPv4 and
//! ARP. `policy` is what the slow path asks: who may be learnt, and where floods may go.

mod policy;
mod stage;

use super::classify::Accepted;
use super::{Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::feature::access::content::Content;
use crate::{Buffer, PortId};

/// Frames a second that a network port may bring the control core.
const NETWORK_RATE: u32 = 100_000;
/// Of those, the most ARP and the most pings, which any host can send, so that DHCP has the rest.
const AGENT_RATE: u32 = 10_000;

impl<B: Buffer> Accepted<B> {
    fn content(&self) -> Content {
        Content::of(&self.header, self.frame.bytes())
    }
}

impl<B: Buffer> Pipeline<B> {
    fn divert(&mut self, port: PortId, content: Content, frame: B, io: &mut impl Io<Buffer = B>) {
        let state = self.bridge.port(port);
        let has_share = match content {
            _ if self.view.subscribers.contains(port) => true,
            Content::Arp(_) => state.agent_arps.allow(self.at.now, AGENT_RATE),
            Content::Ipv4(_) => state.agent_pings.allow(self.at.now, AGENT_RATE),
            _ => true,
        };
        match has_share && self.may_divert(port) {
            true => self.hand_over(port, frame, io),
            false => self.discard(port, frame, DropReason::DhcpOverload),
        }
    }

    /// Spends one frame of the port's rate.
    fn may_divert(&self, port: PortId) -> bool {
        let subscriber = self.view.settings.access.subscriber(port);
        let rate = subscriber.map_or(NETWORK_RATE, |subscriber| subscriber.rate_limit);
        self.bridge.port(port).diverted.allow(self.at.now, rate)
    }

    fn hand_over(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        let counters = &self.counters[port.index()];
        match io.divert(port, frame) {
            true => counters.event(Event::Consumed).add(1),
            false => counters.dropped(DropReason::DhcpOverload).add(1),
        }
    }
}
