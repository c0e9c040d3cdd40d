//! The server's side of a handshake: checks what a client says, and gathers a session.

use std::os::fd::{AsFd, OwnedFd};
use std::sync::Arc;

use super::message::{
    ETHERNET, Hello, Init, MAX_LOG2_SLOTS, MAX_RINGS, Message, RingPlace, SECRET, Secret, VERSION,
    text_of,
};
use super::regions::{MAX_REGIONS, Regions};
use super::ring::Role;
use super::session::{RingEnd, Session};
use super::thread::Waker;

pub(super) const UNEXPECTED: &str = "a message came out of turn";

/// It is said before the client names a port, so it cannot depend on one.
pub(super) const HELLO: Message = Message::Hello(Hello {
    min_version: VERSION,
    max_version: VERSION,
    last_region: MAX_REGIONS as u16 - 1,
    last_to_client: MAX_RINGS - 1,
    last_to_server: MAX_RINGS - 1,
    max_log2_slots: MAX_LOG2_SLOTS,
});

pub(super) struct Accepting {
    session: Box<Session>,
    /// Rings to the client beyond so many stay unused.
    transmitters: usize,
    rings_to_client: usize,
}

impl Accepting {
    pub fn new(
        init: &Init,
        secret: &Secret,
        transmitters: usize,
        waker: Arc<Waker>,
    ) -> Result<Self, &'static str> {
        if init.version != VERSION {
            return Err("the client does not speak memif 2.0");
        }
        if init.mode != ETHERNET {
            return Err("the client is not in Ethernet mode");
        }
        if secret[0] != 0 && !is_same(secret, text_of(&init.secret)) {
            return Err("the secret is wrong or missing");
        }
        let session = Box::new(Session {
            role: Role::Server,
            send_size: 0,
            receive_size: 0,
            regions: Regions::new(waker),
            inbound: Vec::new(),
            outbound: Vec::new(),
        });
        Ok(Self {
            session,
            transmitters,
            rings_to_client: 0,
        })
    }

    /// Takes a region or a ring.
    pub fn add(&mut self, message: &Message, file: Option<OwnedFd>) -> Result<(), &'static str> {
        let regions = &mut self.session.regions;
        match (message, file) {
            (Message::AddRegion { index, size }, Some(file)) => {
                match usize::from(*index) == regions.count() {
                    true => regions.add(file.as_fd(), *size),
                    false => Err("regions are not numbered in order"),
                }
            }
            (Message::AddRing(place), Some(file)) => self.add_ring(*place, file),
            (Message::AddRegion { .. } | Message::AddRing(_), None) => {
                Err("a region or a ring came without its file")
            }
            _ => Err(UNEXPECTED),
        }
    }

    fn add_ring(&mut self, place: RingPlace, interrupt: OwnedFd) -> Result<(), &'static str> {
        let Session {
            inbound, outbound, ..
        } = &mut *self.session;
        let count = match place.is_to_server {
            true => inbound.len(),
            false => self.rings_to_client,
        };
        if usize::from(place.index) != count || place.index >= MAX_RINGS {
            return Err("rings are too many, or not numbered in order");
        }
        if place.private_header != 0 {
            return Err("a ring has private headers");
        }
        if place.is_to_server {
            inbound.push(RingEnd::new(place, None));
            return Ok(());
        }
        self.rings_to_client += 1;
        if count < self.transmitters {
            outbound.push(RingEnd::new(place, Some(interrupt)));
        }
        Ok(())
    }

    pub fn finish(self) -> Result<Session, &'static str> {
        self.session.start_rings()?;
        Ok(*self.session)
    }
}

/// Takes as long wherever they differ.
fn is_same(secret: &Secret, given: &[u8]) -> bool {
    let difference = |at: usize| secret[at] ^ given.get(at).unwrap_or(&0);
    (0..SECRET).fold(0, |all, at| std::hint::black_box(all | difference(at))) == 0
}
