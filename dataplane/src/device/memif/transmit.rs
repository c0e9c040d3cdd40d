//! Writes frames to a ring.

use std::os::fd::AsFd;
use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;

use super::interrupt;
use super::regions::with_wide_copies;
use super::ring::{Descriptor, Ring, Role, WRITE_AHEAD};
use super::session::{RingEnd, Session};
use crate::Buffer;

/// The most buffers for one frame: enough for the longest in buffers of 64 bytes.
const MAX_CHAIN: usize = 256;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Written {
    /// From the front. The others found the ring full.
    pub taken: usize,
    /// Of those, the ones that the peer's buffers were unsound or too small for.
    pub lost: u64,
}

/// Copies as many frames as there is room for, and tells the peer.
#[inline(always)]
pub(super) fn write<B: Buffer>(session: &Session, own: &RingEnd, frames: &[B]) -> Written {
    let Some(ring) = Ring::at(&session.regions, &own.place) else {
        return Written::default();
    };
    let first = own.next.load(Relaxed);
    let mut writer = Writer {
        session,
        ring,
        next: first,
        end: own.end.load(Relaxed),
    };
    // The peer writes its index often, so reading it is a cache miss.
    match usize::from(writer.room()) < frames.len() {
        true => writer.look_for_room(),
        false => ring.prefetch_flags(),
    }
    let taken = match session.role {
        Role::Server => writer.write_plain(frames, Descriptor::len),
        Role::Client => {
            let size = session.send_size;
            writer.write_plain(frames, move |_| size)
        }
    };
    let mut written = Written { taken, lost: 0 };
    if taken < frames.len() && writer.room() > 0 {
        (writer, written) = writer.write_rest(frames, taken);
    }
    own.end.store(writer.end, Relaxed);
    if writer.next != first {
        own.next.store(writer.next, Relaxed);
        ring.move_index(session.role, writer.next);
        if let Some(event) = own.interrupt.as_ref().filter(|_| ring.wants_interrupts()) {
            interrupt::signal(event.as_fd());
        }
    }
    written
}

#[derive(Clone, Copy)]
struct Writer<'a> {
    session: &'a Session,
    ring: Ring<'a>,
    next: u16,
    end: u16,
}

enum Outcome {
    Sent,
    Lost,
    Full,
}

impl Writer<'_> {
    #[inline(always)]
    fn room(&self) -> u16 {
        self.end.wrapping_sub(self.next)
    }

    /// An index that offers more than the ring holds offers nothing.
    #[inline(always)]
    fn look_for_room(&mut self) {
        let index = self.ring.peers_index(self.session.role);
        self.end = match self.session.role {
            Role::Server => index,
            Role::Client => index.wrapping_add(self.ring.size()),
        };
        if self.room() > self.ring.size() {
            self.end = self.next;
        }
    }

    /// Writes frames for as long as each fits one sound buffer, and returns how many.
    #[inline(always)]
    fn write_plain<B: Buffer>(
        &mut self,
        frames: &[B],
        size_of: impl Fn(Descriptor) -> u32,
    ) -> usize {
        let (ring, room) = (self.ring, usize::from(self.room()));
        let frames = &frames[..frames.len().min(room)];
        ring.prefetch_first::<true>(self.next, frames.len() as u16);
        // Fetching runs on into the next burst's slots, but never into the peer's.
        let (early, late) =
            frames.split_at(frames.len().min(room.saturating_sub(WRITE_AHEAD.into())));
        let first = self.next;
        let done = with_wide_copies(
            #[inline(always)]
            move || match write_each::<true, B>(ring, first, early, &size_of) {
                done if done < early.len() => done,
                done => {
                    done + write_each::<false, B>(
                        ring,
                        first.wrapping_add(done as u16),
                        late,
                        &size_of,
                    )
                }
            },
        );
        self.next = self.next.wrapping_add(done as u16);
        done
    }

    #[inline(never)]
    fn write_rest<B: Buffer>(mut self, frames: &[B], taken: usize) -> (Self, Written) {
        let mut written = Written { taken, lost: 0 };
        self.look_for_room();
        for frame in &frames[taken..] {
            match self.write_any(frame.bytes()) {
                Outcome::Sent => {}
                Outcome::Lost => written.lost += 1,
                Outcome::Full => break,
            }
            written.taken += 1;
        }
        (self, written)
    }

    /// No descriptor changes until the whole frame has found room, since each holds its buffer's size.
    fn write_any(&mut self, mut rest: &[u8]) -> Outcome {
        let mut chain = ArrayVec::<Descriptor, MAX_CHAIN>::new();
        let outcome = loop {
            if chain.len() == MAX_CHAIN.min(self.ring.size().into()) {
                return Outcome::Lost;
            }
            if chain.len() == self.room().into() {
                return Outcome::Full;
            }
            let offered = (self.ring).descriptor(self.next.wrapping_add(chain.len() as u16));
            let size = match self.session.role {
                Role::Server => offered.len(),
                Role::Client => self.session.send_size,
            };
            let part;
            (part, rest) = rest.split_at(rest.len().min(size as usize));
            chain.push(offered.holding(part.len() as u32, !rest.is_empty()));
            let buffer = self.ring.buffer(offered, size).filter(|_| size > 0);
            if buffer.and_then(|buffer| buffer.write(part)).is_none() {
                // They go back empty, or the ring would stop here for good.
                chain.iter_mut().for_each(|it| *it = it.holding(0, false));
                break Outcome::Lost;
            }
            if rest.is_empty() {
                break Outcome::Sent;
            }
        };
        for descriptor in &chain {
            self.ring.update(self.next, *descriptor);
            self.next = self.next.wrapping_add(1);
        }
        outcome
    }
}

#[inline(always)]
fn write_each<const PREFETCH: bool, B: Buffer>(
    ring: Ring,
    first: u16,
    frames: &[B],
    size_of: impl Fn(Descriptor) -> u32,
) -> usize {
    for (done, frame) in frames.iter().enumerate() {
        let index = first.wrapping_add(done as u16);
        if PREFETCH {
            ring.prefetch_after::<true>(index);
        }
        let (bytes, offered) = (frame.bytes(), ring.descriptor(index));
        let Some(buffer) = ring.buffer(offered, size_of(offered)) else {
            return done;
        };
        if bytes.len() > buffer.len() {
            return done;
        }
        let filled = offered.holding(bytes.len() as u32, false);
        if filled != offered {
            ring.update(index, filled);
        }
        buffer.write(bytes);
    }
    frames.len()
}
