//! The ARP-Path mesh: neighbours on each link, and the repair of routes. `docs/mesh.md` explains it.

mod changes;
pub(crate) mod clock;
mod config;
mod link;
pub(crate) mod metrics;
mod repair;
pub(crate) mod section;
mod sender;
mod standby;
mod status;
#[cfg(test)]
mod tests;
mod vlans;
pub(crate) mod wire;

use std::time::Duration;

use ahash::RandomState;
use swerve_dataplane::counters::{Counter, Event as Counted, PortCounters};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MAX_PORTS, PortId, PortMode, PortSet, Report, Time};

use crate::protocol::{self, Deadlines, Event, PortNames, Protocol, Start};
use clock::{MeshClock, Seen};
pub use config::{Config, Method, PortSetup, Role};
pub use link::LinkState;
use link::{Action, Link};
use repair::{Context, Repair};
use sender::Sender;
use standby::Standby;
pub use status::*;
use vlans::NeighbourVlans;
use wire::{Hello, Message, Trailer};
pub use wire::{Kind, is_control_frame, subject_of};

/// After a larger jump of the clock, neighbours are told at once, or their messages would seem old.
const CLOCK_JUMP: Duration = Duration::from_millis(200);

pub(crate) struct Mesh {
    name: String,
    port_names: PortNames,
    /// By slot. The link of a vacant one is down.
    links: Vec<Link>,
    deadlines: Deadlines,
    /// Until then no port opens towards a neighbour.
    closed_until: Option<Time>,
    random: fastrand::Rng,
    context: Context,
    repair: Repair,
    standby: Standby,
}

impl Mesh {
    /// `wall_clock_micros` counts from 1970. It need not be right.
    pub fn new(
        start: &Start,
        config: &Config,
        ports: &[PortSetup],
        wall_clock_micros: u64,
    ) -> Self {
        let (bridge, now) = (start.bridge.clone(), start.now);
        let hasher = RandomState::with_seeds(start.seed, 1, 2, 3);
        // Ring ports open at once. A frame that left a ring before a restart could still come back
        // from the mesh, and nothing here would know that it must not go onto that ring again.
        let has_ring = ports.iter().any(|port| !port.in_mesh);
        let context = Context {
            clock: MeshClock::new(bridge.settings().address, wall_clock_micros, now),
            seen: Seen::new(hasher.clone()),
            sender: Sender::new(bridge.clone()),
            status: RepairStatus::default(),
            link_changes: vec![0; MAX_PORTS],
            neighbour_vlans: NeighbourVlans::default(),
            must_wake_workers: false,
            config: config.clone(),
            bridge,
        };
        let closed_until = has_ring.then(|| now + link::LISTEN_TIME);
        let mut mesh = Self {
            name: start.switch_name.to_owned(),
            port_names: start.port_names.clone(),
            links: Vec::new(),
            deadlines: Deadlines::default(),
            closed_until,
            random: fastrand::Rng::with_seed(start.seed),
            context,
            repair: Repair::new(hasher),
            standby: Standby::new(start, closed_until),
        };
        for (port, setup) in PortId::all(ports.len()).zip(ports) {
            mesh.add_link(now, port, setup);
        }
        mesh
    }

    fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        let ignored = &mut self.context.status.ignored;
        let Some(header) = Header::parse(frame) else {
            return ignored.malformed += 1;
        };
        let message = match Message::parse(&frame[header.size()..]) {
            Ok(message) => message,
            Err(error) => return ignored.count(error),
        };
        self.context.status.received.add(message.kind(), 1);
        let (stamp, vlan) = match message {
            Message::Hello(hello) => {
                return self.handle_hello(now, port, hello, header.destination == header.source);
            }
            Message::Path(path) => (path.stamp, Some(path.host.vlan())),
            Message::Segment(segment) => (segment.stamp, None),
            Message::Hosts(_) => return self.context.status.ignored.unknown_kind += 1,
        };

        let context = &mut self.context;
        let vlans = &context.bridge.settings().ports[port.index()].vlans;
        if !context.bridge.mode(port).is_core() || vlan.is_some_and(|vlan| !vlans.contains(vlan)) {
            return context.status.ignored.not_core += 1;
        }
        if context.clock.is_too_old(stamp, now) {
            return context.status.ignored.too_old += 1;
        }
        self.observe_clock(now, stamp.time);
        match message {
            Message::Path(path) => self.repair.handle_path(&mut self.context, now, port, path),
            Message::Segment(segment) => {
                self.on_standby(now, |turn| turn.handle_segment(port, segment));
            }
            _ => {}
        }
    }

    pub fn handle_controller(&mut self, now: Time, connected: bool) {
        self.repair
            .handle_controller(&mut self.context, now, connected);
    }

    pub fn handle_controller_frame(&mut self, now: Time, frame: &[u8]) {
        match Header::parse(frame) {
            Some(header) => self.repair.handle_controller_frame(
                &mut self.context,
                now,
                header,
                &frame[header.size()..],
            ),
            None => self.context.status.ignored.malformed += 1,
        }
    }

    pub fn poll_controller_frame(&mut self) -> Option<Vec<u8>> {
        self.context.sender.for_controller.pop_front()
    }

    fn handle_report(&mut self, now: Time, report: Report) {
        match report {
            Report::Unexpected { port } => {
                self.on_link(now, port, |link, _| link.handle_unexpected_data(now))
            }
            report => self.repair.handle_report(&mut self.context, now, report),
        }
    }

    /// A neighbour's frames are counted at every chance, so that its last sign of life is known.
    fn to_visit(&self, now: Time) -> PortSet {
        self.deadlines.due(now) | self.context.sender.paired
    }

    fn handle_timeout(&mut self, now: Time) {
        let bridge = self.context.bridge.clone();
        for port in self.to_visit(now).iter() {
            let counters = bridge.counters();
            let received = counters.sum(port, |port| &port.rx_frames);
            let sent = counters.sum(port, originated);
            self.on_link(now, port, |link, config| {
                link.note_received(now, received);
                link.note_sent(now, sent, || counters.total(originated) > 0);
                link.handle_timeout(now, config);
            });
        }
        self.on_standby(now, |turn| turn.handle_timeout());
        self.repair.handle_timeout(&mut self.context, now);
    }

    pub fn relay_before_choosing(&mut self) {
        self.repair.relay_before_choosing();
    }

    pub fn link_status(&self, now: Time) -> Vec<LinkStatus> {
        let status = |(link, port): (&Link, PortId)| LinkStatus {
            port: self.port_names.of(port),
            role: link.role,
            state: link.state,
            neighbour: link.neighbour.as_ref().map(|neighbour| NeighbourStatus {
                address: neighbour.hello.sender.switch,
                name: neighbour.hello.switch_name.clone(),
                port: neighbour.hello.port_name.clone(),
                hello_seconds: neighbour.hello.interval.as_secs_f64(),
                up_seconds: (now - neighbour.since).as_secs_f64(),
            }),
        };
        self.links
            .iter()
            .zip(PortId::all(MAX_PORTS))
            .map(status)
            .collect()
    }

    pub fn repair_status(&self) -> RepairStatus {
        let Context {
            config,
            sender,
            status,
            ..
        } = &self.context;
        let mut status = status.clone();
        status.ignored.no_room += sender.no_room;
        RepairStatus {
            method: config.method,
            proxy: config.proxy,
            sent: sender.sent.clone(),
            ..status
        }
    }

    fn handle_hello(&mut self, now: Time, port: PortId, hello: Hello, direct: bool) {
        let (clock, mut is_neighbour) = (hello.clock, false);
        let vlans = hello.trailer.as_ref().and_then(|it| it.vlans.clone());
        let ageing = hello.trailer.as_ref().and_then(|it| it.ageing_seconds);
        let was_open = self.context.bridge.mode(port).is_core();
        self.on_link(now, port, |link, config| {
            is_neighbour = link.handle_hello(now, hello, direct, config)
        });
        if is_neighbour {
            let Context {
                bridge,
                neighbour_vlans,
                ..
            } = &mut self.context;
            let ageing = Duration::from_secs(ageing.unwrap_or(0).into());
            bridge.features.mesh.note_neighbour_ageing(ageing);
            neighbour_vlans.hear(bridge, now, port, vlans, was_open);
            self.observe_clock(now, clock);
        }
    }

    fn observe_clock(&mut self, now: Time, time: u64) {
        if self.context.clock.observe(time, now) > CLOCK_JUMP {
            for port in self.context.sender.core_ports(None).iter() {
                self.on_link(now, port, |link, config| link.greet(now, config));
            }
        }
    }

    /// Gives a link an event, and does what it asks.
    fn on_link(&mut self, now: Time, port: PortId, event: impl FnOnce(&mut Link, &Config)) {
        let Some(link) = self
            .links
            .get_mut(port.index())
            .filter(|link| link.state != LinkState::Ring)
        else {
            return;
        };
        // A worker blocks a port on a hello that we may not have read yet, or may never get.
        if self.context.bridge.mode(port) == PortMode::Blocked {
            link.handle_blocked();
        }
        event(link, &self.context.config);
        self.deadlines.set(port, link.next_deadline());
        let far_end = link.neighbour.as_ref().map(|it| it.hello.sender);
        let shared = &self.context.bridge.features.mesh;
        shared.set_neighbour(port, far_end.map(|end| (end.switch, end.port)));
        let trailer = (link.neighbour.as_ref()).and_then(|it| it.hello.trailer.as_ref());
        shared.set_neighbour_takes_super_frames(
            port,
            trailer.is_some_and(|it| it.takes_super_frames),
        );
        let paired = &mut self.context.sender.paired;
        if link.neighbour.is_some() {
            paired.insert(port);
        } else {
            *paired = paired.without(port);
            self.context.neighbour_vlans.forget(port);
        }
        for action in std::mem::take(&mut link.actions) {
            match action {
                Action::Enter(state) => {
                    self.context.bridge.set_mode(port, state.mode());
                    // A worker that sleeps as if it had no core port could not tell a stall.
                    self.context.must_wake_workers |= state.mode().is_core();
                    self.context.link_changes[port.index()] += u32::from(!state.mode().is_core());
                    let link = &mut self.links[port.index()];
                    (self.standby).follow_link(&self.context, now, port, link);
                    let (port, state): (_, &str) = (self.port_names.of(port), state.into());
                    tracing::info!(?port, state, "port state changed");
                }
                Action::Hello { direct } => self.send_hello(now, port, direct, false),
                Action::Farewell => self.send_hello(now, port, false, true),
                Action::Stranger(end) => self.on_standby(now, |turn| turn.meet(port, end)),
            }
        }
    }

    /// Gives standby an event, and tells the links what comes of it.
    fn on_standby(&mut self, now: Time, event: impl FnOnce(&mut standby::Turn)) {
        event(&mut self.standby.turn(&mut self.context, now));
        self.follow_verdicts(now);
    }

    fn follow_verdicts(&mut self, now: Time) {
        while let Some((port, stands_by)) = self.standby.poll_verdict() {
            self.on_link(now, port, |link, _| link.set_standby(stands_by));
        }
    }

    fn send_hello(&mut self, now: Time, port: PortId, direct: bool, farewell: bool) {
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
            trailer: link.neighbour.is_some().then(|| Trailer {
                vlans: link.vlans.told(),
                ageing_seconds: Some(
                    self.context.bridge.settings().ageing.as_secs_f64().ceil() as u16
                ),
                takes_super_frames: self.context.bridge.features.mesh.takes_super_frames(port),
            }),
        };
        let (sender, hello) = (&mut self.context.sender, Message::Hello(hello));
        match farewell {
            true => sender.bid_farewell(port, &hello),
            false => sender.send_to(PortSet::from_iter([port]), &hello, direct),
        }
    }
}

fn originated(port: &PortCounters) -> &Counter {
    port.event(Counted::Originated)
}

impl Protocol for Mesh {
    /// It counts those that make no sense.
    fn wants(&self, _: PortId, _: &[u8]) -> bool {
        true
    }

    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Frame(port, frame) => self.handle_frame(now, port, frame),
            Event::Link(port, up) => {
                self.on_link(now, port, |link, config| {
                    link.handle_carrier(now, up, config)
                });
            }
            Event::LinkFault(port) => {
                self.on_link(now, port, |link, config| {
                    link.handle_carrier(now, false, config)
                });
            }
            Event::Report(report) => self.handle_report(now, report),
            Event::Timeout => self.handle_timeout(now),
            Event::Changing(change) => self.before_change(now, change),
            Event::Changed(change) => self.after_change(now, change),
            Event::Mtu(port) => {
                let settings = self.context.bridge.settings();
                self.links[port.index()]
                    .vlans
                    .follow(&settings.ports[port.index()]);
            }
            Event::Diverted(..) | Event::Speed(..) => {}
        }
    }

    fn poll(&mut self) -> Option<protocol::Action> {
        let Context {
            sender,
            must_wake_workers,
            ..
        } = &mut self.context;
        let wake = || std::mem::take(must_wake_workers).then_some(protocol::Action::WakeWorkers);
        sender.queue.pop_front().or_else(wake)
    }

    fn next_deadline(&self) -> Option<Time> {
        let deadlines = [
            self.deadlines.next(),
            self.standby.next_deadline(),
            self.repair.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
