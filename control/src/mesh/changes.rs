//! New settings for a mesh that is running.
//!
//! A link whose role changes, or whose port is shut or removed, ends its session, so that both ends
//! drop the routes through it. The two calls stand before and after the bridge's own change, as the
//! farewell must still go to the address that the neighbour listens on.

use swerve_dataplane::{PortId, Time};

use super::link::Link;
use super::terms::Terms;
use super::wire::LinkEnd;
use super::{Mesh, PortSetup};
use crate::protocol::Transition;

impl Mesh {
    pub(super) fn before_change(&mut self, now: Time, change: &Transition) {
        let (old, new) = (change.old, change.new);
        let moves = (old.mesh.group, old.mesh.ether_type) != (new.mesh.group, new.mesh.ether_type);
        for (port, setup) in PortId::all(self.links.len()).zip(port_setups(change)) {
            let at = port.index();
            let (was, will_be) = (&old.ports[at], &new.ports[at]);
            let changes_role = self.links[at].role != setup.role;
            if moves || changes_role || will_be.shutdown {
                self.on_link(now, port, |link, _| link.part());
            }
            if was.vlans != will_be.vlans {
                self.on_link(now, port, |link, _| link.take_vlans(was, will_be));
            }
            if !will_be.shutdown {
                self.on_standby(now, |turn| turn.follow_settings(port, will_be));
            }
            if change.removed.contains(port) {
                self.on_link(now, port, |link, config| {
                    link.handle_carrier(now, false, config)
                });
            }
        }
    }

    pub(super) fn after_change(&mut self, now: Time, change: &Transition) {
        self.context.config = change.setup().unwrap_or(&self.context.config).clone();
        for (port, setup) in change.slots().zip(port_setups(change)) {
            if change.added.contains(port) || port.index() == self.links.len() {
                self.add_link(now, port, setup);
            }
            self.terms[port.index()].compare(&self.context.bridge, port);
            self.on_link(now, port, |link, config| {
                link.take_role(now, setup.role, config)
            });
        }
    }

    /// The switch is about to stop. Its peers and neighbours need not wait for it to fall silent.
    pub fn stop(&mut self, now: Time) {
        self.on_standby(now, |turn| turn.stop());
        for port in PortId::all(self.links.len()) {
            self.on_link(now, port, |link, _| link.part());
            self.on_link(now, port, |link, config| {
                link.handle_carrier(now, false, config)
            });
        }
    }

    /// `port` is a vacant slot, or the first new one.
    pub(super) fn add_link(&mut self, now: Time, port: PortId, setup: &PortSetup) {
        // A slot's sessions go on counting, so that no neighbour takes a new port for the old one.
        let end = match self.links.get(port.index()) {
            Some(old) => old.end,
            None => LinkEnd {
                switch: self.context.bridge.settings().address,
                port: port.index() as u16,
                session: self.random.u32(1..),
            },
        };
        let mut link = Link::new(end, setup, self.closed_until.filter(|until| now < *until));
        if let Some(settings) = self.context.bridge.settings().ports.get(port.index()) {
            link.vlans.follow(settings);
        }
        match self.links.get_mut(port.index()) {
            Some(old) => (*old, self.terms[port.index()]) = (link, Terms::default()),
            None => {
                self.links.push(link);
                self.terms.push(Terms::default());
            }
        }
    }
}

fn port_setups<'a>(change: &'a Transition) -> impl Iterator<Item = &'a PortSetup> {
    change.setup::<Vec<PortSetup>>().into_iter().flatten()
}
