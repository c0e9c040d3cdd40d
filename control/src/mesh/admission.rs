//! The check that every control frame from a port passes first, if the switch has keys.

use swerve_dataplane::feature::mesh::SealCheck;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{PortId, Time};

use super::auth::{Keys, Refusal, Seal};
use super::link::dead_time;
use super::mismatch::KeyFault;
use super::wire::{Challenge, Hello, Message, Plain};
use super::{Config, Mesh, Role};

/// What is known of a frame that has been let in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Sealing {
    Unsealed,
    /// It has a seal, which has not been checked or has failed.
    Unproven,
    Authentic,
}

impl Mesh {
    pub fn set_keys(&mut self, now: Time, keys: Keys) {
        let check = keys.are_required().then(|| {
            let keys = keys.clone();
            Box::new(move |frame: &[u8]| keys.have_sealed(frame)) as SealCheck
        });
        self.context.bridge.features.mesh.farewells.require(check);
        self.context.sender.auth.set_keys(keys);
        for port in PortId::all(self.links.len()) {
            self.greet(now, port);
        }
    }

    /// The frame's payload without its seal, unless the frame is refused or has been dealt with.
    pub(super) fn admit<'a>(
        &mut self,
        now: Time,
        port: PortId,
        header: &Header,
        frame: &'a [u8],
    ) -> Option<(&'a [u8], Sealing)> {
        let (bare, seal) = Seal::split(frame);
        let payload = &bare[header.size()..];
        let unchecked = (
            payload,
            seal.map_or(Sealing::Unsealed, |_| Sealing::Unproven),
        );
        let auth = &mut self.context.sender.auth;
        if !auth.keys().is_on() {
            return Some(unchecked);
        }
        let Err(refusal) = auth.check(now, port, frame) else {
            return Some((payload, Sealing::Authentic));
        };
        let message = Message::parse(payload);
        if let Refusal::Unconfirmed(seal) = refusal {
            if let Ok(message @ Message::Challenge(challenge)) = &message {
                self.context.status.received.add(message.kind(), 1);
                self.handle_challenge(now, port, header, *challenge, Some(seal));
                return None;
            }
            self.challenge(now, port, header, seal);
            // No challenge crosses a one-way link, which can make a loop all the same. A beacon's
            // own port checks its nonce, by a probe through the mesh, before it stands by.
            if let Ok(Message::Plain(Plain::Beacon(_))) = message {
                return Some(unchecked);
            }
        }
        if !self.context.sender.auth.keys().are_required() {
            return Some(unchecked);
        }
        self.context.status.ignored.refuse(refusal);
        if let Ok(Message::Hello(hello)) = message {
            self.refuse_hello(
                now,
                port,
                &hello,
                header.destination == header.source,
                refusal,
            );
        }
        None
    }

    /// A key has sealed it. `stranger` is that seal, if its sender has yet to be confirmed.
    pub(super) fn handle_challenge(
        &mut self,
        now: Time,
        port: PortId,
        header: &Header,
        challenge: Challenge,
        stranger: Option<Seal>,
    ) {
        let sender = &mut self.context.sender;
        match (challenge, stranger) {
            (Challenge::Request { index, nonce }, _)
                if sender.auth.may_respond(now, port, index) =>
            {
                let response = Message::Challenge(Challenge::Response { nonce });
                sender.answer(port, header, &response);
                if let Some(seal) = stranger {
                    self.challenge(now, port, header, seal);
                }
                // In place of the one that was refused.
                self.greet(now, port);
            }
            (Challenge::Response { nonce }, Some(seal)) => {
                sender.auth.confirm(now, port, seal, nonce)
            }
            _ => {}
        }
    }

    fn challenge(&mut self, now: Time, port: PortId, header: &Header, Seal { index, .. }: Seal) {
        let sender = &mut self.context.sender;
        if let Some(nonce) = sender.auth.challenge(now, port) {
            let request = Message::Challenge(Challenge::Request { index, nonce });
            sender.answer(port, header, &request);
        }
    }

    /// If a switch has sent it, the link must not serve as a host's at both ends.
    fn refuse_hello(&mut self, now: Time, port: PortId, hello: &Hello, direct: bool, why: Refusal) {
        let fault = match why {
            Refusal::Replayed => return,
            Refusal::Unsealed => Some(KeyFault::NoneThere),
            Refusal::WrongKey => Some(KeyFault::Another),
            Refusal::Unconfirmed(_) => None,
        };
        if let Some(fault) = fault
            && let Some(link) = self.links.get(port.index())
            && link.neighbour.is_none()
            && link.role != Role::Edge
            && !hello.edge_only
        {
            // A hello does not say how seldom an edge port sends it.
            let until = now + dead_time(*Config::HELLO_RANGE.end());
            self.terms[port.index()].note_keys(fault, until);
        }
        self.on_link(now, port, |link, config| {
            link.handle_refused_hello(now, hello, direct, fault, config);
        });
    }
}
