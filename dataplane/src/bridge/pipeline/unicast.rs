//! Unicast off the fast path: learns its source, then forwards, floods or drops it.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks, Miss};
use crate::PortMode;
use crate::bridge::io::Io;
use crate::bridge::learning::Cast;
use crate::counters::DropReason;
use crate::fdb::FdbEntry;

impl<F: Features> Pipeline<F> {
    /// A source that is `KNOWN` has a fresh route by the frame's port, so there is nothing to learn.
    #[inline(always)]
    pub(super) fn forward_unicast<const KNOWN: bool>(
        &mut self,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let (ingress, vlan, destination) = (data.ingress, data.vlan, data.destination());
        let for_switch = data.destination().address() == self.view.settings.address;
        // A static entry at a gate counts for nothing while that way is closed.
        let entry = self.bridge.table.get(destination).filter(|entry| {
            let port = entry.port();
            !(entry.is_pinned()
                && self.view.policy.gated.has(port)
                && (!self.bridge.mode(port).forwards() || self.blocks(port, vlan)))
        });
        let route = entry.filter(|entry| self.bridge.is_route(vlan, *entry, &self.at));
        let to_itself = destination == data.source();
        let is_known = route.is_some() || entry.is_some_and(FdbEntry::is_pinned);
        if !is_known && !for_switch && !to_itself && !F::Hooks::finds_routes(self, vlan) {
            return self.flood_received(data, io);
        }
        if route.is_some_and(|route| route.port() == ingress) && self.may_be_echo(&data) {
            return self.discard(ingress, data.frame, DropReason::SamePort);
        }
        if !KNOWN && let Err(reason) = self.learn(&data, Cast::Unicast, io) {
            return self.discard(ingress, data.frame, reason);
        }

        let (left, reason) = match route {
            _ if for_switch => (F::Hooks::for_switch(self, data, io), DropReason::ForSwitch),
            _ if to_itself => (Some(data), DropReason::SamePort),
            Some(route) if route.port() != ingress || self.view.reach.hairpin.has(ingress) => {
                if let Some(data) = F::Hooks::on_hit(self, data, route, io) {
                    self.send(route.port(), data, io);
                }
                return;
            }
            Some(route) => (
                F::Hooks::on_miss(self, data, Miss::SamePort(route), io),
                DropReason::SamePort,
            ),
            None => (
                F::Hooks::on_miss(
                    self,
                    data,
                    Miss::NoRoute {
                        entry,
                        is_from_source: KNOWN,
                    },
                    io,
                ),
                DropReason::LinkDown,
            ),
        };
        if let Some(data) = left {
            self.discard(ingress, data.frame, reason);
        }
    }

    /// Of unicast that comes by its destination's port. If we sent it there, it shows no move.
    #[inline(always)]
    fn may_be_echo(&self, data: &Accepted<F::Buffer>) -> bool {
        let port = data.ingress;
        self.view.port(port).mode == PortMode::Edge
            && !self.view.reach.hairpin.has(port)
            && (self.bridge.table.get(data.source())).is_some_and(|entry| entry.port() != port)
    }
}
