//! A data frame on the slow path.

use crate::wire::ethernet::{HEADER_LEN, Header, TAG_LEN};
use crate::{Buffer, Host, PortId, Vlan};

/// A data frame that its port has accepted.
pub(crate) struct Accepted<B> {
    pub frame: B,
    /// The true one, without the flood mark. Addresses are kept as whole words, which move faster.
    source: Host,
    destination: Host,
    /// Whether the frame has a tag now.
    pub tagged: bool,
    pub ether_type: u16,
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
    #[inline(always)]
    pub fn new(frame: B, header: Header, vlan: Vlan, ingress: PortId) -> Self {
        Self {
            frame,
            source: Host::new(vlan, header.source),
            destination: Host::new(vlan, header.destination),
            tagged: header.tag.is_some(),
            ether_type: header.ether_type,
            vlan,
            ingress,
            marked: false,
            came_back: false,
            waited: false,
        }
    }

    /// For a frame whose addresses have been read already.
    #[inline(always)]
    pub(super) fn between(
        frame: B,
        [source, destination]: [Host; 2],
        tagged: bool,
        ingress: PortId,
    ) -> Self {
        let rest = frame
            .bytes()
            .get(HEADER_LEN - 2 + usize::from(tagged) * TAG_LEN..);
        let ether_type = rest.and_then(<[u8]>::first_chunk).copied();
        Self {
            frame,
            source,
            destination,
            tagged,
            ether_type: ether_type.map_or(0, u16::from_be_bytes),
            vlan: source.vlan(),
            ingress,
            marked: false,
            came_back: false,
            waited: false,
        }
    }

    #[inline(always)]
    pub fn marked(self, marked: bool) -> Self {
        Self { marked, ..self }
    }

    /// The same for a copy of the frame.
    pub fn with_frame(&self, frame: B) -> Self {
        Self { frame, ..*self }
    }

    #[inline(always)]
    pub fn source(&self) -> Host {
        self.source
    }

    #[inline(always)]
    pub fn destination(&self) -> Host {
        self.destination
    }

    #[inline(always)]
    pub fn is_for_group(&self) -> bool {
        self.destination.address().is_group()
    }

    /// With the true source, and without the tag's priority.
    #[inline(always)]
    pub fn header(&self) -> Header {
        Header {
            destination: self.destination.address(),
            source: self.source.address(),
            tag: self.tagged.then_some(self.vlan.id()),
            ether_type: self.ether_type,
        }
    }

    #[inline(always)]
    pub fn payload_len(&self) -> usize {
        self.frame.bytes().len() - self.header().size()
    }
}
