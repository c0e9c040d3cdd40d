//! The name of the port in each slot, for threads that outlast a change of the ports.

use std::sync::{Arc, OnceLock};

use arc_swap::ArcSwap;
use swerve_dataplane::{PortId, PortSet, Time};

/// One thread changes it at a time. Reading waits for nothing.
#[derive(Default)]
pub(crate) struct PortDirectory(ArcSwap<Vec<NamedPort>>);

#[derive(Clone)]
pub(crate) struct NamedPort {
    pub id: PortId,
    pub name: String,
    /// It outlasts a change of name, and tells the port from the next in its slot.
    pub lifetime: Arc<Lifetime>,
}

pub(crate) struct Lifetime {
    pub added: Time,
    removed: OnceLock<Time>,
}

impl Lifetime {
    pub fn removed(&self) -> Option<Time> {
        self.removed.get().copied()
    }
}

impl PortDirectory {
    /// In the order of their slots.
    pub fn all(&self) -> Arc<Vec<NamedPort>> {
        self.0.load_full()
    }

    /// Takes all the ports that there are from now on.
    pub fn set<'a>(&self, now: Time, ports: impl Iterator<Item = (PortId, &'a str)>) {
        let old = self.all();
        let new_lifetime = || Lifetime {
            added: now,
            removed: OnceLock::new(),
        };
        let named = ports.map(|(id, name)| NamedPort {
            id,
            name: name.to_owned(),
            lifetime: find(&old, id)
                .map_or_else(|| new_lifetime().into(), |it| it.lifetime.clone()),
        });
        let mut new: Vec<_> = named.collect();
        new.sort_by_key(|port| port.id);
        let staying: PortSet = new.iter().map(|port| port.id).collect();
        for port in old.iter().filter(|port| !staying.contains(port.id)) {
            port.lifetime.removed.get_or_init(|| now);
        }
        self.0.store(new.into());
    }
}

/// `ports` must be in the order of their slots.
pub(crate) fn find(ports: &[NamedPort], id: PortId) -> Option<&NamedPort> {
    ports.get(ports.binary_search_by_key(&id, |port| port.id).ok()?)
}
