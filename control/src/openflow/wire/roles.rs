//! A connection's role, and the messages that it gets unasked.

use strum::FromRepr;

use super::Kind;

#[derive(Clone, Copy, Debug, PartialEq, Eq, FromRepr, serde::Serialize)]
#[serde(rename_all = "lowercase")]
#[repr(u32)]
pub(crate) enum Role {
    Equal = 1,
    Master,
    Slave,
}

/// The reasons for which a connection gets Packet-In, Port-Status and Flow-Removed, a bit for each:
/// as master or equal, and as slave.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Subscriptions(pub [u32; 6]);

impl Subscriptions {
    pub const USUAL: Self = Self([0b11, 0, 0b111, 0b111, 0b1111, 0]);

    pub fn include(self, role: Role, kind: Kind, reason: u8) -> bool {
        let pair = match kind {
            Kind::PacketIn => 0,
            Kind::PortStatus => 2,
            _ => 4,
        };
        self.0[pair + usize::from(role == Role::Slave)] >> reason & 1 == 1
    }
}
