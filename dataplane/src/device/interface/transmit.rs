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
            let error = match socket.send(index, frames[next..].iter().map(Mbuf::bytes)) {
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
