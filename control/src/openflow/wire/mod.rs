//! OpenFlow 1.3 (wire version 4) as bytes. Section numbers are those of specification 1.3.5.
//!
//! Decoding never panics: what is malformed or not supported becomes the [`Failure`] that the
//! specification names for it.

mod actions;
mod bytes;
pub(crate) mod controller;
mod failure;
#[cfg(feature = "fuzzing")]
pub mod fuzzing;
mod matching;
pub(super) mod multipart;
pub(super) mod reply;
mod request;
mod roles;
mod selection;

use strum::FromRepr;

pub(super) use bytes::{Reader, Writer};
pub(crate) use failure::{Decoded, Failure};
pub(super) use request::*;
pub(super) use roles::{Role, Subscriptions};

pub(super) const VERSION: u8 = 4;
pub(super) const HEADER_BYTES: usize = 8;
pub(super) const MAX_MESSAGE_BYTES: usize = u16::MAX as usize;
/// The switch keeps no frames for controllers, so this is the only buffer.
const NO_BUFFER: u32 = u32::MAX;
const ANY_GROUP: u32 = u32::MAX;
const VERSION_BITMAP: u16 = 1;

/// Port numbers (7.2.1).
pub(super) mod port {
    use swerve_dataplane::PortId;
    use swerve_dataplane::feature::openflow::Ingress;

    pub const IN_PORT: u32 = 0xffff_fff8;
    pub const TABLE: u32 = 0xffff_fff9;
    pub const NORMAL: u32 = 0xffff_fffa;
    pub const FLOOD: u32 = 0xffff_fffb;
    pub const ALL: u32 = 0xffff_fffc;
    pub const CONTROLLER: u32 = 0xffff_fffd;
    pub const LOCAL: u32 = 0xffff_fffe;
    pub const ANY: u32 = 0xffff_ffff;

    pub fn number(port: PortId) -> u32 {
        Ingress::Port(port).number()
    }

    /// The port that has this number, in a switch with enough of them.
    pub fn id(number: u32) -> Option<PortId> {
        PortId::new(number.checked_sub(1)? as usize)
    }
}

/// The types of message that are sent or understood here (7.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, FromRepr)]
#[repr(u8)]
pub(crate) enum Kind {
    Hello,
    Error,
    EchoRequest,
    EchoReply,
    Experimenter,
    FeaturesRequest,
    FeaturesReply,
    GetConfigRequest,
    GetConfigReply,
    SetConfig,
    PacketIn,
    FlowRemoved,
    PortStatus,
    PacketOut,
    FlowMod,
    GroupMod,
    PortMod,
    TableMod,
    MultipartRequest,
    MultipartReply,
    BarrierRequest,
    BarrierReply,
    QueueGetConfigRequest,
    QueueGetConfigReply,
    RoleRequest,
    RoleReply,
    GetAsyncRequest,
    GetAsyncReply,
    SetAsync,
    MeterMod,
}

/// One whole message, of any version.
pub(crate) struct Message(Vec<u8>);

impl Message {
    /// The message at the start of a stream, if all of it has come. A length that is less than a
    /// header leaves no way to find the next message, and gives the header as an error.
    pub fn first_of(stream: &[u8]) -> Result<Option<Self>, Self> {
        let Some(header) = stream.first_chunk::<HEADER_BYTES>() else {
            return Ok(None);
        };
        match usize::from(u16::from_be_bytes([header[2], header[3]])) {
            ..HEADER_BYTES => Err(Self(header.to_vec())),
            length => Ok(stream.get(..length).map(|bytes| Self(bytes.to_vec()))),
        }
    }

    pub fn bytes(&self) -> &[u8] {
        &self.0
    }

    pub fn version(&self) -> u8 {
        self.0[0]
    }

    pub fn kind(&self) -> Option<Kind> {
        Kind::from_repr(self.0[1])
    }

    pub fn xid(&self) -> u32 {
        u32::from_be_bytes([self.0[4], self.0[5], self.0[6], self.0[7]])
    }

    fn body(&self) -> Reader<'_> {
        Reader::new(&self.0[HEADER_BYTES..], Failure::BadLength)
    }

    /// Whether the sender of this Hello speaks version 1.3: by its bitmap if it has one, and
    /// otherwise by taking the lower of the two versions (6.3.3).
    pub fn offers_our_version(&self) -> bool {
        let mut elements = self.body();
        while let Ok((kind, mut element)) = elements.element() {
            if kind == VERSION_BITMAP {
                return element.u32().is_ok_and(|bits| bits & 1 << VERSION != 0);
            }
            let length = element.rest().len() + 4;
            if elements.skip(length.next_multiple_of(8) - length).is_err() {
                break;
            }
        }
        self.version() >= VERSION
    }

    pub fn echo_reply(&self) -> Vec<u8> {
        message(Kind::EchoReply, self.xid(), |out| {
            out.bytes(self.body().rest())
        })
    }

    /// The error that answers this message, which quotes it whole so that the quote can be decoded.
    pub fn error(&self, failure: Failure) -> Vec<u8> {
        let room = MAX_MESSAGE_BYTES - HEADER_BYTES - 4;
        error(self.xid(), failure, &self.0[..self.0.len().min(room)])
    }

    /// The error that ends a negotiation, in the peer's version if that is older.
    pub fn hello_failed(&self) -> Vec<u8> {
        let advice = b"begin with a Hello for OpenFlow 1.3 (ovs-ofctl -O OpenFlow13)";
        let mut refusal = error(self.xid(), Failure::HelloIncompatible, advice);
        refusal[0] = self.version().clamp(1, VERSION);
        refusal
    }
}

fn error(xid: u32, failure: Failure, data: &[u8]) -> Vec<u8> {
    message(Kind::Error, xid, |out| out.u32(failure as u32).bytes(data))
}

pub(super) fn hello() -> Vec<u8> {
    message(Kind::Hello, 0, |out| {
        out.element(VERSION_BITMAP, |out| out.u32(1 << VERSION))
    })
}

/// A message that is only a header.
pub(crate) fn empty(kind: Kind, xid: u32) -> Vec<u8> {
    message(kind, xid, |out| out)
}

/// The body must leave the whole within [`MAX_MESSAGE_BYTES`].
fn message(kind: Kind, xid: u32, body: impl FnOnce(&mut Writer) -> &mut Writer) -> Vec<u8> {
    Writer::build(|out| {
        let version_and_kind = u16::from_be_bytes([VERSION, kind as u8]);
        out.element(version_and_kind, |out| body(out.u32(xid)))
    })
}
