//! The ARP-Path mesh: neighbours on each link, and the repair of routes. `docs/mesh.md` explains it.

mod admission;
mod ageing;
mod auth;
mod changes;
pub(crate) mod clock;
mod config;
mod detours;
mod hellos;
mod link;
pub(crate) mod metrics;
mod mismatch;
mod repair;
pub(crate) mod section;
mod sender;
mod standby;
mod status;
mod terms;
#[cfg(test)]
mod tests;
mod vlans;
pub(crate) mod wire;

use ahash::RandomState;
use swerve_dataplane::counters::{Counter, Event as Counted, PortCounters};
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MAX_PORTS, PortId, PortMode, PortSet, Report, Time};

use crate::protocol::{self, Deadlines, Event, PortNames, Protocol, Start};
use admission::Sealing;
use ageing::NeighbourAgeing;
pub use auth::Keys;
use clock::{MeshClock, Seen};
pub use config::{Config, Method, PortSetup, Role};
use detours::Detours;
pub use link::LinkState;
use link::{Action, Link};
pub use mismatch::{LinkSetting, Mismatch};
use repair::{Context, Repair};
use sender::Sender;
use standby::Standby;
pub use status::*;
use terms::Terms;
use wire::Message;
pub use wire::{Kind, is_control_frame, subject_of};

pub(crate) struct Mesh {
    name: String,
    port_names: PortNames,
    /// By slot. The link of a vacant one is down.
    links: Vec<Link>,
    /// By slot.
    terms: Vec<Terms>,
    ageing: NeighbourAgeing,
    deadlines: Deadlines,
    /// Until then no port opens towards a neighbour.
    closed_until: Option<Time>,
    random: fastrand::Rng,
    context: Context,
    repair: Repair,
    detours: Detours,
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
            sender: Sender::new(bridge.clone(), start.seed),
            status: RepairStatus::default(),
            link_changes: vec![0; MAX_PORTS],
            must_wake_workers: false,
            config: config.clone(),
            bridge,
        };
        let closed_until = has_ring.then(|| now + link::LISTEN_TIME);
        let mut mesh = Self {
            name: start.switch_name.to_owned(),
            port_names: start.port_names.clone(),
            links: Vec::new(),
            terms: Vec::new(),
            ageing: NeighbourAgeing::default(),
            deadlines: Deadlines::default(),
            closed_until,
            random: fastrand::Rng::with_seed(start.seed),
            context,
            repair: Repair::new(hasher),
            detours: Detours::default(),
            standby: Standby::new(start, closed_until),
        };
        for (port, setup) in PortId::all(ports.len()).zip(ports) {
            mesh.add_link(now, port, setup);
        }
        mesh
    }

    fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        let Some(header) = Header::parse(frame) else {
            return self.context.status.ignored.malformed += 1;
        };
        let Some((payload, sealing)) = self.admit(now, port, &header, frame) else {
            return;
        };
        let message = match Message::parse(payload) {
            Ok(message) => message,
            Err(error) => return self.context.status.ignored.count(error),
        };
        self.context.status.received.add(message.kind(), 1);
        let (stamp, vlan) = match message {
            Message::Hello(hello) => {
                let direct = header.destination == header.source;
                return self.handle_hello(now, port, hello, (direct, sealing));
            }
            Message::Challenge(challenge) if sealing == Sealing::Authentic => {
                return self.handle_challenge(now, port, &header, challenge, None);
            }
            Message::Challenge(_) => return,
            Message::Plain(message) => {
                return self.on_standby(now, |turn| {
                    turn.handle_message(port, &header, message, sealing)
                });
            }
            Message::Path(path) => (path.stamp, Some(path.host.vlan())),
            Message::Segment(segment) => (segment.stamp, None),
            Message::Hosts(_) => return self.context.status.ignored.unknown_kind += 1,
        };

        let context = &mut self.context;
        if !context.bridge.mode(port).is_core()
            || vlan.is_some_and(|vlan| !context.bridge.carries(port, vlan))
        {
            return context.status.ignored.not_core += 1;
        }
        if context.clock.is_too_old(stamp, now) {
            return context.status.ignored.too_old += 1;
        }
        if !context.clock.believes(stamp.time, None, now) {
            return context.status.ignored.too_new += 1;
        }
        self.observe_clock(now, stamp.time);
        match message {
            Message::Path(path) if self.detours.delays(&self.context, now, port, path) => {}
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
            Report::LoopSign { port, vlan, .. } => {
                self.on_standby(now, |turn| turn.suspect_loop(port, vlan))
            }
            Report::TopologyChange { port, vlan } => {
                self.on_standby(now, |turn| turn.hear_topology_change(port, vlan))
            }
            Report::TooLong { host } => detours::search(&mut self.context, now, host),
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
            let speaks = bridge.settings().ports[port.index()].hellos;
            self.on_link(now, port, |link, config| {
                link.note_received(now, received);
                link.note_sent(now, sent, || speaks && counters.total(originated) > 0);
                link.handle_timeout(now, config);
            });
        }
        self.on_standby(now, |turn| turn.handle_timeout());
        while let Some((port, offer)) = self.detours.pop_due(&self.context, now) {
            self.repair.handle_path(&mut self.context, now, port, offer);
        }
        self.repair.handle_timeout(&mut self.context, now);
        self.share_ageing(now);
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
                authenticated: self.terms[port.index()].is_authentic,
            }),
            standby_vlans: self.standby.vlans_of(port),
            mismatches: self.terms[port.index()].mismatches.clone(),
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
        let deadline = link.next_deadline();
        self.deadlines.set(port, deadline);
        let far_end = link.neighbour.as_ref().map(|it| it.hello.sender);
        let shared = &self.context.bridge.features.mesh;
        shared.set_neighbour(port, far_end.map(|end| (end.switch, end.port)));
        shared.farewells.note_visit(port, deadline.unwrap_or(now));
        shared.set_neighbour_takes_super_frames(
            port,
            link.trailer().is_some_and(|it| it.takes_super_frames),
        );
        let paired = &mut self.context.sender.paired;
        if link.neighbour.is_some() {
            paired.insert(port);
        } else {
            *paired = paired.without(port);
        }
        let mut has_changed = false;
        for action in std::mem::take(&mut link.actions) {
            match action {
                Action::Enter(state) => {
                    self.prepare_for(port, state);
                    self.context.bridge.set_mode(port, state.mode());
                    // A worker that sleeps as if it had no core port could not tell a stall.
                    self.context.must_wake_workers |= state.mode().is_core();
                    self.context.link_changes[port.index()] += u32::from(!state.mode().is_core());
                    let link = &mut self.links[port.index()];
                    (self.standby.turn(&mut self.context, now)).follow_link(port, link);
                    has_changed = true;
                    if self.links[port.index()].may_log(now, state) {
                        let (port, state): (_, &str) = (self.port_names.of(port), state.into());
                        tracing::info!(?port, state, "port state changed");
                    }
                }
                Action::Hello { direct } => self.send_hello(now, port, direct, false),
                Action::Farewell => self.send_hello(now, port, false, true),
                Action::Stranger(end) => self.on_standby(now, |turn| turn.meet(port, end)),
            }
        }
        self.review_terms(now, port);
        if has_changed {
            self.follow_verdicts(now);
        }
    }

    /// Gives standby an event, and tells the links what comes of it.
    fn on_standby(&mut self, now: Time, event: impl FnOnce(&mut standby::Turn)) {
        event(&mut self.standby.turn(&mut self.context, now));
        self.follow_verdicts(now);
    }

    fn follow_verdicts(&mut self, now: Time) {
        while let Some((port, verdict)) = self.standby.poll_verdict() {
            self.on_link(now, port, |link, _| link.take_verdict(verdict));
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
                self.terms[port.index()].compare(&self.context.bridge, port);
                if self.context.sender.paired.contains(port) {
                    self.greet(now, port);
                }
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
            self.detours.next_deadline(),
        ];
        deadlines.into_iter().flatten().min()
    }
}
