//! Reads frames from a ring.

use std::sync::atomic::Ordering::Relaxed;

use super::ring::{Descriptor, READ_AHEAD, Ring, Role};
use super::session::{RingEnd, Session};
use crate::BURST;
use crate::counters::DropReason;

/// A frame that was taken from the ring and dropped.
#[derive(Debug, PartialEq, Eq)]
pub(super) struct Lost {
    pub reason: DropReason,
    pub bytes: u64,
}

const BAD: Lost = Lost {
    reason: DropReason::BadDescriptor,
    bytes: 0,
};

/// One burst's view of a ring.
#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    session: &'a Session,
    own: &'a RingEnd,
    ring: Ring<'a>,
    next: u16,
    end: u16,
}

impl<'a> Reader<'a> {
    /// `None` if nothing waits.
    #[inline(always)]
    pub fn open(session: &'a Session, own: &'a RingEnd) -> Option<Self> {
        let ring = Ring::at(&session.regions, &own.place)?;
        let (next, mut end) = (own.next.load(Relaxed), own.end.load(Relaxed));
        // The peer writes its index often, so reading it is a cache miss.
        if usize::from(end.wrapping_sub(next)) < BURST {
            end = ring.peers_index(session.role);
        }
        let reader = Self {
            session,
            own,
            ring,
            next,
            end,
        };
        ring.prefetch_first::<false>(next, reader.waiting());
        (end != next).then_some(reader)
    }

    /// In slots.
    #[inline(always)]
    pub fn waiting(&self) -> u16 {
        self.end.wrapping_sub(self.next)
    }

    /// Skips all that waits if the peer claims more than the ring holds, as DPDK 22.11 can when a
    /// chain fills it. Nobody can tell how many frames those were.
    #[inline(always)]
    pub fn skip_overrun(&mut self) -> Option<Lost> {
        (self.waiting() > self.ring.size()).then(|| {
            self.next = self.end;
            BAD
        })
    }

    /// Copies the next frame, if it is in one sound buffer and fits. Something must be waiting.
    #[inline(always)]
    pub fn read_plain(&mut self, room: &mut [u8]) -> Option<usize> {
        if self.waiting() > READ_AHEAD {
            self.ring.prefetch_after::<false>(self.next);
        }
        let descriptor = self.ring.descriptor(self.next);
        if descriptor.continues() {
            return None;
        }
        let bytes = self.ring.buffer(descriptor, descriptor.len())?;
        bytes.read(room)?;
        self.next = self.next.wrapping_add(1);
        Some(bytes.len())
    }

    /// Takes the next frame, whatever it is. Peers publish only whole chains.
    pub fn read_any(&mut self, room: &mut [u8]) -> Result<usize, Lost> {
        let (mut len, mut is_sound) = (0, true);
        while self.waiting() > 0 {
            let (index, descriptor) = (self.next, self.ring.descriptor(self.next));
            self.next = index.wrapping_add(1);
            match self.ring.buffer(descriptor, descriptor.len()) {
                Some(bytes) => {
                    // What does not fit shows in the length.
                    room.get_mut(len..).and_then(|rest| bytes.read(rest));
                    len += bytes.len();
                }
                None => is_sound = false,
            }
            if descriptor.continues() {
                // DPDK before 26.03 leaves the flag for the slot's next frame.
                (self.ring).update(index, descriptor.holding(descriptor.len(), false));
            } else if !is_sound {
                break;
            } else if len > room.len() {
                let (reason, bytes) = (DropReason::Oversize, len as u64);
                return Err(Lost { reason, bytes });
            } else {
                return Ok(len);
            }
        }
        Err(BAD)
    }

    /// Gives the slots that were read back to the peer.
    #[inline(always)]
    pub fn close(self) {
        let (ring, first) = (self.ring, self.own.next.load(Relaxed));
        self.own.next.store(self.next, Relaxed);
        self.own.end.store(self.end, Relaxed);
        match self.session.role {
            Role::Server => ring.move_index(Role::Server, self.next),
            Role::Client => {
                let empty = Descriptor::new(0, 0, self.session.receive_size, false);
                for taken in 0..self.next.wrapping_sub(first).min(ring.size()) {
                    ring.update(first.wrapping_add(taken), empty);
                }
                ring.move_index(Role::Client, self.next.wrapping_add(ring.size()));
            }
        }
    }
}
