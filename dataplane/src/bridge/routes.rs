//! How the control core reads and changes routes.

use std::sync::atomic::Ordering::AcqRel;

use super::{Arrival, Bridge};
use crate::fdb::{FdbEntry, Lock, PortEpoch, TableFull};
use crate::wire::ethernet::Header;
use crate::{Host, PortId, Time, Vlan};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Route {
    /// The host is on this edge port.
    Local(PortId),
    /// The host is reached through the neighbour on this port.
    Core(PortId),
    /// The host was last on an edge port here.
    Left,
    /// The route has failed or aged out, or there never was one.
    None,
}

impl Bridge {
    pub fn route(&self, host: Host, now: Time) -> Route {
        match self.table.get(host) {
            Some(record) if self.is_route(record, &self.moment(now)) => {
                let port = record.port();
                if self.mode(port).is_core() {
                    Route::Core(port)
                } else {
                    Route::Local(port)
                }
            }
            Some(record) if !record.is_core() && !record.is_pinned() => Route::Left,
            _ => self.relay_port(host).map_or(Route::None, Route::Local),
        }
    }

    /// Gives a host that has no route one by the core port `port`. False if it has one after all.
    pub fn install(&self, host: Host, port: PortId, now: Time) -> Result<bool, TableFull> {
        let (at, (mode, tag)) = (self.moment(now), self.port(port).mode_and_tag(port));
        if !mode.is_core() {
            return Ok(false);
        }
        let route = FdbEntry::new(tag, &at);
        let installed = self.update(host, |old| match old {
            Some(old) if old.is_pinned() || self.is_route(old, &at) => (None, false),
            _ => (Some(old.unwrap_or(route).rerouted(tag, &at).noted()), true),
        })?;
        self.installs.fetch_add(installed.into(), AcqRel);
        Ok(installed)
    }

    /// Makes sure of a slot for a static entry, without giving the host a route.
    pub fn reserve(&self, host: Host, port: PortId, now: Time) -> Result<(), TableFull> {
        let placeholder = self.without_route(port, now);
        self.update(host, |old| (old.is_none().then_some(placeholder), ()))
    }

    /// Leaves a record behind, since neighbours may route through us to the host.
    pub fn remove_static(&self, host: Host, now: Time) {
        self.amend(host, |old| {
            old.is_pinned().then(|| self.without_route(old.port(), now))
        });
    }

    fn without_route(&self, port: PortId, now: Time) -> FdbEntry {
        let tag = PortEpoch::learnt(port, self.mode(port).is_core(), 1);
        FdbEntry::new(tag, &self.moment(now)).lost()
    }

    /// Keeps the record of a host through which a neighbour is about to route.
    pub fn vouch(&self, host: Host, now: Time) {
        let at = self.moment(now);
        self.amend(host, |old| {
            (old.is_core() && self.is_route(old, &at)).then(|| old.refreshed(&at))
        });
    }

    /// Ends the host's learnt route, if it leads by `port`. True if it did.
    pub fn forget(&self, host: Host, port: PortId) -> bool {
        let tag = self.port(port).tag(port);
        self.amend(host, |old| (old.plain_tag() == tag).then(|| old.lost()))
    }

    /// The port by which the host's floods came first within the last guard time.
    pub fn flood_port(&self, host: Host, now: Time) -> Option<PortId> {
        match self.table.get(host)?.lock(&self.moment(now))? {
            Lock::Port(port) => Some(port),
            Lock::Fused => None,
        }
    }

    /// Guards a flood that the control core is about to send, so that its echoes are known for
    /// copies. False if there is no room to remember it, and then it must not be sent.
    pub fn guard_own_flood(&self, frame: &[u8], vlan: Vlan, now: Time) -> bool {
        let digest = Header::parse(frame).map(|header| header.digest(frame, vlan, self.seed));
        let guard = self.settings.load().guard;
        digest.is_some_and(|digest| self.floods.arrive(digest, None, now, guard) == Arrival::First)
    }

    /// Drops the host's floods for one guard time.
    pub fn fuse_floods(&self, host: Host, now: Time) {
        let at = self.moment(now);
        self.amend(host, |old| Some(old.locked(Lock::Fused, &at)));
    }
}
