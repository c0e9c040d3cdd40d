//! Flushes of single VLANs on a port, whose other VLANs keep their routes.
//!
//! An entry has no generation for its VLAN. So the flush is listed, and lookups in those VLANs take
//! the slow path and consult the list, until the sweep has ended every such route.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::*};

use arc_swap::ArcSwapOption;

use crate::{PortId, Vlan, VlanSet};

/// At most one item for each port.
pub(super) type List = Arc<Vec<(PortId, VlanSet)>>;

/// Only the control core changes it.
#[derive(Default)]
pub(super) struct VlanFlushes {
    list: ArcSwapOption<Vec<(PortId, VlanSet)>>,
    /// Cheaper to ask.
    has_any: AtomicBool,
}

impl VlanFlushes {
    pub fn list(&self) -> Option<List> {
        self.has_any.load(Acquire).then(|| self.list.load_full())?
    }

    pub fn add(&self, port: PortId, vlans: &VlanSet) {
        let mut list = self.list().map(Arc::unwrap_or_clone).unwrap_or_default();
        match list.iter_mut().find(|(listed, _)| *listed == port) {
            Some((_, listed)) => *listed = &*listed | vlans,
            None => list.push((port, vlans.clone())),
        }
        self.list.store(Some(Arc::new(list)));
        self.has_any.store(true, Release);
    }

    pub fn finish(&self) {
        self.has_any.store(false, Release);
        self.list.store(None);
    }

    #[inline]
    pub fn covers(&self, port: PortId, vlan: Vlan) -> bool {
        self.has_any.load(Acquire) && self.lists(port, vlan)
    }

    #[cold]
    fn lists(&self, port: PortId, vlan: Vlan) -> bool {
        let list = self.list.load();
        let mut items = list.iter().flat_map(|list| list.iter());
        items.any(|(listed, vlans)| *listed == port && vlans.contains(vlan))
    }
}
