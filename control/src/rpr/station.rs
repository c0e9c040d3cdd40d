//! This switch on one ring: joins its spans, the topology and fairness, and tells the workers.

use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::feature::rpr::{Header, Ring, Ringlet};
use swerve_dataplane::{Bridge, MacAddress, PortMode, Time};

use super::echo_log::Echoes;
use super::fairness::Fairness;
use super::span::{Span, SpanState};
use super::topology::{self, Layout, News, Topology};
use super::upkeep::Upkeep;
use super::wire::{Announcement, Keepalive, Message};
use super::{Config, Outbox};
use crate::protocol::{PortNames, Start};

/// Between the announcements of a change, and how many follow the first.
const FAST_INTERVAL: Duration = Duration::from_millis(10);
const FAST_REPEATS: u8 = 2;
/// Stations often come in numbers, and one announcement or one new map then does for them all.
const GREETING_DELAY: Duration = Duration::from_millis(20);
const REMAP_DELAY: Duration = Duration::from_millis(5);

pub(super) struct Station {
    pub ring: Arc<Ring>,
    pub address: MacAddress,
    pub own: Announcement,
    /// By the ringlet that leaves by each.
    pub spans: [Span; 2],
    pub fairness: [Fairness; 2],
    pub topology: Topology,
    pub layout: Layout,
    pub upkeep: Upkeep,
    pub echoes: Echoes,
    pub outbox: Outbox,
    /// Until when another station is taken to have this one's address.
    pub twin_until: Time,
    pub map_changes: u64,
    /// Control frames that made no sense, or that there was no room for.
    pub ignored: u64,
    bridge: Arc<Bridge>,
    port_names: PortNames,
    config: Config,
    logged: [SpanState; 2],
    next_announcement: Time,
    repeats: u8,
    remap_at: Option<Time>,
}

impl Station {
    pub fn new(start: &Start, ring: Arc<Ring>, config: Config, session: u32) -> Self {
        let (bridge, now) = (start.bridge.clone(), start.now);
        let mut station = Self {
            address: bridge.settings().address,
            own: Announcement {
                session,
                sequence: 0,
                bridging: ring.settings().bridging,
                edges: [None; 2],
                name: start.switch_name.to_owned(),
            },
            spans: Ringlet::BOTH.map(|_| Span::new(config, now)),
            fairness: Default::default(),
            topology: Topology::default(),
            layout: Layout::default(),
            upkeep: Upkeep::default(),
            echoes: Echoes::default(),
            outbox: Outbox::new(),
            twin_until: Time::ZERO,
            map_changes: 0,
            ignored: 0,
            logged: [SpanState::Down; 2],
            next_announcement: now,
            repeats: 0,
            remap_at: None,
            ring,
            bridge,
            port_names: start.port_names.clone(),
            config,
        };
        for side in Ringlet::BOTH {
            station.handle_speed(side, None);
        }
        station
    }

    pub fn handle_link(&mut self, now: Time, side: Ringlet, up: bool) {
        self.spans[side as usize].handle_carrier(now, up);
        self.follow_spans(now);
    }

    pub fn handle_speed(&mut self, side: Ringlet, megabits: Option<u32>) {
        let megabits = self.config.span_megabits.or(megabits).filter(|it| *it > 0);
        let rate = megabits.map(|megabits| megabits.saturating_mul(1000));
        self.fairness[side as usize].set_span_rate(rate, self.ring.shaper(side));
    }

    pub fn handle_frame(&mut self, now: Time, side: Ringlet, header: &Header, frame: &[u8]) {
        match Message::parse(header.kind, frame) {
            Some(Message::Keepalive(it)) => self.handle_keepalive(now, side, header, it),
            Some(Message::Topology(it)) => self.handle_announcement(now, header.source, it),
            Some(Message::EchoRequest { number }) => self.answer_echo(header, number),
            Some(Message::EchoReply { number }) => self.note_echo_reply(now, header, number),
            None => self.ignored += 1,
        }
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let deadline = self.next_deadline();
        if now < deadline {
            return;
        }
        for (span, side) in self.spans.iter_mut().zip(Ringlet::BOTH) {
            span.allow_for_crowding(now, &self.bridge, self.ring.settings().exit(side));
            span.handle_timeout(now, now - deadline);
        }
        self.follow_spans(now);
        if self.remap_at.is_some_and(|at| at <= now) {
            self.remap(now);
        }
        for side in Ringlet::BOTH {
            let (others, shaper) = (self.layout.others(), self.ring.shaper(side));
            if self.fairness[side as usize].handle_timeout(now, others, shaper) {
                self.spans[side.other() as usize].hurry();
            }
        }
        for side in Ringlet::BOTH {
            self.keep_alive(now, side);
        }
        if now >= self.next_announcement {
            self.announce(now);
        }
        (self.upkeep).handle_timeout(now, &self.bridge, &self.ring, &mut self.outbox);
    }

    pub fn next_deadline(&self) -> Time {
        let spans = self.spans.iter().filter_map(Span::next_deadline);
        let samples = self.fairness.iter().filter_map(Fairness::next_deadline);
        let regular = self.next_announcement.min(self.upkeep.next_step);
        spans
            .chain(samples)
            .chain(self.remap_at)
            .fold(regular, Time::min)
    }

    pub fn port_name(&self, side: Ringlet) -> String {
        self.port_names.of(self.ring.settings().exit(side))
    }

    pub fn send(&mut self, to: MacAddress, ringlet: Ringlet, ttl: u8, message: &Message) {
        let header = Header::new(message.kind(), self.address, ringlet, ttl).to(to);
        let port = self.ring.settings().exit(ringlet);
        self.outbox.push_back((port, header.frame(&message.body())));
    }

    fn handle_keepalive(&mut self, now: Time, side: Ringlet, header: &Header, it: Keepalive) {
        let state = match header.source == self.address {
            true if it.session != self.own.session => SpanState::DuplicateAddress,
            true => SpanState::Miscabled,
            false if header.ringlet == side => SpanState::Miscabled,
            false if it.heard != self.own.session => SpanState::OneWay,
            false => SpanState::Up,
        };
        self.spans[side as usize].handle_keepalive(now, header.source, &it, state);
        if state == SpanState::Up
            && self.fairness[side as usize].set_downstream(it.chokes, self.ring.shaper(side))
        {
            self.spans[side.other() as usize].hurry();
        }
        self.follow_spans(now);
    }

    fn handle_announcement(&mut self, now: Time, station: MacAddress, said: Announcement) {
        if station == self.address {
            if said.session != self.own.session
                && std::mem::replace(&mut self.twin_until, now + topology::MEMORY) <= now
            {
                tracing::warn!(
                    "{:?} on the packet ring has this switch's address, {station}; give each its own",
                    said.name
                );
            }
            return;
        }
        let news = self.topology.note(now, station, said);
        match news {
            News::Nothing => {}
            News::NoRoom => self.ignored += 1,
            News::Failure => self.remap(now),
            News::Change | News::Stranger => drop(self.remap_at.get_or_insert(now + REMAP_DELAY)),
        }
        if news == News::Stranger {
            self.announce_by(now + GREETING_DELAY);
        }
    }

    /// Acts on any change of a span. A failure is told and steered round at once.
    fn follow_spans(&mut self, now: Time) {
        let states = self.spans.each_ref().map(Span::state);
        let edges = self.spans.each_ref().map(Span::edge);
        if states == self.logged && edges == self.own.edges {
            return;
        }
        let old_edges = std::mem::replace(&mut self.own.edges, edges);
        let old_states = std::mem::replace(&mut self.logged, states);
        if old_edges != edges {
            self.remap(now);
            self.repeats = FAST_REPEATS;
            self.announce_by(now + FAST_INTERVAL);
        }
        for side in Ringlet::BOTH {
            let at = side as usize;
            if old_edges[at].is_some() && edges[at].is_none() {
                self.fairness[at].set_downstream(Vec::new(), self.ring.shaper(side));
                self.announce_by(now);
            }
            if old_states[at] != states[at] {
                log(&self.port_name(side), states[at]);
            }
        }
        self.set_mode();
    }

    /// The west port stands for the ring, which is up while either span works.
    pub fn set_mode(&self) {
        let mode = match self.own.edges {
            [None, None] => PortMode::Down,
            _ => PortMode::Ring,
        };
        self.bridge.set_mode(self.ring.settings().west, mode);
    }

    fn remap(&mut self, now: Time) {
        self.remap_at = None;
        let neighbours = self.spans.each_ref().map(|span| span.last_neighbour);
        let layout = self
            .topology
            .layout((self.address, self.own.edges), neighbours);
        if layout == self.layout {
            return;
        }
        if layout.others() > self.layout.others() {
            // They may have missed our news while they were out of reach.
            self.announce_by(now + GREETING_DELAY);
        }
        if layout.is_too_large && !self.layout.is_too_large {
            tracing::warn!("the packet ring has more than 255 stations; split it");
        }
        self.ring.publish(layout.map(self.config.flooding));
        self.upkeep.handle_purge(now, &self.ring);
        self.layout = layout;
        self.map_changes += 1;
    }

    fn keep_alive(&mut self, now: Time, side: Ringlet) {
        if let Some(heard) = self.spans[side as usize].poll_keepalive(now) {
            let keepalive = Keepalive {
                session: self.own.session,
                heard,
                interval: self.config.keepalive,
                chokes: self.fairness[side.other() as usize].advertisement(self.layout.others()),
            };
            self.send(
                Header::EVERY_STATION,
                side,
                1,
                &Message::Keepalive(keepalive),
            );
        }
    }

    fn announce_by(&mut self, at: Time) {
        self.next_announcement = self.next_announcement.min(at);
    }

    fn announce(&mut self, now: Time) {
        self.own.sequence = self.own.sequence.wrapping_add(1);
        let message = Message::Topology(self.own.clone());
        for side in Ringlet::BOTH {
            if self.own.edges[side as usize].is_some() {
                self.send(Header::EVERY_STATION, side, u8::MAX, &message);
            }
        }
        if let Some(repeats) = self.repeats.checked_sub(1) {
            (self.repeats, self.next_announcement) = (repeats, now + FAST_INTERVAL);
        } else {
            self.next_announcement = now + topology::SLOW_INTERVAL;
            self.topology.forget_absent(now, &self.ring.map());
        }
    }
}

fn log(port: &str, state: SpanState) {
    match state {
        SpanState::Miscabled => tracing::warn!(
            ?port,
            "a packet ring is miscabled; join each east port to the next station's west port"
        ),
        SpanState::DuplicateAddress => tracing::warn!(
            ?port,
            "the next station on the packet ring has this switch's address; give each its own"
        ),
        state => tracing::info!(?port, %state, "a span of a packet ring has changed"),
    }
}
