//! One end of a span: who is at the other, and whether frames pass both ways.
//!
//! A span works while it has carrier and the neighbour's keepalives show that it hears ours. One
//! that has failed waits to restore: it carries what has no other way, and nothing else.

use std::time::Duration;

use serde::Serialize;
use swerve_dataplane::{Bridge, MacAddress, PortId, Time};

use super::Config;
use super::wire::{Edge, Keepalive};
use crate::crowding::Crowding;

/// Between keepalives that are sent early, because there is news.
const LEAST_GAP: Duration = Duration::from_micros(500);

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, strum::Display)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum SpanState {
    /// No carrier.
    Down,
    /// No keepalives come.
    Silent,
    /// The neighbour does not hear ours.
    OneWay,
    /// East meets east, west meets west, or the cable leads back to this switch.
    Miscabled,
    /// The neighbour has this station's address.
    DuplicateAddress,
    WaitToRestore,
    Up,
}

#[derive(Clone, Copy)]
struct Peer {
    address: MacAddress,
    session: u32,
    /// As far as its keepalives tell: never `Down`, `Silent` or `WaitToRestore`.
    state: SpanState,
    interval: Duration,
    expires: Time,
}

pub(super) struct Span {
    pub has_carrier: bool,
    /// Who was there when the span last worked.
    pub last_neighbour: Option<MacAddress>,
    pub restores_at: Option<Time>,
    pub failures: u64,
    config: Config,
    peer: Option<Peer>,
    crowding: Crowding,
    works: bool,
    last_sent: Time,
    next_keepalive: Time,
}

impl Span {
    pub fn new(config: Config, now: Time) -> Self {
        Self {
            has_carrier: false,
            last_neighbour: None,
            restores_at: None,
            failures: 0,
            config,
            peer: None,
            crowding: Crowding::default(),
            works: false,
            last_sent: Time::ZERO,
            next_keepalive: now,
        }
    }

    pub fn state(&self) -> SpanState {
        match self.peer {
            _ if !self.has_carrier => SpanState::Down,
            None => SpanState::Silent,
            Some(_) if self.restores_at.is_some() => SpanState::WaitToRestore,
            Some(peer) => peer.state,
        }
    }

    pub fn edge(&self) -> Option<Edge> {
        self.peer.filter(|_| self.works).map(|peer| Edge {
            neighbour: peer.address,
            waits_to_restore: self.restores_at.is_some(),
        })
    }

    /// Whoever is heard, even on a span that does not work.
    pub fn neighbour(&self) -> Option<MacAddress> {
        self.peer.map(|peer| peer.address)
    }

    pub fn handle_carrier(&mut self, now: Time, up: bool) {
        if std::mem::replace(&mut self.has_carrier, up) != up {
            self.peer = self.peer.filter(|_| up);
            self.hurry();
            self.review(now);
        }
    }

    /// `state` is what the keepalive shows of the span.
    pub fn handle_keepalive(
        &mut self,
        now: Time,
        address: MacAddress,
        keepalive: &Keepalive,
        state: SpanState,
    ) {
        self.crowding.note_keepalive(now);
        let old = self.peer.replace(Peer {
            address,
            session: keepalive.session,
            state,
            interval: keepalive.interval,
            expires: now + keepalive.interval * 7 / 2,
        });
        if state == SpanState::OneWay || old.is_none_or(|old| old.session != keepalive.session) {
            self.hurry();
        }
        self.review(now);
    }

    /// Keeps a neighbour whose keepalives may have been lost among the data on `port`.
    pub fn allow_for_crowding(&mut self, now: Time, bridge: &Bridge, port: PortId) {
        if let Some(peer) = &mut self.peer
            && now >= self.next_keepalive.min(peer.expires)
            && let Some(until) = self.crowding.excuse(bridge, port, now, peer.interval)
        {
            peer.expires = peer.expires.max(until);
        }
    }

    /// This switch was held up for `lateness`, and keepalives may be waiting in its own queues.
    pub fn handle_timeout(&mut self, now: Time, lateness: Duration) {
        if let Some(peer) = self.peer.as_mut().filter(|peer| lateness > peer.interval) {
            peer.expires = peer.expires.max(now + peer.interval);
        }
        if self.peer.take_if(|peer| peer.expires <= now).is_some() {
            self.hurry();
        }
        self.restores_at.take_if(|at| *at <= now);
        self.review(now);
    }

    pub fn hurry(&mut self) {
        self.next_keepalive = self.next_keepalive.min(self.last_sent + LEAST_GAP);
    }

    /// If a keepalive is due, the session that it should say is heard.
    pub fn poll_keepalive(&mut self, now: Time) -> Option<u32> {
        (self.has_carrier && now >= self.next_keepalive).then(|| {
            (self.last_sent, self.next_keepalive) = (now, now + self.config.keepalive);
            self.peer.map_or(0, |peer| peer.session)
        })
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let keepalive = self.has_carrier.then_some(self.next_keepalive);
        let expiry = self.peer.map(|peer| peer.expires);
        [keepalive, expiry, self.restores_at]
            .into_iter()
            .flatten()
            .min()
    }

    fn review(&mut self, now: Time) {
        let peer = self
            .peer
            .filter(|peer| self.has_carrier && peer.state == SpanState::Up);
        let worked = std::mem::replace(&mut self.works, peer.is_some());
        match peer {
            Some(peer) => {
                if self.last_neighbour.replace(peer.address).is_some() && !worked {
                    self.restores_at = Some(now + self.config.wait_to_restore);
                }
            }
            None => {
                self.restores_at = None;
                self.failures += u64::from(worked);
            }
        }
    }
}
