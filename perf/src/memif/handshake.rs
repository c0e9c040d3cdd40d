//! The client's side of memif's control channel: 128-byte messages, each a 16-bit type and packed
//! fields in the machine's byte order. The server answers each one.

use std::io::{self, IoSlice};
use std::mem::MaybeUninit;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::path::Path;
use std::time::Duration;

use rustix::event::{EventfdFlags, eventfd};
use rustix::net::sockopt::{Timeout, set_socket_timeout};
use rustix::net::{
    AddressFamily, RecvFlags, SendAncillaryBuffer, SendAncillaryMessage, SendFlags, SocketAddrUnix,
    SocketFlags, SocketType, connect, recv, sendmsg, socket_with,
};

use super::ring::{Ring, SLOTS};
use crate::error::protocol_error;

const MESSAGE: usize = 128;
const VERSION: u16 = 0x0200;
const PATIENCE: Duration = Duration::from_secs(10);

#[derive(Clone, Copy, Debug)]
enum Kind {
    Ack = 1,
    Hello,
    Init,
    AddRegion,
    AddRing,
    Connect,
    Connected,
    Disconnect,
}

/// Connects and asks for interface `id`, which fails until the server has started that port.
pub fn open(path: &Path, id: u32) -> io::Result<OwnedFd> {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    let socket = socket_with(family, kind, SocketFlags::CLOEXEC, None)?;
    set_socket_timeout(&socket, Timeout::Recv, Some(PATIENCE))?;
    connect(&socket, &SocketAddrUnix::new(path)?)?;
    expect(&socket, Kind::Hello)?;
    // The zeros that follow mean Ethernet mode, no secret and no name.
    let fields: [&[u8]; 2] = [&VERSION.to_ne_bytes(), &id.to_ne_bytes()];
    send(&socket, Kind::Init, &fields, &[])?;
    expect(&socket, Kind::Ack)?;
    Ok(socket)
}

/// Shares the rings, each as a region of its own, and brings the link up.
pub fn offer(socket: &OwnedFd, outward: &Ring, inward: &[Ring]) -> io::Result<()> {
    let rings = (0u16..).zip(std::iter::once(outward).chain(inward));
    for (region, ring) in rings.clone() {
        let fields: [&[u8]; 2] = [&region.to_ne_bytes(), &(Ring::BYTES as u64).to_ne_bytes()];
        send(socket, Kind::AddRegion, &fields, &[ring.as_region(region)])?;
        expect(socket, Kind::Ack)?;
    }
    for (region, _) in rings {
        let (to_server, queue) = (u16::from(region == 0), region.saturating_sub(1));
        let fields: [&[u8]; 5] = [
            &to_server.to_ne_bytes(),
            &queue.to_ne_bytes(),
            &region.to_ne_bytes(),
            &0u32.to_ne_bytes(),
            &[SLOTS.ilog2() as u8],
        ];
        // Required, although both ends poll.
        let interrupt = eventfd(0, EventfdFlags::CLOEXEC | EventfdFlags::NONBLOCK)?;
        send(socket, Kind::AddRing, &fields, &[interrupt.as_fd()])?;
        expect(socket, Kind::Ack)?;
    }
    send(socket, Kind::Connect, &[b"swerve-bench"], &[])?;
    expect(socket, Kind::Connected)
}

fn send(socket: &OwnedFd, kind: Kind, fields: &[&[u8]], files: &[BorrowedFd]) -> io::Result<()> {
    let mut message = (kind as u16).to_ne_bytes().to_vec();
    message.extend(fields.concat());
    message.resize(MESSAGE, 0);
    let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
    let mut control = SendAncillaryBuffer::new(&mut space);
    if !files.is_empty() {
        control.push(SendAncillaryMessage::ScmRights(files));
    }
    let message = [IoSlice::new(&message)];
    sendmsg(socket, &message, &mut control, SendFlags::NOSIGNAL)?;
    Ok(())
}

fn expect(socket: &OwnedFd, wanted: Kind) -> io::Result<()> {
    let mut message = [0; MESSAGE];
    recv(socket, &mut message, RecvFlags::empty())?;
    match u16::from_ne_bytes([message[0], message[1]]) {
        kind if kind == wanted as u16 => Ok(()),
        kind if kind == Kind::Disconnect as u16 => {
            let reason = String::from_utf8_lossy(&message[6..]);
            let reason = reason.trim_end_matches('\0');
            Err(protocol_error(format!("refused with {reason:?}")))
        }
        kind => Err(protocol_error(format!(
            "message {kind} came instead of {wanted:?}"
        ))),
    }
}
