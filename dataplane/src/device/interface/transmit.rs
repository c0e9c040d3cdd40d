//! Sends bursts through one worker's own socket.
//!
//! The socket bypasses the queueing discipline and has no ring, so each frame either reaches the
//! driver during the call or fails: none waits out an outage, and a dead link shows at once.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use dpdk_ffi::{Mbuf, free_bulk};
use strum::EnumCount;

use super::Interface;
use crate::device::backoff::Backoff;
use crate::device::offload::virtio_header;
use crate::super_frame::Transport;
use crate::{Burst, Refusal, SuperFrame};

/// The most super-frames of one kind that are cut before the interface is tried with another.
const MOST_SKIPPED: u16 = 4096;

pub(crate) struct InterfaceTransmitter {
    interface: Arc<Interface>,
    worker: usize,
    /// Asking for the carrier takes a kernel lock, too dear for each burst of an overloaded port.
    carrier_checks: Backoff,
    /// For each transport, without a tag and with one. An interface may take only some of these.
    refusals: [[Refusals; 2]; Transport::COUNT],
    lengths: Lengths,
}

/// Tells a full queue from a veth whose peer has a smaller MTU. The kernel gives both one error.
#[derive(Default)]
struct Lengths {
    longest_sent: Option<usize>,
    /// Since the last frame that was sent, one has been refused whose length is known to pass.
    is_full: bool,
}

impl Lengths {
    fn note_sent(&mut self, lengths: impl Iterator<Item = usize>) {
        (self.longest_sent, self.is_full) = (self.longest_sent.max(lengths.max()), false);
    }

    fn is_too_long(&mut self, refused: usize) -> bool {
        self.is_full |= self.longest_sent.is_none_or(|longest| refused <= longest);
        !self.is_full
    }
}

/// Spaces out the tries with super-frames that keep being refused, each after a copy in vain.
#[derive(Clone, Copy, Default)]
struct Refusals {
    pause: u16,
    to_skip: u16,
}

impl Refusals {
    fn attempt(&mut self, send: impl FnOnce() -> bool) -> bool {
        if self.to_skip > 0 {
            self.to_skip -= 1;
            return false;
        }
        let is_sent = send();
        (self.to_skip, self.pause) = match is_sent {
            true => (0, 0),
            false => (self.pause, (2 * self.pause).clamp(1, MOST_SKIPPED)),
        };
        is_sent
    }
}

impl InterfaceTransmitter {
    pub(super) fn new(interface: Arc<Interface>, worker: usize) -> Self {
        Self {
            interface,
            worker,
            carrier_checks: Backoff::default(),
            refusals: Default::default(),
            lengths: Lengths::default(),
        }
    }

    /// False if the frame must be cut. If the link is down or full, its segments will find that out.
    pub fn transmit_whole(&mut self, frame: SuperFrame) -> bool {
        let interface = &*self.interface;
        let send = || {
            let (header, payload) = frame.parts();
            let parts = [&virtio_header(frame), &header[..], payload];
            let index = interface.index.load(Ordering::Relaxed);
            interface.senders[self.worker]
                .send_offloaded(index, parts)
                .is_ok()
        };
        let refusals = &mut self.refusals[frame.segmentation().transport as usize];
        interface.has_tso.load(Ordering::Relaxed)
            && refusals[usize::from(frame.header().tag.is_some())].attempt(send)
    }

    /// Leaves in `frames`, in order, those that were refused.
    pub fn transmit(&mut self, frames: &mut Burst<Mbuf>) -> Result<(), Refusal> {
        let socket = &self.interface.senders[self.worker];
        let index = self.interface.index.load(Ordering::Relaxed);
        let mut outcome = Ok(());
        // Frames before this one were refused one by one, and do not hold up the others.
        let mut next = 0;
        while next < frames.len() {
            let result = socket.send(index, frames[next..].iter().map(Mbuf::bytes));
            if let Ok(sent) = result {
                let sent = frames[next..next + sent].iter();
                self.lengths
                    .note_sent(sent.map(|frame| frame.bytes().len()));
            }
            let error = match result {
                Ok(sent) if sent == frames.len() => {
                    free_bulk(frames);
                    break;
                }
                Ok(sent) => {
                    frames.drain(next..next + sent);
                    continue;
                }
                Err(error) => error.raw_os_error(),
            };
            outcome = match error {
                Some(libc::EMSGSIZE) => outcome.and(Err(Refusal::TooLong)),
                Some(libc::ENETDOWN | libc::ENXIO | libc::ENODEV) => return Err(Refusal::LinkDown),
                Some(libc::EAGAIN) => return Err(Refusal::Full),
                // No carrier, a full ring, or a veth whose peer has a smaller MTU: all look alike.
                _ if self
                    .carrier_checks
                    .confirms(|| !socket.has_carrier(&self.interface.name)) =>
                {
                    return Err(Refusal::LinkDown);
                }
                _ if self.lengths.is_too_long(frames[next].bytes().len()) => {
                    outcome.and(Err(Refusal::TooLong))
                }
                _ => Err(Refusal::Full),
            };
            next += 1;
        }
        outcome
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_frame_is_too_long_only_if_none_like_it_has_passed_and_shorter_ones_do() {
        let mut lengths = Lengths::default();
        assert!(!lengths.is_too_long(8000));
        lengths.note_sent([60, 1514].into_iter());
        assert_eq!(
            [8000, 1514, 8000].map(|it| lengths.is_too_long(it)),
            [true, false, false]
        );
        lengths.note_sent([60].into_iter());
        assert!(lengths.is_too_long(1515));
    }

    #[test]
    fn refused_tries_grow_rare_and_one_success_ends_that() {
        let mut refusals = Refusals::default();
        let mut tries = Vec::new();
        for number in 0..20_000 {
            assert!(!refusals.attempt(|| {
                tries.push(number);
                false
            }));
        }
        assert_eq!(tries[..5], [0, 1, 3, 6, 11]);
        let longest = tries.windows(2).map(|pair| pair[1] - pair[0] - 1).max();
        assert_eq!(longest, Some(MOST_SKIPPED));

        assert!((0..=MOST_SKIPPED).any(|_| refusals.attempt(|| true)));
        assert!(!refusals.attempt(|| false));
        assert!(refusals.attempt(|| true));
    }
}
