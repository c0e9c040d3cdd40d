//! Loops, echoes and spanning-tree switches behind one edge port. Workers report the signs, and
//! keep data off the ports that the control core blocks for them.

mod probe;
mod worker;

use std::sync::Arc;

use arc_swap::ArcSwap;

use crate::bridge::{BridgeState, SharedFeature};
use crate::fdb::TableError;
use crate::{PortId, PortSet};
pub use probe::Probe;
pub(crate) use worker::Worker;

pub struct Shared {
    bridge: Arc<BridgeState>,
    blocked: ArcSwap<PortSet>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self {
            bridge: bridge.clone(),
            blocked: ArcSwap::default(),
        })
    }
}

impl Shared {
    pub fn is_blocked(&self, port: PortId) -> bool {
        self.blocked.load().has(port)
    }

    /// For the control core alone. It has no effect on a port while that faces another Swerve.
    pub fn set_blocked(&self, port: PortId, is_blocked: bool) {
        let mut blocked = self.blocked.load().without(port);
        if is_blocked {
            blocked.insert(port);
        }
        if *self.blocked.swap(Arc::new(blocked)) == blocked {
            return;
        }
        match self.bridge.mode(port).is_core() {
            true => _ = self.bridge.versions.raise(),
            false => self.bridge.flush(port),
        }
    }
}
