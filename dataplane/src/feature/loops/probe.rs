//! The frame that a port sends to see whether, how often and how late it comes back.

use crate::wire::bytes::Reader;
use crate::{PortId, Time, Vlan};

/// Among the mesh's control frames: the kind, the version and the flags.
const PREFIX: [u8; 4] = [0, 14, 1, 0];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Probe {
    pub port: PortId,
    /// By the sender's clock. It also tells one probe from another.
    pub sent: Time,
    /// The one that it was sent in.
    pub vlan: Option<Vlan>,
}

impl Probe {
    /// What follows the EtherType.
    pub fn emit(self) -> Vec<u8> {
        let port = (self.port.index() as u16).to_be_bytes();
        let sent = self.sent.as_nanos().to_be_bytes();
        let vlan = self.vlan.map_or(0, Vlan::id).to_be_bytes();
        [&PREFIX[..], &port, &sent, &vlan].concat()
    }

    pub(super) fn parse(payload: &[u8]) -> Option<Self> {
        let mut body = Reader::new(payload.strip_prefix(&PREFIX)?);
        Some(Self {
            port: PortId::new(body.u16()?.into())?,
            sent: Time::from_nanos(body.u64()?),
            vlan: Vlan::new(body.u16()?),
        })
    }
}
