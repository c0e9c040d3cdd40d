//! Sending and capturing whole frames on an interface.

use std::io;
use std::os::fd::OwnedFd;
use std::time::{Duration, Instant};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::net::{self, AddressFamily, SendFlags, SocketFlags, SocketType, netdevice, sockopt};
use swerve_dataplane::MacAddress;

use super::error::{Context, LabError, PATIENCE, Result};
use super::{Namespace, sys};

const SOCKET_BUFFER: usize = 32 << 20;
const LARGEST_FRAME: usize = 65_536 + 18;

/// A packet socket. It captures what arrives, and not what leaves.
pub struct Tap {
    socket: OwnedFd,
    buffer: Vec<u8>,
}

/// A frame as it was on the wire, tags included.
pub struct Captured {
    pub bytes: Vec<u8>,
    /// When it arrived, since the Unix epoch.
    pub time: Duration,
}

impl Tap {
    pub fn open(namespace: &Namespace, interface: &str) -> Result<Self> {
        Self::bound(namespace, interface, true)
    }

    /// A tap that captures nothing.
    pub fn sender(namespace: &Namespace, interface: &str) -> Result<Self> {
        Self::bound(namespace, interface, false)
    }

    /// A sender whose frames begin with a virtio header, which leaves work for a NIC to do.
    pub fn offloading_sender(namespace: &Namespace, interface: &str) -> Result<Self> {
        let tap = Self::sender(namespace, interface)?;
        sys::expect_virtio_headers(&tap.socket).cannot("ask for virtio headers")?;
        Ok(tap)
    }

    fn bound(namespace: &Namespace, interface: &str, listen: bool) -> Result<Self> {
        let socket = namespace.enter(|| {
            let socket = net::socket_with(
                AddressFamily::PACKET,
                SocketType::RAW,
                SocketFlags::CLOEXEC,
                None,
            )?;
            // Only the machine's real root may pass the system's limit.
            sockopt::set_socket_recv_buffer_size_force(&socket, SOCKET_BUFFER)
                .or_else(|_| sockopt::set_socket_recv_buffer_size(&socket, SOCKET_BUFFER))?;
            sys::bind_packet(
                &socket,
                netdevice::name_to_index(&socket, interface)?,
                listen,
            )?;
            Ok(socket)
        })?;
        Ok(Self {
            socket,
            buffer: vec![0; LARGEST_FRAME],
        })
    }

    /// Sends the bytes as they are, unpadded. As on a real wire, a frame may be lost unnoticed.
    pub fn send(&self, frame: &[u8]) -> Result<()> {
        match net::send(&self.socket, frame, SendFlags::empty()) {
            Ok(_) | Err(Errno::NOBUFS) => Ok(()),
            Err(error) => Err(error).cannot(format_args!("send a frame of {} bytes", frame.len())),
        }
    }

    /// The next frame, or `None` if there is none within `timeout`.
    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Captured>> {
        let timeout = Timespec::try_from(timeout).cannot("wait so long")?;
        let mut waiting = [PollFd::new(&self.socket, PollFlags::IN)];
        rustix::io::retry_on_intr(|| poll(&mut waiting, Some(&timeout)))
            .cannot("wait for a frame")?;
        let received = match sys::receive_packet(&self.socket, &mut self.buffer) {
            Err(error) if error.kind() == io::ErrorKind::WouldBlock => return Ok(None),
            outcome => outcome.cannot("capture a frame")?,
        };
        let mut bytes = self.buffer[..received.length].to_vec();
        if let Some(tag) = received.tag {
            bytes.splice(12..12, tag);
        }
        Ok(Some(Captured {
            bytes,
            time: received.time,
        }))
    }

    /// Waits for a frame that `is_last` accepts, and returns the frames up to and including it.
    pub fn receive_until(
        &mut self,
        mut is_last: impl FnMut(&[u8]) -> bool,
    ) -> Result<Vec<Vec<u8>>> {
        let deadline = Instant::now() + PATIENCE;
        let mut frames = Vec::new();
        while let Some(left) = deadline.checked_duration_since(Instant::now()) {
            let Some(frame) = self.receive(left)? else {
                continue;
            };
            let done = is_last(&frame.bytes);
            frames.push(frame.bytes);
            if done {
                return self.check_complete().map(|()| frames);
            }
        }
        Err(LabError(format!(
            "waited {PATIENCE:?} in vain for a frame; {} others came",
            frames.len()
        )))
    }

    /// Fails if the capture itself has lost frames, which would be blamed on the network.
    pub(crate) fn check_complete(&self) -> Result<()> {
        match sys::packets_missed(&self.socket).cannot("read a capture's counters")? {
            0 => Ok(()),
            missed => Err(LabError(format!(
                "a host was too slow to capture {missed} frames; use a lower rate"
            ))),
        }
    }
}

/// An Ethernet frame. For a tagged one, give the TPID as the type and begin the payload with the
/// rest of the tag.
pub fn frame(to: MacAddress, from: MacAddress, ether_type: u16, payload: &[u8]) -> Vec<u8> {
    [&to.0[..], &from.0, &ether_type.to_be_bytes(), payload].concat()
}
