//! The client end of a memif link (protocol 2.0).
//!
//! The generator speaks memif itself, rather than through DPDK, to stay ahead of the switch: it
//! builds and checks frames in the shared memory, with no mbuf and no copy of the payload. Rings and
//! buffers have the default sizes of DPDK and VPP.

mod handshake;
mod ring;

use std::io;
use std::os::fd::OwnedFd;
use std::path::Path;

use ring::Ring;
pub use ring::SLOTS;

use crate::traffic::Head;

pub struct Link {
    outward: Ring,
    inward: Vec<Ring>,
    /// Closing it takes the link down.
    socket: Option<OwnedFd>,
}

impl Link {
    /// Connects to interface `id` of a server that transmits on `server_queues` queues.
    pub fn connect(path: &Path, id: u32, server_queues: u16) -> io::Result<Self> {
        let socket = handshake::open(path, id)?;
        let outward = Ring::new()?;
        let inward = (0..server_queues).map(|_| Ring::new());
        let mut inward = inward.collect::<io::Result<Vec<_>>>()?;
        handshake::offer(&socket, &outward, &inward)?;
        // The server zeroes the rings' indices as it connects, so buffers are lent only now.
        inward.iter_mut().for_each(Ring::lend_all);
        Ok(Self {
            outward,
            inward,
            socket: Some(socket),
        })
    }

    /// Frames that the switch has yet to take.
    #[inline]
    pub fn queued(&self) -> usize {
        self.outward.queued()
    }

    /// Sends up to `count` frames, as room allows, and says how many. `write` makes each one's
    /// head, and gives its length.
    #[inline]
    pub fn send(&mut self, count: usize, write: impl FnMut(&mut Head) -> usize) -> usize {
        self.outward.send(count, write)
    }

    pub fn send_whole(&mut self, frame: &[u8]) {
        self.outward.send_whole(frame);
    }

    /// Shows the head and length of every frame that has arrived.
    #[inline]
    pub fn receive(&mut self, mut each: impl FnMut(&Head, usize)) {
        for ring in &mut self.inward {
            ring.receive(&mut each);
        }
    }

    pub fn unplug(&mut self) {
        self.socket = None;
    }
}
