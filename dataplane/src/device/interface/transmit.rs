//! Sends bursts through one worker's own socket.
//!
//! The socket bypasses the queueing discipline and has no ring, so each frame either reaches the
//! driver during the call or fails: none waits out an outage, and a dead link shows at once.

use std::sync::Arc;
use std::sync::atomic::Ordering;

use dpdk_ffi::{Mbuf, free_bulk};

use super::Interface;
use crate::device::backoff::Backoff;
use crate::{Burst, Refusal};

pub(crate) struct InterfaceTransmitter {
    interface: Arc<Interface>,
    worker: usize,
    /// Asking for the carrier takes a kernel lock, too dear for each burst of an overloaded port.
    carrier_checks: Backoff,
}

impl InterfaceTransmitter {
    pub(super) fn new(interface: Arc<Interface>, worker: usize) -> Self {
        Self {
            interface,
            worker,
            carrier_checks: Backoff::default(),
        }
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
