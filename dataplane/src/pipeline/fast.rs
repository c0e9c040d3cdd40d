//! The fast path: unicast from a host known on this port, to a host known on another.
//!
//! A burst is first read, hashed and prefetched, and only then probed, so that its cache misses
//! overlap. Two hits imply most checks: only valid addresses in a port's VLANs are ever learnt.

use arrayvec::ArrayVec;

use super::{Io, Pipeline};
use crate::frame::{self, HEADER_LEN, TAG_LEN};
use crate::table::{Bucket, Record, Table, Tag, prefetch};
use crate::{BURST, Buffer, Burst, PortId, Vlan};

const ADDRESS_MASK: u64 = (1 << 48) - 1;

/// One frame's two keys, and where they should be.
#[derive(Clone, Copy)]
struct Lookup<'a> {
    source: u64,
    destination: u64,
    source_bucket: &'a Bucket,
    destination_bucket: &'a Bucket,
}

impl<'a> Lookup<'a> {
    /// A frame too short, or in no VLAN, gets keys in VLAN 0, which no host has.
    #[inline(always)]
    fn new(table: &'a Table, frame: &[u8], untagged: u16) -> Self {
        let (destination, source) = match frame.first_chunk::<{ HEADER_LEN + TAG_LEN + 2 }>() {
            Some(header) => {
                let word = |at: usize| u64::from_le_bytes(std::array::from_fn(|i| header[at + i]));
                let vlan = match *header {
                    // Tags within tags need care when the outer one comes off.
                    [.., 0x81, 0x00, _, _, 0x81, 0x00, _, _] => 0,
                    [.., 0x81, 0x00, high, low, _, _, _, _] => {
                        u16::from_be_bytes([high, low]) & 0xfff
                    }
                    _ => untagged,
                };
                let vlan = u64::from(vlan) << 48;
                (word(0) & ADDRESS_MASK | vlan, word(6) & ADDRESS_MASK | vlan)
            }
            None => (0, 0),
        };
        let (source_bucket, destination_bucket) =
            (table.home_bucket(source), table.home_bucket(destination));
        prefetch(source_bucket);
        prefetch(destination_bucket);
        Self {
            source,
            destination,
            source_bucket,
            destination_bucket,
        }
    }
}

impl<B: Buffer> Pipeline<B> {
    #[inline]
    pub(super) fn forward_burst(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        for frame in frames.iter() {
            prefetch(frame.bytes().as_ptr());
        }

        let bridge = self.bridge.clone();
        let ingress = self.view.ways[port.index()];
        let pinned_here = self.view.ways[Tag::pinned(port).class()].tag;
        let mut lookups = ArrayVec::<Lookup, BURST>::new();
        lookups.extend(
            frames
                .iter()
                .map(|frame| Lookup::new(&bridge.table, frame.bytes(), ingress.untagged)),
        );

        for (mut frame, lookup) in frames.drain(..).zip(&lookups) {
            let source = Record(lookup.source_bucket.peek(lookup.source));
            let destination = Record(lookup.destination_bucket.peek(lookup.destination));
            let (egress, way) = (
                destination.port(),
                self.view.ways[destination.tag().class()],
            );
            let source_is_current = source.tag() == ingress.tag
                && source.rough_age(&self.at) <= self.at.refresh
                || source.tag() == pinned_here;
            if source_is_current
                && destination.tag() == way.tag
                && destination.rough_age(&self.at) <= way.max_age
                && egress != port
            {
                let tagged = frame.bytes().get(12..14) == Some(&[0x81, 0x00]);
                let payload = frame.bytes().len() - HEADER_LEN - usize::from(tagged) * TAG_LEN;
                let vlan = (lookup.source >> 48) as u16;
                let wanted = (vlan != way.untagged).then_some(Vlan(vlan));
                if payload <= usize::from(ingress.mtu.min(way.mtu))
                    && (tagged == wanted.is_some() || frame::retag(&mut frame, tagged, wanted))
                {
                    self.enqueue(egress, frame, io);
                    continue;
                }
            }
            self.classify(port, frame, io);
        }
    }
}
