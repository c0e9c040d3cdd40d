//! Unicast off the fast path: forwards it, sends it back towards its source, or holds it.
//!
//! A frame with no route goes back only along a path that it came by, and each switch there
//! forgets its route. So no frame can go round for ever: every return removes a route.

use super::classify::Accepted;
use super::{Io, Pipeline};
use crate::bridge::Cast;
use crate::counters::{DropReason, Event};
use crate::fdb::FdbEntry;
use crate::{Buffer, Host, PortId};

impl<B: Buffer> Pipeline<B> {
    pub(super) fn forward_unicast(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let (ingress, destination) = (data.ingress, data.destination());
        if self.may_have_waited_behind_block(&data) {
            return self.discard(ingress, data.frame, DropReason::Stale);
        }
        let for_switch = data.header.destination == self.view.settings.address;
        // A static entry on a ring's port counts for nothing while that way round is closed.
        let record = self.bridge.table.get(destination).filter(|record| {
            let port = record.port();
            !(record.is_pinned()
                && self.view.erps.contains(port)
                && self.bridge.is_blocked(port, data.vlan))
        });
        let route = record.filter(|record| self.bridge.is_route(*record, &self.at));
        let meshed = !(self.view.core & self.view.members(data.vlan).all).is_empty();
        let to_itself = destination == data.source();
        let is_pinned = record.is_some_and(FdbEntry::is_pinned);
        if route.is_none() && !is_pinned && !meshed && !for_switch && !to_itself {
            return self.flood_received(data, io);
        }
        if let Err(reason) = self.learn(&data, Cast::Unicast, io) {
            return self.discard(ingress, data.frame, reason);
        }

        let on_core = self.view.core.contains(ingress);
        match route {
            _ if for_switch => self.take_for_switch(data, io),
            _ if to_itself => self.discard(ingress, data.frame, DropReason::SamePort),
            Some(route) if route.port() != ingress => self.follow(route, data, io),
            Some(route) if !on_core || route.is_pinned() => {
                self.discard(ingress, data.frame, DropReason::SamePort);
            }
            // Most likely sent back before the repair, so it must not undo it.
            Some(route) if route.refreshed(&self.at).is_just_repaired() => {
                self.hold_in_doubt(data, io)
            }
            Some(route) => {
                self.bridge.amend(destination, |old| {
                    (old.tag() == route.tag()).then(|| old.lost().noted())
                });
                self.pass_back(data, io);
            }
            // Nobody can have the all-zero address, and a Path Fail for it would be malformed.
            None if !destination.address().is_station() => self.flood_unfound(data, io),
            None if is_pinned => self.discard(ingress, data.frame, DropReason::LinkDown),
            None if record.is_some_and(|record| self.bridge.port(record.port()).faces_ring()) => {
                self.flood_unfound(data, io)
            }
            None if !on_core => self.hold(data, io),
            None if self.core_route(data.source()) == Some(ingress) => {
                self.count(ingress, Event::Returned);
                self.send(ingress, data, io);
            }
            None if record.is_some_and(|record| record.was_returned_by(ingress)) => {
                self.pass_back(data, io);
            }
            // The way to its source is not the way that it came, so the repair starts here.
            None => self.hold(data, io),
        }
    }

    fn follow(&mut self, route: FdbEntry, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let destination = data.destination();
        if route.is_core() && route.refreshed(&self.at) != route {
            let refresh =
                |old: FdbEntry| (old.tag() == route.tag()).then(|| old.refreshed(&self.at));
            self.bridge.amend(destination, refresh);
        }
        if self.holding.is_in_doubt(destination) {
            return self.hold(data, io);
        }
        self.release_held(destination, io);
        self.send(route.port(), data, io);
    }

    /// Takes a frame that has come back one step further. At its source's switch, it waits.
    pub(super) fn pass_back(&mut self, mut data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        data.came_back = true;
        match self
            .core_route(data.source())
            .filter(|port| *port != data.ingress)
        {
            Some(port) => {
                self.count(data.ingress, Event::Returned);
                self.send(port, data, io);
            }
            None => self.hold(data, io),
        }
    }

    /// The port by which `host` is reached.
    pub(super) fn route_port(&self, host: Host) -> Option<PortId> {
        let record = self.bridge.table.get(host)?;
        self.bridge
            .is_route(record, &self.at)
            .then(|| record.port())
    }

    /// The edge port that `host` is on.
    pub(super) fn local_port(&self, host: Host) -> Option<PortId> {
        self.route_port(host)
            .filter(|port| self.view.edge.contains(*port))
    }

    fn core_route(&self, host: Host) -> Option<PortId> {
        self.route_port(host)
            .filter(|port| self.view.core.contains(*port))
    }
}
