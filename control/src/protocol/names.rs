//! The ports' names: one list, which the switch writes and its protocols read.

use std::sync::Arc;

use arc_swap::ArcSwap;
use swerve_dataplane::PortId;

/// By slot. A vacant slot has the empty name. Clones share the list.
#[derive(Clone, Default)]
pub(crate) struct PortNames(Arc<ArcSwap<Vec<String>>>);

impl PortNames {
    pub fn set(&self, names: Vec<String>) {
        self.0.store(Arc::new(names));
    }

    pub fn of(&self, port: PortId) -> String {
        self.0.load().get(port.index()).cloned().unwrap_or_default()
    }

    /// The list as it is now. Later changes do not reach it.
    pub fn snapshot(&self) -> Arc<Vec<String>> {
        self.0.load_full()
    }
}
