//! One connection's bytes as messages, without I/O or a clock. A switch and a controller both use it.
//!
//! It negotiates the version, answers and sends echoes, and bounds what is held in each direction.
//! A peer that does not read its replies is not read from, so that TCP slows it down.

use std::collections::VecDeque;
use std::time::Duration;

use swerve_dataplane::Time;

use super::wire::{self, Failure, Kind, MAX_MESSAGE_BYTES, Message};

/// With this much unsent, requests wait and Packet-Ins are dropped.
const CONGESTED_BYTES: usize = 256 << 10;
/// With this much unsent the connection is closed, since what is left may not be dropped silently.
const MAX_UNSENT_BYTES: usize = 16 << 20;

/// Why a session is over.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum Ending {
    #[error("the peer closed the connection")]
    HungUp,
    #[error("the peer does not answer")]
    Silent,
    #[error("the peer does not speak OpenFlow 1.3, or expects TLS")]
    Incompatible,
    #[error("the peer sent a message that is shorter than a header")]
    Garbled,
    #[error("the peer reads too slowly")]
    Slow,
    #[error("the peer has connected again")]
    Replaced,
}

pub(crate) struct Session {
    inbox: VecDeque<u8>,
    outbox: VecDeque<u8>,
    negotiated: bool,
    input_ended: bool,
    ending: Option<Ending>,
    /// The silence after which an echo is sent. Twice as much ends the session.
    probe: Duration,
    heard: Time,
    probing: bool,
}

impl Session {
    pub fn new(now: Time, probe: Duration) -> Self {
        Self {
            inbox: VecDeque::new(),
            outbox: wire::hello().into(),
            negotiated: false,
            input_ended: false,
            ending: None,
            probe,
            heard: now,
            probing: false,
        }
    }

    pub fn was_negotiated(&self) -> bool {
        self.negotiated
    }

    pub fn is_open(&self) -> bool {
        self.negotiated && self.ending.is_none()
    }

    pub fn is_congested(&self) -> bool {
        self.outbox.len() >= CONGESTED_BYTES
    }

    pub fn wants_input(&self) -> bool {
        self.inbox.len() < MAX_MESSAGE_BYTES && !self.input_ended && self.ending.is_none()
    }

    /// Takes bytes from the peer. None at all say that it has stopped sending.
    pub fn handle_input(&mut self, now: Time, bytes: &[u8]) {
        self.input_ended |= bytes.is_empty();
        self.inbox.extend(bytes);
        // A Hello that comes a byte at a time must not hold a connection for ever.
        if self.negotiated {
            self.hear(now);
        }
    }

    /// The next message that is not the session's own business.
    pub fn poll_message(&mut self, now: Time) -> Option<Message> {
        while self.ending.is_none() && !self.is_congested() {
            let message = self.take_message()?;
            match message.kind() {
                Some(Kind::Hello) if !self.negotiated && message.offers_our_version() => {
                    self.negotiated = true;
                    self.hear(now);
                }
                _ if !self.negotiated => {
                    self.send(message.hello_failed());
                    self.ending = Some(Ending::Incompatible);
                }
                // An error is never answered, or two peers could do so for ever.
                Some(Kind::Error) => return Some(message),
                _ if message.version() != wire::VERSION => {
                    self.send(message.error(Failure::BadVersion));
                }
                Some(Kind::EchoRequest) => self.send(message.echo_reply()),
                Some(Kind::Hello | Kind::EchoReply) => {}
                _ => return Some(message),
            }
        }
        None
    }

    pub fn send(&mut self, message: Vec<u8>) {
        if self.outbox.len() + message.len() > MAX_UNSENT_BYTES {
            self.abort(Ending::Slow);
        } else if self.ending.is_none() {
            self.outbox.extend(&message);
        }
    }

    /// Ends the session without sending what is left.
    pub fn abort(&mut self, ending: Ending) {
        self.ending.get_or_insert(ending);
        self.outbox = VecDeque::new();
    }

    /// The next bytes to write.
    pub fn output(&self) -> &[u8] {
        self.outbox.as_slices().0
    }

    pub fn handle_written(&mut self, now: Time, count: usize) {
        // A peer that is working through a long reply is alive, though it is not being read.
        if self.is_congested() && count > 0 {
            self.hear(now);
        }
        self.outbox.drain(..count);
        if self.outbox.is_empty() {
            self.outbox.shrink_to(CONGESTED_BYTES);
        }
    }

    /// It may be called early.
    pub fn handle_timeout(&mut self, now: Time) {
        if now < self.next_deadline() {
            return;
        }
        if self.probing {
            return self.abort(Ending::Silent);
        }
        // The peer has a whole period to answer, even if this end was held up.
        (self.probing, self.heard) = (true, now);
        if self.negotiated {
            self.send(wire::empty(Kind::EchoRequest, 0));
        }
    }

    pub fn next_deadline(&self) -> Time {
        self.heard + self.probe
    }

    /// Why the connection should be closed now, if it should.
    pub fn finished(&self) -> Option<Ending> {
        self.ending.filter(|_| self.outbox.is_empty())
    }

    fn hear(&mut self, now: Time) {
        (self.heard, self.probing) = (now, false);
    }

    fn take_message(&mut self) -> Option<Message> {
        match Message::first_of(self.inbox.make_contiguous()) {
            Ok(Some(message)) => {
                self.inbox.drain(..message.bytes().len());
                return Some(message);
            }
            Ok(None) if self.input_ended => self.ending = Some(Ending::HungUp),
            Ok(None) => {}
            Err(header) => {
                self.send(header.error(Failure::BadLength));
                self.ending = Some(Ending::Garbled);
            }
        }
        None
    }
}
