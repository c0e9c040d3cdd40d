//! The VLANs at both ends of each link, so that a change touches only the VLANs that go.
//!
//! A switch ends its own routes in a VLAN that its port leaves. Its neighbour learns of it from the
//! next hello and does the same, or it would go on sending frames that are dropped.

use std::collections::BTreeMap;

use swerve_dataplane::{Bridge, PortId, PortSettings, Time, Vlan};

use super::wire::{MAX_BARE_HELLO, PortVlans};

/// What one port's hellos say.
#[derive(Default)]
pub struct OwnVlans {
    removals: u16,
    told: Option<PortVlans>,
}

impl OwnVlans {
    pub fn note_removal(&mut self) {
        self.removals = self.removals.wrapping_add(1);
    }

    pub fn follow(&mut self, port: &PortSettings) {
        let fits = |told: &PortVlans| MAX_BARE_HELLO + told.size() <= port.mtu.into();
        self.told = PortVlans::new(&port.vlans, self.removals).filter(fits);
    }

    pub fn are_told(&self) -> bool {
        self.told.is_some()
    }

    pub fn told(&self) -> Option<PortVlans> {
        self.told.clone()
    }
}

struct Heard {
    vlans: PortVlans,
    /// A frame that the hello overtook may have taught a route after the first flush.
    flush_again_at: Option<Time>,
}

/// What the neighbours' hellos say.
#[derive(Default)]
pub struct NeighbourVlans(BTreeMap<PortId, Heard>);

impl NeighbourVlans {
    /// A neighbour that does not say is taken to carry every VLAN.
    pub fn carries(&self, port: PortId, vlan: Vlan) -> bool {
        (self.0.get(&port)).is_none_or(|heard| heard.vlans.contains(vlan))
    }

    pub fn forget(&mut self, port: PortId) {
        self.0.remove(&port);
    }

    /// `was_open`: routes may lead by the port.
    pub fn hear(
        &mut self,
        bridge: &Bridge,
        now: Time,
        port: PortId,
        vlans: Option<PortVlans>,
        was_open: bool,
    ) {
        let (old, Some(vlans)) = (self.0.remove(&port), vlans) else {
            return;
        };
        let has_shrunk =
            was_open && (old.as_ref()).is_none_or(|old| old.vlans.removals != vlans.removals);
        let mut flush_again_at = old.and_then(|old| old.flush_again_at);
        if flush_again_at.take_if(|at| *at <= now).is_some() || has_shrunk {
            let settings = bridge.settings();
            bridge.flush_vlans(
                port,
                &(&settings.ports[port.index()].vlans - &vlans.to_set()),
            );
            flush_again_at = has_shrunk.then(|| now + settings.guard);
        }
        self.0.insert(
            port,
            Heard {
                vlans,
                flush_again_at,
            },
        );
    }
}
