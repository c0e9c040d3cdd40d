//! LLDP, for the nearest bridge: tells who is at the other end of each link, whatever its make.
//!
//! It informs the operator and nothing else: no forwarding depends on it.

pub(crate) mod metrics;
pub(crate) mod section;
#[cfg(test)]
mod tests;
mod wire;

use std::collections::VecDeque;
use std::sync::Arc;
use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, PortId, Settings, Time};

use crate::protocol::{Action, Deadlines, Event, PortNames, Protocol, Start, Transition};
use section::{Lldp, LldpMode};
use wire::{Advert, Own};

const MAX_NEIGHBOURS: usize = 16;
/// On a full port, a neighbour unheard for this long gives way, whatever lifetime it claimed.
const SURE_LIFETIME: Duration = Duration::from_secs(120);
/// A neighbour forgets us after so many intervals.
const HOLD: u32 = 4;
/// A new neighbour is told so many times in a row, in case it is not listening yet (txFastInit).
const GREETINGS: u8 = 4;
/// However often links and neighbours come and go, a port sends no faster.
const LEAST_GAP: Duration = Duration::from_secs(1);

#[derive(Clone, Debug, Serialize)]
pub(crate) struct Neighbour {
    port: String,
    #[serde(flatten)]
    advert: Advert,
    remaining_seconds: u64,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub(crate) struct Counts {
    sent: u64,
    accepted: u64,
    malformed: u64,
    no_room: u64,
}

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub(crate) struct Status {
    pub neighbours: usize,
    pub frames: Counts,
}

#[derive(Default)]
struct Link {
    is_up: bool,
    may_send: bool,
    next_send: Time,
    earliest_send: Time,
    greetings_left: u8,
    /// Each with the time at which it lapses.
    heard: Vec<(Advert, Time)>,
}

pub(crate) struct Agent {
    bridge: Arc<Bridge>,
    name: String,
    port_names: PortNames,
    config: Lldp,
    links: Vec<Link>,
    sends: Deadlines,
    outbox: VecDeque<Action>,
    counts: Counts,
}

impl Agent {
    pub fn new(start: &Start, config: &Lldp) -> Self {
        let mut agent = Self {
            bridge: start.bridge.clone(),
            name: start.switch_name.to_owned(),
            port_names: start.port_names.clone(),
            config: config.clone(),
            links: Vec::new(),
            sends: Deadlines::default(),
            outbox: VecDeque::new(),
            counts: Counts::default(),
        };
        agent.follow_settings();
        agent
    }

    /// Has the neighbours forget the ports that will no longer speak.
    fn before_change(&mut self, change: &Transition) {
        let stays_on = change.setup::<Lldp>().unwrap_or(&self.config).mode == LldpMode::On;
        for port in PortId::all(self.links.len()) {
            let is_removed = change.removed.contains(port);
            // Neighbours know a port by its name, so the old one must go.
            let stays = stays_on && may_send(change.new, port) && !change.renamed.contains(port);
            if self.speaks(port) && (is_removed || !stays) {
                let frame = self.frame(port, 0);
                self.outbox
                    .push_back(match is_removed || !change.new.ports[port.index()].hellos {
                        true => Action::Farewell(port, frame),
                        false => Action::Transmit(port, frame),
                    });
            }
            if is_removed {
                self.links[port.index()] = Link::default();
            }
        }
    }

    /// What the switch says may have changed, so every port speaks soon.
    fn follow_settings(&mut self) {
        let settings = self.bridge.settings();
        self.links.resize_with(settings.ports.len(), Link::default);
        for port in PortId::all(self.links.len()) {
            let link = &mut self.links[port.index()];
            (link.may_send, link.next_send) = (may_send(&settings, port), link.earliest_send);
            link.heard.retain(|_| self.config.mode != LldpMode::Off);
            self.schedule(port);
        }
    }

    fn handle_link(&mut self, port: PortId, up: bool) {
        if let Some(link) = (self.links.get_mut(port.index())).filter(|link| link.is_up != up) {
            (link.is_up, link.next_send) = (up, link.earliest_send);
            link.heard.clear();
            self.schedule(port);
        }
    }

    fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        match Header::parse(frame).and_then(|header| Advert::parse(&frame[header.size()..])) {
            _ if self.config.mode == LldpMode::Off => {}
            Some(advert) => self.learn(now, port, advert),
            None => self.counts.malformed += 1,
        }
    }

    fn handle_timeout(&mut self, now: Time) {
        for port in self.sends.due(now).iter() {
            let link = &mut self.links[port.index()];
            link.greetings_left = link.greetings_left.saturating_sub(1);
            link.earliest_send = now + LEAST_GAP;
            link.next_send = match link.greetings_left {
                0 => now + self.config.interval,
                _ => link.earliest_send,
            };
            self.schedule(port);
            let lifetime = (self.config.interval * HOLD).as_secs() + 1;
            let frame = self.frame(port, lifetime.try_into().unwrap_or(u16::MAX));
            self.outbox.push_back(Action::Transmit(port, frame));
        }
    }

    pub fn neighbours(&self, now: Time) -> Vec<Neighbour> {
        let describe = |(port, advert, lapses): (PortId, &Advert, Time)| Neighbour {
            port: self.port_names.of(port),
            advert: advert.clone(),
            remaining_seconds: (lapses - now).as_secs(),
        };
        self.living(now).map(describe).collect()
    }

    pub fn status(&self, now: Time) -> Status {
        Status {
            neighbours: self.living(now).count(),
            frames: self.counts,
        }
    }

    fn living(&self, now: Time) -> impl Iterator<Item = (PortId, &Advert, Time)> {
        let links = PortId::all(self.links.len()).zip(&self.links);
        let all = links.flat_map(|(port, link)| {
            (link.heard.iter()).map(move |(advert, lapses)| (port, advert, *lapses))
        });
        all.filter(move |(_, _, lapses)| now < *lapses)
    }

    fn speaks(&self, port: PortId) -> bool {
        let link = &self.links[port.index()];
        self.config.mode == LldpMode::On && link.is_up && link.may_send
    }

    fn schedule(&mut self, port: PortId) {
        let next = self
            .speaks(port)
            .then(|| self.links[port.index()].next_send);
        self.sends.set(port, next);
    }

    fn learn(&mut self, now: Time, port: PortId, advert: Advert) {
        let link = &mut self.links[port.index()];
        link.heard.retain(|(_, lapses)| now < *lapses);
        let lapses = now + Duration::from_secs(advert.lifetime_seconds.into());
        let known = link.heard.iter().position(|(old, _)| {
            old.chassis == advert.chassis && old.remote_port == advert.remote_port
        });
        let is_stale = |(old, lapses): &(Advert, Time)| {
            *lapses + SURE_LIFETIME <= now + Duration::from_secs(old.lifetime_seconds.into())
        };
        if known.is_none()
            && link.heard.len() == MAX_NEIGHBOURS
            && let Some(place) = link.heard.iter().position(is_stale)
        {
            link.heard.remove(place);
        }
        match known {
            Some(place) => link.heard[place] = (advert, lapses),
            None if lapses == now => {}
            None if link.heard.len() == MAX_NEIGHBOURS => return self.counts.no_room += 1,
            None => {
                link.heard.push((advert, lapses));
                link.greetings_left = GREETINGS;
                link.next_send = link.next_send.min(link.earliest_send);
                self.schedule(port);
            }
        }
        self.counts.accepted += 1;
    }

    fn frame(&mut self, port: PortId, lifetime_seconds: u16) -> Vec<u8> {
        let settings = self.bridge.settings();
        let own = Own {
            address: settings.address,
            name: &self.name,
            port: &self.port_names.of(port),
            vlan: settings.ports[port.index()].untagged,
            lifetime_seconds,
        };
        self.counts.sent += 1;
        own.frame()
    }
}

/// Not by a subscriber's port, nor a packet ring's.
fn may_send(settings: &Settings, port: PortId) -> bool {
    settings.ports[port.index()].hellos
        && settings.access.subscriber(port).is_none()
        && !(settings.rings.iter()).any(|ring| [ring.west, ring.east].contains(&port))
}

impl Protocol for Agent {
    fn wants(&self, _: PortId, frame: &[u8]) -> bool {
        Header::parse(frame).is_some_and(|header| header.is_lldp())
    }

    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Frame(port, frame) => self.handle_frame(now, port, frame),
            Event::Link(port, up) => self.handle_link(port, up),
            Event::Timeout => self.handle_timeout(now),
            Event::Changing(change) => self.before_change(change),
            Event::Changed(change) => {
                self.config = change.setup().unwrap_or(&self.config).clone();
                self.follow_settings();
            }
            _ => {}
        }
    }

    fn poll(&mut self) -> Option<Action> {
        self.outbox.pop_front()
    }

    fn next_deadline(&self) -> Option<Time> {
        self.sends.next()
    }
}
