//! What workers need of one connection: its memory, its rings, and how far each has come.

use std::os::fd::OwnedFd;
use std::sync::atomic::{AtomicBool, AtomicU16};

use super::bus_error::guarded;
use super::message::RingPlace;
use super::regions::Regions;
use super::ring::{Ring, Role};

/// Our end of one ring. One worker at a time uses it.
#[repr(align(64))]
pub(super) struct RingEnd {
    pub place: RingPlace,
    /// The next slot to read or to fill. The copy in the ring is only ever written.
    pub next: AtomicU16,
    /// The end of the slots that were ours when the peer's index was last read.
    pub end: AtomicU16,
    /// Of a ring that we send on.
    pub interrupt: Option<OwnedFd>,
    /// Used only where several queues must send on one ring.
    pub is_taken: AtomicBool,
}

impl RingEnd {
    pub fn new(place: RingPlace, interrupt: Option<OwnedFd>) -> Self {
        Self {
            place,
            next: AtomicU16::new(0),
            end: AtomicU16::new(0),
            interrupt,
            is_taken: AtomicBool::new(false),
        }
    }
}

pub(super) struct Session {
    pub role: Role,
    /// Of a client's buffers. A server reads each one's from its descriptor.
    pub send_size: u32,
    pub receive_size: u32,
    pub regions: Regions,
    pub inbound: Vec<RingEnd>,
    pub outbound: Vec<RingEnd>,
}

impl Session {
    /// Checks the rings, and sets our index of each to its start.
    pub fn start_rings(&self) -> Result<(), &'static str> {
        let start = |end: &RingEnd, is_inbound: bool| {
            let ring = Ring::at(&self.regions, &end.place);
            let ring = ring.ok_or("a ring is too large, misaligned or outside its region")?;
            if !ring.has_cookie() {
                return Err("a ring lacks its cookie");
            }
            if is_inbound {
                ring.decline_interrupts();
            }
            // DPDK's server clears the head while it connects, so buffers are offered only now.
            let offers = is_inbound && self.role == Role::Client;
            ring.move_index(self.role, if offers { ring.size() } else { 0 });
            Ok(())
        };
        guarded(&self.regions, || {
            self.inbound.iter().try_for_each(|end| start(end, true))?;
            self.outbound.iter().try_for_each(|end| start(end, false))
        })
    }
}
