//! Hands LLDP frames to the control core, where the bridge would drop them as link-local.

use std::sync::Arc;

use crate::PortId;
use crate::bridge::{BridgeState, Features, Has, Hooks, Io, Pipeline, SharedFeature};
use crate::fdb::TableError;
use crate::wire::ethernet::Header;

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
        p.consume(port, frame, io);
        None
    }
}
