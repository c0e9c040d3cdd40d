//! Hands LLDP frames to the control core, where the bridge would drop them as link-local, and a
//! copy where it forwards them.

use std::sync::Arc;

use crate::bridge::{BridgeState, Features, Has, Hooks, Io, Pipeline, SharedFeature};
use crate::counters::{DropReason, Event};
use crate::fdb::TableError;
use crate::wire::ethernet::{ETHER_TYPE_LLDP, Header};
use crate::{Buffer, PortId};

/// Whether the control core wants them.
#[derive(Clone, Copy, Default)]
pub(crate) struct Listening(pub bool);

/// There is nothing to share.
pub struct Shared;

impl SharedFeature for Shared {
    fn new(_: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self)
    }
}

pub(crate) struct Worker(Listening);

impl Worker {
    pub fn new(_: Arc<Shared>) -> Self {
        Self(Listening(false))
    }
}

impl<F: Features + Has<Worker>> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        p.features.get_mut().0 = *p.view.settings.of();
        // A neighbour would take a host's for this switch's, and its own would reach the hosts.
        p.view.policy.single_link_type = Some(ETHER_TYPE_LLDP);
    }

    #[inline]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let Listening(is_listening) = p.features.get().0;
        if !(header.is_lldp() && is_listening) || p.view.policy.untrusted.has(port) {
            return Some(frame);
        }
        let carrying = p
            .view
            .link_local_ports(header.destination, header.ether_type);
        if !carrying.is_some_and(|ports| ports.has(port)) {
            p.consume(port, frame, io);
            return None;
        }
        p.count(port, Event::Copied);
        match frame.copy() {
            Some(copy) => p.consume(port, copy, io),
            None => p.count_drop(port, DropReason::NoBuffer),
        }
        Some(frame)
    }
}
