//! Seals control frames, and checks that they are authentic and new, after Babel's RFC 8967.
//!
//! Each port numbers its frames under an index that is never used again. A receiver believes an
//! index once its port has answered a challenge on that very link, and from then on takes each later
//! number once. So no clock is trusted, and nothing is kept through a restart.

mod keys;
mod seal;
mod window;

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_dataplane::{Limiter, PortId, Time};

pub use keys::Keys;
pub use seal::{SEAL_LEN, Seal};
use window::Window;

/// The senders that one port remembers. It hears several only through a plain switch.
const MAX_PEERS: usize = 16;
/// A sender that has been silent for longer than any hello interval is challenged again.
const PEER_MEMORY: Duration = Duration::from_secs(40);
/// A challenge is repeated for this long, and may be answered for twice as long.
const CHALLENGE_TIME: Duration = Duration::from_secs(1);
/// The most challenges a second from one port, and the most responses.
const CHALLENGE_RATE: u32 = 200;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal {
    Unsealed,
    WrongKey,
    /// Seen before, too far behind, or this port's own.
    Replayed,
    /// The seal is sound, and its sender has yet to answer a challenge here.
    Unconfirmed(Seal),
}

struct Peer {
    index: u64,
    window: Window,
    heard: Time,
}

/// One port's part.
struct Channel {
    last_sent: Seal,
    peers: Vec<Peer>,
    /// The nonce, and when it was made. It goes with any peer, whose response could be replayed.
    challenge: Option<(u64, Time)>,
    challenges: Limiter,
    responses: Limiter,
}

pub struct Auth {
    keys: Keys,
    channels: BTreeMap<PortId, Channel>,
    /// Indices and nonces must never repeat. They need not be secret.
    random: fastrand::Rng,
}

impl Auth {
    /// `seed` is different at each start.
    pub fn new(seed: u64) -> Self {
        Self {
            keys: Keys::default(),
            channels: BTreeMap::new(),
            random: fastrand::Rng::with_seed(seed).fork(),
        }
    }

    pub fn keys(&self) -> &Keys {
        &self.keys
    }

    pub fn set_keys(&mut self, keys: Keys) {
        // Frames that pass unchecked meanwhile would later seem new.
        if !keys.is_on() {
            self.channels.clear();
        }
        self.keys = keys;
    }

    /// Does nothing without keys. Frames must leave in about the order of their sealing.
    pub fn seal(&mut self, port: PortId, frame: &mut Vec<u8>) {
        if self.keys.is_on() {
            let last = &mut self.channel(port).last_sent;
            last.counter += 1;
            { *last }.append(&self.keys.keys[0], frame);
        }
    }

    /// Whether a key has sealed the frame, and it is new.
    pub fn check(&mut self, now: Time, port: PortId, frame: &[u8]) -> Result<(), Refusal> {
        let seal = Seal::split(frame).1.ok_or(Refusal::Unsealed)?;
        if !self.keys.have_sealed(frame) {
            return Err(Refusal::WrongKey);
        }
        if self.is_own(port, seal.index) {
            return Err(Refusal::Replayed);
        }
        let peer = self.channel(port).peer(now, seal.index);
        let peer = peer.ok_or(Refusal::Unconfirmed(seal))?;
        if !peer.window.admit(seal.counter) {
            return Err(Refusal::Replayed);
        }
        peer.heard = now;
        Ok(())
    }

    /// The nonce for a challenge, unless the port has made too many.
    pub fn challenge(&mut self, now: Time, port: PortId) -> Option<u64> {
        let fresh = self.random.u64(..);
        let channel = self.channel(port);
        (channel.challenge).take_if(|(_, made)| now - *made >= CHALLENGE_TIME);
        let (nonce, _) = *channel.challenge.get_or_insert((fresh, now));
        (channel.challenges.allow(now, CHALLENGE_RATE)).then_some(nonce)
    }

    /// Whether the port should answer a challenge to `index`.
    pub fn may_respond(&mut self, now: Time, port: PortId, index: u64) -> bool {
        self.is_own(port, index) && self.channel(port).responses.allow(now, CHALLENGE_RATE)
    }

    /// Believes the sender's later frames, if its response is to our challenge. It is unconfirmed.
    pub fn confirm(&mut self, now: Time, port: PortId, seal: Seal, nonce: u64) {
        let channel = self.channel(port);
        let is_asked =
            |(asked, made): (u64, Time)| asked == nonce && now - made < 2 * CHALLENGE_TIME;
        if !channel.challenge.is_some_and(is_asked) {
            return;
        }
        if channel.peers.len() == MAX_PEERS {
            channel.peers.sort_by_key(|peer| peer.heard);
            channel.peers.remove(0);
            channel.challenge = None;
        }
        channel.peers.push(Peer {
            index: seal.index,
            window: Window::after(seal.counter),
            heard: now,
        });
    }

    /// A session has ended, and frames that it never delivered must not count in the next.
    pub fn forget_peers(&mut self, port: PortId) {
        if let Some(channel) = self.channels.get_mut(&port) {
            channel.peers.clear();
            channel.challenge = None;
        }
    }

    fn is_own(&mut self, port: PortId, index: u64) -> bool {
        self.channel(port).last_sent.index == index
    }

    fn channel(&mut self, port: PortId) -> &mut Channel {
        self.channels.entry(port).or_insert_with(|| Channel {
            last_sent: Seal {
                index: self.random.u64(..),
                counter: 0,
            },
            peers: Vec::new(),
            challenge: None,
            challenges: Limiter::default(),
            responses: Limiter::default(),
        })
    }
}

impl Channel {
    fn peer(&mut self, now: Time, index: u64) -> Option<&mut Peer> {
        let place = self.peers.iter().position(|peer| peer.index == index)?;
        if now - self.peers[place].heard > PEER_MEMORY {
            self.peers.swap_remove(place);
            self.challenge = None;
            return None;
        }
        Some(&mut self.peers[place])
    }
}
