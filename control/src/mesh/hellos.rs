//! What the mesh takes from a neighbour's hellos, and what it says in its own.

use std::time::Duration;

use swerve_dataplane::{PortId, PortSet, Time};

use super::admission::Sealing;
use super::link::dead_time;
use super::mismatch::KeyFault;
use super::wire::{Hello, Message};
use super::{LinkState, Mesh, Role, terms};

/// After a larger jump of the clock, neighbours are told at once, or their messages would seem old.
const CLOCK_JUMP: Duration = Duration::from_millis(200);
/// A neighbour that seals its hellos, and is deaf to ours for this long, is refusing them.
const REFUSED_AFTER: Duration = Duration::from_millis(500);

impl Mesh {
    pub(super) fn handle_hello(
        &mut self,
        now: Time,
        port: PortId,
        hello: Hello,
        (direct, sealing): (bool, Sealing),
    ) {
        let (mut before, mut is_neighbour) = (None, false);
        self.on_link(now, port, |link, config| {
            before = link.neighbour.as_ref().map(|it| it.hello.clock);
            is_neighbour = link.handle_hello(now, hello, direct, config)
        });
        let link = self.links.get(port.index()).filter(|_| is_neighbour);
        let Some((link, neighbour)) = link.and_then(|it| Some((it, it.neighbour.as_ref()?))) else {
            return;
        };
        let (hello, terms) = (&neighbour.hello, &mut self.terms[port.index()]);
        terms.is_authentic = sealing == Sealing::Authentic;
        if hello.echo != link.end.session {
            if sealing == Sealing::Unproven && now - neighbour.since >= REFUSED_AFTER {
                let fault = match self.context.sender.auth.keys().is_on() {
                    true => KeyFault::Another,
                    false => KeyFault::NoneHere,
                };
                terms.note_keys(fault, now + dead_time(hello.interval));
            }
            return;
        }
        terms.forget_keys();
        let ageing = hello.trailer.as_ref().and_then(|it| it.ageing_seconds);
        self.ageing.hear(ageing.unwrap_or(0));
        let clock = hello.clock;
        self.share_ageing(now);
        if self.context.clock.believes(clock, before, now) {
            self.observe_clock(now, clock);
        }
    }

    pub(super) fn share_ageing(&mut self, now: Time) {
        let shared = &self.context.bridge.features.mesh;
        shared.note_neighbour_ageing(self.ageing.longest(now));
    }

    pub(super) fn observe_clock(&mut self, now: Time, time: u64) {
        if self.context.clock.observe(time, now) > CLOCK_JUMP {
            for port in self.context.sender.core_ports(None).iter() {
                self.greet(now, port);
            }
        }
    }

    /// Sends a hello now, if the port has carrier.
    pub(super) fn greet(&mut self, now: Time, port: PortId) {
        self.on_link(now, port, |link, config| {
            if link.state != LinkState::Down {
                link.greet(now, config);
            }
        });
    }

    /// What the ends disagree on is closed before the port opens.
    pub(super) fn prepare_for(&mut self, port: PortId, state: LinkState) {
        let (link, terms) = (&self.links[port.index()], &mut self.terms[port.index()]);
        if state.mode().forwards() {
            terms.hear(&self.context.bridge, port, link.trailer());
        }
        if state == LinkState::Down {
            terms.forget_keys();
        }
        if matches!(state, LinkState::Down | LinkState::Silent) {
            self.context.sender.auth.forget_peers(port);
        }
    }

    /// Call it once the port's state is in force, so that nothing opens while it still forwards.
    pub(super) fn review_terms(&mut self, now: Time, port: PortId) {
        let (link, terms) = (&self.links[port.index()], &mut self.terms[port.index()]);
        let native_before = terms.far_native();
        terms.hear(&self.context.bridge, port, link.trailer());
        terms.review(now, || self.port_names.of(port));
        // The neighbour keeps its new native VLAN closed until it knows that we have heard of it.
        if link.state.mode().is_core() && terms.far_native() != native_before {
            self.greet(now, port);
        }
    }

    pub(super) fn send_hello(&mut self, now: Time, port: PortId, direct: bool, farewell: bool) {
        if !self.context.bridge.settings().ports[port.index()].hellos {
            return;
        }
        let link = &self.links[port.index()];
        // Hosts are not told names.
        let name = |name: &String| {
            if link.neighbour.is_some() {
                name.clone()
            } else {
                String::new()
            }
        };
        let hello = Hello {
            sender: link.end,
            echo: link
                .neighbour
                .as_ref()
                .map_or(0, |neighbour| neighbour.hello.sender.session),
            ready: link.state.mode().is_core(),
            edge_only: farewell || link.role == Role::Edge,
            interval: self.context.config.hello,
            clock: self.context.clock.read(now),
            switch_name: name(&self.name),
            port_name: name(&self.port_names.of(port)),
            trailer: (link.neighbour.is_some())
                .then(|| terms::trailer(&self.context.bridge, port, &link.vlans, link.trailer())),
        };
        let (sender, hello) = (&mut self.context.sender, Message::Hello(hello));
        match farewell {
            true => sender.bid_farewell(port, &hello),
            false => sender.send_to(PortSet::from_iter([port]), &hello, direct),
        }
    }
}
