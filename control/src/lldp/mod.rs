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
use swerve_dataplane::frame::Header;
use swerve_dataplane::{Bridge, PortId, Time};

use crate::SwitchSetup;
use section::{Lldp, LldpMode};
use wire::{Advert, Own};

const MAX_NEIGHBOURS: usize = 16;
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
    name: String,
    is_up: bool,
    /// Not a subscriber's port, nor a packet ring's.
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
    config: Lldp,
    links: Vec<Link>,
    outbox: VecDeque<(PortId, Vec<u8>)>,
    counts: Counts,
}

impl Agent {
    pub fn new(bridge: Arc<Bridge>, setup: &SwitchSetup) -> Self {
        let settings = bridge.settings();
        let link = |id: PortId| Link {
            name: setup.ports[id.index()].name.clone(),
            may_send: !settings.access.subscriber_ports().contains(id)
                && !(settings.rings.iter()).any(|ring| [ring.west, ring.east].contains(&id)),
            ..Link::default()
        };
        Self {
            name: setup.name.clone(),
            config: setup.lldp.clone(),
            links: PortId::all(setup.ports.len()).map(link).collect(),
            outbox: VecDeque::new(),
            counts: Counts::default(),
            bridge,
        }
    }

    /// Call it after any change of settings, since what the switch says may have changed.
    pub fn reconfigure(&mut self, config: &Lldp) {
        if config.mode != LldpMode::On {
            let speaking: Vec<_> = self.speaking().collect();
            speaking.into_iter().for_each(|port| self.send(port, 0));
        }
        self.config = config.clone();
        for link in &mut self.links {
            link.next_send = link.earliest_send;
            link.heard.retain(|_| config.mode != LldpMode::Off);
        }
    }

    pub fn handle_link(&mut self, port: PortId, up: bool) {
        if let Some(link) = (self.links.get_mut(port.index())).filter(|link| link.is_up != up) {
            (link.is_up, link.next_send) = (up, link.earliest_send);
            link.heard.clear();
        }
    }

    /// False if the frame is not LLDP.
    pub fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) -> bool {
        let Some(header) = Header::parse(frame).filter(Header::is_lldp) else {
            return false;
        };
        match Advert::parse(&frame[header.size()..]) {
            _ if self.config.mode == LldpMode::Off => {}
            Some(advert) => self.learn(now, port, advert),
            None => self.counts.malformed += 1,
        }
        true
    }

    pub fn handle_timeout(&mut self, now: Time) {
        let is_due = |port: &PortId| now >= self.links[port.index()].next_send;
        for port in self.speaking().filter(is_due).collect::<Vec<_>>() {
            let link = &mut self.links[port.index()];
            link.greetings_left = link.greetings_left.saturating_sub(1);
            link.earliest_send = now + LEAST_GAP;
            link.next_send = match link.greetings_left {
                0 => now + self.config.interval,
                _ => link.earliest_send,
            };
            let lifetime = (self.config.interval * HOLD).as_secs() + 1;
            self.send(port, lifetime.try_into().unwrap_or(u16::MAX));
        }
    }

    pub fn poll_transmit(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.outbox.pop_front()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let times = self.speaking().map(|id| self.links[id.index()].next_send);
        times.min()
    }

    pub fn neighbours(&self, now: Time) -> Vec<Neighbour> {
        let describe = |(link, advert, lapses): (&Link, &Advert, Time)| Neighbour {
            port: link.name.clone(),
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

    fn living(&self, now: Time) -> impl Iterator<Item = (&Link, &Advert, Time)> {
        let all = self.links.iter().flat_map(|link| {
            (link.heard.iter()).map(move |(advert, lapses)| (link, advert, *lapses))
        });
        all.filter(move |(_, _, lapses)| now < *lapses)
    }

    fn speaking(&self) -> impl Iterator<Item = PortId> {
        let links = match self.config.mode {
            LldpMode::On => self.links.len(),
            _ => 0,
        };
        PortId::all(links).filter(|id| {
            let link = &self.links[id.index()];
            link.is_up && link.may_send
        })
    }

    fn learn(&mut self, now: Time, port: PortId, advert: Advert) {
        let link = &mut self.links[port.index()];
        link.heard.retain(|(_, lapses)| now < *lapses);
        let lapses = now + Duration::from_secs(advert.lifetime_seconds.into());
        let known = link.heard.iter().position(|(old, _)| {
            old.chassis == advert.chassis && old.remote_port == advert.remote_port
        });
        match known {
            Some(place) => link.heard[place] = (advert, lapses),
            None if lapses == now => {}
            None if link.heard.len() == MAX_NEIGHBOURS => return self.counts.no_room += 1,
            None => {
                link.heard.push((advert, lapses));
                link.greetings_left = GREETINGS;
                link.next_send = link.next_send.min(link.earliest_send);
            }
        }
        self.counts.accepted += 1;
    }

    fn send(&mut self, port: PortId, lifetime_seconds: u16) {
        let settings = self.bridge.settings();
        let own = Own {
            address: settings.address,
            name: &self.name,
            port: &self.links[port.index()].name,
            vlan: settings.ports[port.index()].untagged,
            lifetime_seconds,
        };
        self.outbox.push_back((port, own.frame()));
        self.counts.sent += 1;
    }
}
