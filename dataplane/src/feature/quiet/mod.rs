//! Keeps what switches flood as data, in their own name or in a host's, off the ports that have
//! `hellos = false`. The control core withholds its other frames itself.

use std::sync::Arc;

use crate::bridge::{BridgeState, Features, Has, Hooks, Io, Pipeline, SharedFeature};
use crate::counters::DropReason;
use crate::fdb::TableError;
use crate::wire::ethernet::Header;
use crate::{MacAddress, PortId, PortSet};

/// There is nothing to share.
pub struct Shared;

impl SharedFeature for Shared {
    fn new(_: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self)
    }
}

pub(crate) struct Worker {
    ports: PortSet,
}

impl Worker {
    pub fn new(_: Arc<Shared>) -> Self {
        let ports = PortSet::EMPTY;
        Self { ports }
    }
}

impl<F: Features + Has<Worker>> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let ports = &p.view.settings.ports;
        let quiet = PortId::all(ports.len()).filter(|port| !ports[port.index()].hellos);
        p.features.get_mut().ports = quiet.collect();
    }

    #[inline]
    fn egress(p: &mut Pipeline<F>, port: PortId, _: &mut impl Io<Buffer = F::Buffer>) -> bool {
        if p.features.get().ports.has(port) {
            let (own, group) = (p.view.settings.address, p.view.policy.reserved_group);
            p.drop_gathered(port, DropReason::Quiet, |frame| is_own(frame, own, group));
        }
        false
    }
}

/// The relay agent's frames, and the mesh's ARP searches.
fn is_own(frame: &[u8], address: MacAddress, group: Option<MacAddress>) -> bool {
    Header::parse(frame).is_some_and(|header| {
        header.source == address || group.is_some_and(|group| header.is_arp_search(frame, group))
    })
}
