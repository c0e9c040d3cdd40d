//! A data frame on the slow path.

use crate::wire::ethernet::Header;
use crate::{Buffer, Host, PortId, Vlan};

/// A data frame that its port has accepted.
pub(crate) struct Accepted<B> {
    pub frame: B,
    /// Its source is the true one, without the flood mark.
    pub header: Header,
    pub vlan: Vlan,
    pub ingress: PortId,
    /// Unicast that is being flooded, which the flood mark says on core ports.
    pub marked: bool,
    /// This switch sent it on, and the way turned out to be closed.
    pub came_back: bool,
    /// A feature has held it back for a while.
    pub waited: bool,
}

impl<B: Buffer> Accepted<B> {
    #[inline]
    pub fn new(frame: B, header: Header, vlan: Vlan, ingress: PortId) -> Self {
        Self {
            frame,
            header,
            vlan,
            ingress,
            marked: false,
            came_back: false,
            waited: false,
        }
    }

    pub fn source(&self) -> Host {
        Host::new(self.vlan, self.header.source)
    }

    pub fn destination(&self) -> Host {
        Host::new(self.vlan, self.header.destination)
    }

    pub fn payload_len(&self) -> usize {
        self.frame.bytes().len() - self.header.size()
    }
}
