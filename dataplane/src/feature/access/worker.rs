//! What one worker keeps for an access node, and its way to the control core.

use std::sync::Arc;

use super::AccessSettings;
use super::bindings::{Leased, Shared};
use super::content::Content;
use crate::bridge::{Accepted, Features, Has, Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::{Buffer, PortId, PortSet};

/// Frames a second that a network port may bring the control core.
const NETWORK_RATE: u32 = 100_000;
/// Of those, the most ARP and the most pings, which any host can send, so that DHCP has the rest.
const AGENT_RATE: u32 = 10_000;

/// The features of a pipeline that can be an access node.
pub(super) trait WithAccess: Features + Has<Worker> {}

impl<F: Features + Has<Worker>> WithAccess for F {}

pub(crate) struct Worker {
    pub(super) shared: Arc<Shared>,
    pub(super) settings: Arc<AccessSettings>,
    pub(super) leased: Arc<Leased>,
    pub(super) subscribers: PortSet,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            settings: Arc::default(),
            leased: shared.leased.load_full(),
            subscribers: PortSet::EMPTY,
            shared,
        }
    }

    /// Whether the switch is an access node.
    #[inline]
    pub(super) fn is_on(&self) -> bool {
        !self.settings.subscribers.is_empty()
    }
}

impl<B: Buffer> Accepted<B> {
    pub(super) fn content(&self) -> Content {
        Content::of(&self.header(), self.frame.bytes())
    }
}

pub(super) fn divert<F: WithAccess>(
    p: &mut Pipeline<F>,
    port: PortId,
    content: Content,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let state = &p.features.get().shared.limits[port];
    let has_share = match content {
        _ if p.features.get().subscribers.has(port) => true,
        Content::Arp(_) => state.agent_arps.allow(p.at.now, AGENT_RATE),
        Content::Ipv4(_) => state.agent_pings.allow(p.at.now, AGENT_RATE),
        _ => true,
    };
    match has_share && may_divert(p, port) {
        true => hand_over(p, port, frame, io),
        false => p.discard(port, frame, DropReason::DhcpOverload),
    }
}

/// Spends one frame of the port's rate.
pub(super) fn may_divert<F: WithAccess>(p: &Pipeline<F>, port: PortId) -> bool {
    let subscriber = p.features.get().settings.subscriber(port);
    let rate = subscriber.map_or(NETWORK_RATE, |subscriber| subscriber.rate_limit);
    p.features.get().shared.limits[port]
        .diverted
        .allow(p.at.now, rate)
}

pub(super) fn hand_over<F: WithAccess>(
    p: &mut Pipeline<F>,
    port: PortId,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let counters = &p.counters[port.index()];
    match io.divert(port, frame) {
        true => counters.event(Event::Consumed).add(1),
        false => counters.dropped(DropReason::DhcpOverload).add(1),
    }
}
