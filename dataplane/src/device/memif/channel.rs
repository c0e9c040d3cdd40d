//! One connection of the control protocol. No call waits for the peer.

use std::io::{self, IoSlice, IoSliceMut};
use std::mem::MaybeUninit;
use std::os::fd::{BorrowedFd, OwnedFd};

use rustix::io::Errno;
use rustix::net::{
    AddressFamily, RecvAncillaryBuffer, RecvAncillaryMessage, RecvFlags, SendAncillaryBuffer,
    SendAncillaryMessage, SendFlags, SocketFlags, SocketType, recvmsg, sendmsg, socket_with,
};

use super::message::{MESSAGE, Message};

pub(super) const SOCKET_FLAGS: SocketFlags = SocketFlags::CLOEXEC.union(SocketFlags::NONBLOCK);

/// Why a connection ends.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum End {
    #[error("the peer has gone")]
    Closed,
    /// In the peer's own words.
    #[error("the peer said {0:?}")]
    Told(String),
    /// In ours, which the peer is told.
    #[error("{0}")]
    Refused(&'static str),
}

impl From<&'static str> for End {
    fn from(reason: &'static str) -> Self {
        Self::Refused(reason)
    }
}

pub(super) fn socket() -> io::Result<OwnedFd> {
    let (family, kind) = (AddressFamily::UNIX, SocketType::SEQPACKET);
    Ok(socket_with(family, kind, SOCKET_FLAGS, None)?)
}

pub(super) struct Channel(pub OwnedFd);

impl Channel {
    /// Fails too if the peer has left so many messages unread that there is no room.
    pub fn send(&self, message: &Message, file: Option<BorrowedFd>) -> Result<(), End> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = SendAncillaryBuffer::new(&mut space);
        if file.is_some() {
            control.push(SendAncillaryMessage::ScmRights(file.as_slice()));
        }
        let (bytes, flags) = (message.bytes(), SendFlags::NOSIGNAL | SendFlags::DONTWAIT);
        let sent = sendmsg(&self.0, &[IoSlice::new(&bytes)], &mut control, flags);
        sent.map(drop).map_err(|_| End::Closed)
    }

    /// The next message, if one has come, and the first file with it.
    pub fn receive(&self) -> Result<Option<(Message, Option<OwnedFd>)>, End> {
        let mut space = [MaybeUninit::uninit(); rustix::cmsg_space!(ScmRights(1))];
        let mut control = RecvAncillaryBuffer::new(&mut space);
        // One more, to tell a message that is too long.
        let mut bytes = [0; MESSAGE + 1];
        let flags = RecvFlags::CMSG_CLOEXEC | RecvFlags::DONTWAIT;
        let room = &mut [IoSliceMut::new(&mut bytes)];
        let len = match recvmsg(&self.0, room, &mut control, flags) {
            Ok(received) if received.bytes > 0 => received.bytes,
            Err(Errno::AGAIN | Errno::INTR) => return Ok(None),
            _ => return Err(End::Closed),
        };
        let file = control.drain().find_map(|item| match item {
            RecvAncillaryMessage::ScmRights(mut files) => files.next(),
            _ => None,
        });
        match Message::parse(&bytes[..len]).ok_or("a message is not memif's")? {
            Message::Disconnect(reason) => Err(End::Told(reason)),
            message => Ok(Some((message, file))),
        }
    }

    /// Tells the peer why, if it does not know.
    pub fn hang_up(&self, end: &End) {
        if let End::Refused(reason) = end {
            let _ = self.send(&Message::Disconnect((*reason).to_owned()), None);
        }
    }
}
