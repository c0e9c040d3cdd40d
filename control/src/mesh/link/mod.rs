//! One port's hellos: is there a Swerve at the other end, and does the link work both ways?
//!
//! Hellos go to the mesh's group address, which plain switches flood. A *direct* hello goes to its
//! own source address, which they never pass on, and only a direct one makes a neighbour.

mod pairing;
mod state;
mod trial;

use std::time::Duration;

use swerve_dataplane::{Limiter, Time};

use super::vlans::OwnVlans;
use super::wire::{Hello, LinkEnd, Trailer};
use super::{Config, PortSetup, Role};
use crate::crowding::LONGEST_UNHEARD;
pub use state::LinkState;
use trial::{Refused, Trial};

/// How long a port that has come up listens for a neighbour before it serves hosts.
pub const LISTEN_TIME: Duration = Duration::from_millis(250);
pub const LISTEN_HELLO: Duration = Duration::from_millis(50);
/// Nobody changes a cable in less. A neighbour that was there before so short a loss of carrier is
/// listened for much longer, unless data shows a host in its place.
const FLAP_TIME: Duration = Duration::from_secs(1);
const LISTEN_TIME_AFTER_FLAP: Duration = Duration::from_secs(5);
/// Data for this long, with no hello from a possible neighbour, means that hosts have taken its place.
const TAKEOVER_TIME: Duration = Duration::from_secs(2);
/// Log lines a second about the states that hellos lead to. Each forged hello can lead to two.
const LOG_RATE: u32 = 20;

/// Three hellos missed, and a little more.
pub fn dead_time(interval: Duration) -> Duration {
    interval * 13 / 4
}

/// What is known of the loops that a port would close if it served hosts.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    /// In some of its VLANs at least.
    Forward,
    StandBy,
    /// It must go on listening.
    Pending,
}

pub enum Action {
    /// The state has changed to this. It must be in force before later actions.
    Enter(LinkState),
    Hello {
        direct: bool,
    },
    /// A hello that offers no pairing, on which the neighbour closes its port.
    Farewell,
    /// This port is heard, and is no neighbour: it may share a plain switch with ours.
    Stranger(LinkEnd),
}

pub struct Neighbour {
    pub hello: Hello,
    pub since: Time,
    /// When its last hello came.
    heard: Time,
}

pub struct Link {
    pub state: LinkState,
    pub end: LinkEnd,
    pub neighbour: Option<Neighbour>,
    pub role: Role,
    pub vlans: OwnVlans,
    pub actions: Vec<Action>,
    /// When the state ends, unless something renews it.
    until: Option<Time>,
    /// Until then the port does not open towards a neighbour.
    closed_until: Option<Time>,
    next_hello: Time,
    verdict: Verdict,
    unexpected_since: Option<Time>,
    /// When the port's received frames were last counted, and the count.
    received: (Time, u64),
    /// How many of our frames the workers had taken for the port at its last hello.
    sent: Option<u64>,
    /// Until then, carrier that returns leads to the same neighbour.
    expects_neighbour_until: Time,
    /// While a neighbour is listened for after a flap: when the usual listening would end.
    usual_end: Option<Time>,
    /// Whether the port has yet to greet whatever sends it data, since it began to serve hosts.
    owes_hello: bool,
    trial: Option<Trial>,
    refused: Refused,
    log_lines: Limiter,
}

impl Link {
    pub fn new(end: LinkEnd, setup: &PortSetup, closed_until: Option<Time>) -> Self {
        Self {
            state: if setup.in_mesh {
                LinkState::Down
            } else {
                LinkState::Ring
            },
            end,
            neighbour: None,
            role: setup.role,
            vlans: OwnVlans::default(),
            actions: Vec::new(),
            until: None,
            closed_until,
            next_hello: Time::ZERO,
            verdict: Verdict::Forward,
            unexpected_since: None,
            received: (Time::ZERO, 0),
            sent: None,
            expects_neighbour_until: Time::ZERO,
            usual_end: None,
            owes_hello: false,
            trial: None,
            refused: Refused::default(),
            log_lines: Limiter::default(),
        }
    }

    pub fn trailer(&self) -> Option<&Trailer> {
        self.neighbour.as_ref()?.hello.trailer.as_ref()
    }

    /// Whether the log has room for a change to this state.
    pub fn may_log(&self, now: Time, state: LinkState) -> bool {
        state == LinkState::Down || state.may_serve_hosts() || self.log_lines.allow(now, LOG_RATE)
    }

    fn interval(&self, config: &Config) -> Duration {
        match self.state {
            LinkState::Edge | LinkState::Standby => config.edge_hello,
            LinkState::Listening => config.hello.min(LISTEN_HELLO),
            _ => config.hello,
        }
    }

    pub fn next_deadline(&self) -> Option<Time> {
        let hello =
            (!matches!(self.state, LinkState::Down | LinkState::Ring)).then_some(self.next_hello);
        let trial = self.trial.map(|trial| trial.until);
        [hello, self.until, trial, hello.and(self.closed_until)]
            .into_iter()
            .flatten()
            .min()
    }

    pub fn handle_carrier(&mut self, now: Time, up: bool, config: &Config) {
        match (self.state, up) {
            (LinkState::Down, true) => {
                self.begin(now);
                self.greet(now, config);
            }
            (LinkState::Down, false) | (_, true) => {}
            (_, false) => {
                if self.neighbour.is_some() && self.trial.is_none() || self.usual_end.is_some() {
                    self.expects_neighbour_until = now + FLAP_TIME;
                }
                self.new_session();
                self.enter(LinkState::Down, None);
            }
        }
    }

    pub fn handle_blocked(&mut self) {
        if self.state.mode().is_core() {
            self.enter(LinkState::Silent, None);
        }
    }

    /// Under overload hellos are dropped with the data, so any frame counts as a sign of life.
    pub fn note_received(&mut self, now: Time, frames: u64) {
        let (counted_at, before) = std::mem::replace(&mut self.received, (now, frames));
        if let Some(neighbour) = &self.neighbour
            && self.state == LinkState::Core
            && frames != before
            && !self.refused.is_latest
            && now - neighbour.heard < LONGEST_UNHEARD
        {
            self.until = self
                .until
                .max(Some(counted_at + dead_time(neighbour.hello.interval)));
        }
    }

    /// A port has not listened while this core was held up, or its hellos waited for a worker.
    pub fn note_sent(&mut self, now: Time, frames: u64, has_workers: impl Fn() -> bool) {
        if self.state == LinkState::Listening && now >= self.next_hello {
            let is_stuck = self.sent.replace(frames) == Some(frames) && has_workers();
            if is_stuck || now - self.next_hello > 2 * LISTEN_HELLO {
                self.until = self.until.max(Some(now + 2 * LISTEN_HELLO));
            }
        }
    }

    pub fn handle_timeout(&mut self, now: Time, config: &Config) {
        if self.state == LinkState::Down {
            return;
        }
        // If we were not running, the hello that we miss may be in a queue of our own.
        if self.neighbour.is_some() && now - self.next_hello > config.hello / 2 {
            self.until = self.until.max(Some(now + config.hello));
        }
        if self.trial.is_some_and(|trial| trial.until <= now) {
            self.new_session();
            self.neighbour = None;
            self.begin(now);
            self.next_hello = now;
        }
        if self.until.is_some_and(|until| until <= now) {
            if self.state.may_serve_hosts() {
                self.serve_hosts();
            } else {
                self.new_session();
                self.enter(LinkState::Silent, None);
                self.next_hello = now;
            }
        }
        if self.closed_until.take_if(|at| *at <= now).is_some()
            && let Some(neighbour) = &self.neighbour
        {
            self.enter(self.state_after(&neighbour.hello), self.until);
            self.next_hello = now;
        }
        if self.next_hello <= now {
            self.greet(now, config);
        }
    }

    /// Follows a change of settings. A port that serves hosts, and still may, is not interrupted.
    pub fn take_role(&mut self, now: Time, role: Role, config: &Config) {
        let old = std::mem::replace(&mut self.role, role);
        if self.state == LinkState::Down {
            return;
        }
        // Towards a switch, `auto` stays closed: opening by a timer could make a loop.
        let fits = match role {
            Role::Auto => true,
            Role::Edge => self.serves_hosts(),
            Role::Core => !self.serves_hosts(),
        };
        if role != old && !fits {
            self.begin(now);
        }
        self.greet(now, config);
    }

    /// A port still listens for its full time.
    pub fn take_verdict(&mut self, verdict: Verdict) {
        self.verdict = verdict;
        if self.state.may_serve_hosts() && self.until.is_none() {
            self.serve_hosts();
        }
    }

    pub fn serves_hosts(&self) -> bool {
        self.state.may_serve_hosts()
    }

    pub fn handle_unexpected_data(&mut self, now: Time) {
        // A switch that was deaf while we listened would not hear of us for `edge_hello`.
        if self.state == LinkState::Edge && std::mem::take(&mut self.owes_hello) {
            self.next_hello = now;
        }
        if let Some(usual_end) = self.usual_end.take() {
            self.until = Some(usual_end.max(now + LISTEN_HELLO));
        }
        if self.state == LinkState::Silent
            && self.role == Role::Auto
            && now - *self.unexpected_since.get_or_insert(now) >= TAKEOVER_TIME
        {
            self.enter(LinkState::Edge, None);
        }
    }

    /// Sends a hello now.
    pub fn greet(&mut self, now: Time, config: &Config) {
        let is_pairing = matches!(self.state, LinkState::Greeting | LinkState::Joining);
        if is_pairing || self.refused.is_on_link(now) {
            self.actions.push(Action::Hello { direct: true });
        }
        self.actions.push(Action::Hello { direct: false });
        self.next_hello = now + self.next_interval(now, config);
    }

    fn next_interval(&self, now: Time, config: &Config) -> Duration {
        self.refused.shorten(now, self.interval(config), config)
    }

    fn serve_hosts(&mut self) {
        match self.verdict {
            Verdict::Forward => self.enter(LinkState::Edge, None),
            Verdict::StandBy => self.enter(LinkState::Standby, None),
            Verdict::Pending => self.until = None,
        }
    }

    fn begin(&mut self, now: Time) {
        self.trial = None;
        match self.role {
            Role::Core => self.enter(LinkState::Silent, None),
            Role::Auto if now < self.expects_neighbour_until => {
                self.enter(LinkState::Listening, Some(now + LISTEN_TIME_AFTER_FLAP));
                self.usual_end = Some(now + LISTEN_TIME);
            }
            _ => self.enter(LinkState::Listening, Some(now + LISTEN_TIME)),
        }
    }

    fn new_session(&mut self) {
        self.end.session = self.end.session.wrapping_add(1).max(1);
    }

    fn enter(&mut self, state: LinkState, until: Option<Time>) {
        (self.until, self.usual_end, self.sent) = (until, None, None);
        if matches!(state, LinkState::Down | LinkState::Silent) {
            self.neighbour = None;
        }
        if state == LinkState::Down || state.may_serve_hosts() {
            self.trial = None;
        }
        if std::mem::replace(&mut self.state, state) != state {
            self.unexpected_since = None;
            self.owes_hello = self.role == Role::Auto;
            self.actions.push(Action::Enter(state));
        }
    }
}
