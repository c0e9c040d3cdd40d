//! The hellos that begin a session with a neighbour, and what ends one.

use swerve_dataplane::{PortSettings, Time, VlanSet};

use super::trial::{Refused, Trial};
use super::{Action, LISTEN_HELLO, Link, LinkState, Neighbour, dead_time};
use crate::mesh::mismatch::KeyFault;
use crate::mesh::wire::{Hello, LinkEnd};
use crate::mesh::{Config, Role, terms};

impl Link {
    /// True if the hello is from the neighbour.
    pub fn handle_hello(&mut self, now: Time, hello: Hello, direct: bool, config: &Config) -> bool {
        if self.state == LinkState::Down {
            return false;
        }
        let known = self
            .neighbour
            .as_ref()
            .map(|neighbour| neighbour.hello.sender);
        let hears_us = hello.echo == self.end.session;
        let is_open = self.state.mode().is_core();
        let same_port =
            |end: LinkEnd| (end.switch, end.port) == (hello.sender.switch, hello.sender.port);
        match known {
            Some(known) if !same_port(known) => return false,
            // It has dropped us, and its routes through us. Ours through it must go too.
            Some(known) if known != hello.sender || is_open && !hears_us => {
                self.enter(LinkState::Silent, None);
            }
            _ => {}
        }
        let can_pair = self.can_pair(&hello);
        if can_pair {
            self.unexpected_since = None;
        }
        // Only a port that has paired is ready, and its neighbour before a restart may have been ours.
        let is_direct = direct || hello.ready;
        if !can_pair || !(is_direct || self.role == Role::Core || self.neighbour.is_some()) {
            self.actions
                .extend(can_pair.then_some(Action::Hello { direct: true }));
            self.meet_stranger(hello.sender);
            return false;
        }

        let state = self.state_after(&hello);
        let (changed, until) = (state != self.state, now + dead_time(hello.interval));
        let since = self
            .neighbour
            .as_ref()
            .map_or(now, |neighbour| neighbour.since);
        self.trial = (self.trial_for_newcomer(now)).and_then(|it| it.after_hello(now, hears_us));
        self.refused = Refused::default();
        self.enter(state, Some(until));
        self.neighbour = Some(Neighbour {
            hello,
            since,
            heard: now,
        });
        if changed {
            self.greet(now, config);
        }
        true
    }

    /// A hello that has failed the check of a key. `fault` is none if the check is unfinished.
    pub fn handle_refused_hello(
        &mut self,
        now: Time,
        hello: &Hello,
        direct: bool,
        fault: Option<KeyFault>,
        config: &Config,
    ) {
        self.refused.is_latest = true;
        if self.state == LinkState::Down || self.neighbour.is_some() {
            return;
        }
        // It may not hear us, and so never answer. Meeting it only makes both ports send beacons.
        if fault.is_none() {
            self.meet_stranger(hello.sender);
        }
        if !self.can_pair(hello) {
            return;
        }
        self.unexpected_since = None;
        if direct && fault.is_some() {
            self.refused.note_direct(now, dead_time(hello.interval));
            self.next_hello = self.next_hello.min(now + self.next_interval(now, config));
        }
        // A switch with no key closes its own port on our hellos. One with another key cannot.
        if direct && fault == Some(KeyFault::Another) {
            self.trial = self.trial_for_newcomer(now).map(|_| Trial::new(now));
            self.enter(LinkState::Silent, None);
        }
        if self.refused.may_answer(now) {
            self.actions.push(Action::Hello { direct: true });
        }
    }

    /// Ends the session with the neighbour, if there is one, and tells it so.
    pub fn part(&mut self) {
        if self.neighbour.is_some() {
            self.new_session();
            self.enter(LinkState::Silent, None);
            self.actions.push(Action::Farewell);
        }
    }

    /// Takes the port's new VLANs. If some go and the neighbour cannot be told, the session ends.
    pub fn take_vlans(&mut self, old: &PortSettings, new: &PortSettings) {
        let has_shrunk = &old.vlans - &new.vlans != VlanSet::EMPTY;
        if has_shrunk {
            self.vlans.note_removal();
        }
        self.vlans.follow(new);
        let room = terms::room(new.mtu, self.trailer());
        if has_shrunk && (self.trailer().is_none() || self.vlans.told(room).is_none()) {
            self.part();
        }
    }

    fn can_pair(&self, hello: &Hello) -> bool {
        self.role != Role::Edge && !hello.edge_only && hello.sender.switch != self.end.switch
    }

    /// The one under way, or a new one if the port serves hosts and expects no switch.
    fn trial_for_newcomer(&self, now: Time) -> Option<Trial> {
        let is_new = self.serves_hosts() && self.usual_end.is_none();
        self.trial.or(is_new.then(|| Trial::new(now)))
    }

    pub(super) fn state_after(&self, hello: &Hello) -> LinkState {
        let may_open = hello.echo == self.end.session && self.closed_until.is_none();
        match (may_open, hello.ready) {
            (false, _) => LinkState::Greeting,
            (true, false) => LinkState::Joining,
            (true, true) => LinkState::Core,
        }
    }

    fn meet_stranger(&mut self, stranger: LinkEnd) {
        // Whether it closes a loop cannot be known until our core ports open.
        if self.state == LinkState::Listening {
            let known = self.closed_until.map(|opens| opens + 3 * LISTEN_HELLO);
            self.until = self.until.max(known);
        }
        if stranger != self.end {
            self.actions.push(Action::Stranger(stranger));
        }
    }
}
