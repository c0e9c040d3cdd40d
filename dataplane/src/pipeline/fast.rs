//! The fast path: unicast from a host known on this port, to a host known on another.
//!
//! A burst goes through four tight loops: headers are read, their keys are hashed, the table is
//! probed with its buckets prefetched well ahead, and the frames are sent. Two hits imply most
//! checks, as only valid addresses in a port's own VLANs are ever learnt.

use std::hint::cold_path;

use super::view::{View, Way};
use super::{Io, Pipeline};
use crate::frame::{self, HEADER_LEN, TAG_LEN};
use crate::table::{Avx2, Baseline, Instructions, Moment, Record, Region, Regions, Table, Tag};
use crate::{BURST, Buffer, Burst, Host, PortId, Vlan};

/// How many frames ahead buckets are fetched: about as many misses as a core can have in flight.
const PREFETCH_AHEAD: usize = 16;
const ADDRESS_MASK: u64 = (1 << 48) - 1;
const _: () = assert!(BURST <= u64::BITS as usize, "a bit for each frame");
const SOURCE: usize = 0;
const DESTINATION: usize = 1;

/// A port in the low six bits, or the slow path.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Verdict(u8);

impl Verdict {
    const SLOW: Self = Self(u8::MAX);
    /// The frame's tag must be put on or taken off.
    const RETAG: u8 = 1 << 6;
}

/// The last few belong to no frame, and let prefetching run on unchecked.
type Homes = [[u64; 2]; BURST + PREFETCH_AHEAD];

/// What is worked out for each frame of a burst. It is kept between bursts, to save clearing it.
#[repr(align(64))]
pub(super) struct Scratch {
    keys: [[u64; 2]; BURST],
    /// For each region.
    homes: [Homes; 2],
    payloads: [u16; BURST],
    tagged: [bool; BURST],
    verdicts: [Verdict; BURST],
    pub avx2: Option<Avx2>,
}

/// What a burst is judged by.
struct Rules<'a> {
    table: &'a Table,
    view: &'a View,
    at: &'a Moment,
    port: PortId,
}

impl Scratch {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            keys: [[0; 2]; BURST],
            homes: [[[0; 2]; BURST + PREFETCH_AHEAD]; 2],
            payloads: [0; BURST],
            tagged: [false; BURST],
            verdicts: [Verdict::SLOW; BURST],
            avx2: Avx2::detect(),
        })
    }

    #[inline(always)]
    fn judge(&mut self, with: impl Instructions, rules: &Rules, frames: &Burst<impl Buffer>) {
        let count = frames.len().min(BURST);
        self.read(frames, rules.view.ways[rules.port.index()]);
        match rules.table.regions() {
            Regions::One(regions) => with.run(
                #[inline(always)]
                || self.probe(with, regions, rules, count),
            ),
            Regions::Both(regions) => with.run(
                #[inline(always)]
                || self.probe(with, regions, rules, count),
            ),
        }
    }

    /// A frame that needs a closer look gets keys of zero, which no host has.
    #[inline(never)]
    fn read(&mut self, frames: &Burst<impl Buffer>, ingress: Way) {
        for (index, frame) in frames.iter().take(BURST).map(Buffer::bytes).enumerate() {
            let (header, vlan, header_len) = match frame.first_chunk::<{ HEADER_LEN + TAG_LEN }>() {
                Some(header) if header[12..14] != [0x81, 0x00] => {
                    (header, ingress.untagged, HEADER_LEN)
                }
                // Tags within tags need care when the outer one comes off.
                Some(header @ [.., high, low, _, _]) if header[16..] != [0x81, 0x00] => (
                    header,
                    u16::from_be_bytes([*high, *low]) & 0xfff,
                    HEADER_LEN + TAG_LEN,
                ),
                _ => {
                    cold_path();
                    self.keys[index] = [0; 2];
                    continue;
                }
            };
            let key = |at: usize| {
                let address = u64::from_le_bytes(*header[at..].first_chunk().unwrap_or(&[0; 8]));
                address & ADDRESS_MASK | u64::from(vlan) << 48
            };
            let payload = frame.len() - header_len;
            (self.keys[index], self.payloads[index]) = ([key(6), key(0)], payload as u16);
            self.tagged[index] = header_len != HEADER_LEN;
            if payload > ingress.mtu.into() {
                cold_path();
                self.keys[index] = [0; 2];
            }
        }
    }

    #[inline(always)]
    fn probe<const N: usize>(
        &mut self,
        with: impl Instructions,
        regions: [Region; N],
        rules: &Rules,
        count: usize,
    ) {
        let Self {
            keys,
            homes,
            payloads,
            tagged,
            verdicts,
            ..
        } = self;
        let count = count.min(BURST);
        for (region, homes) in regions.iter().zip(homes.iter_mut()) {
            for (home, key) in homes
                .as_flattened_mut()
                .iter_mut()
                .zip(keys[..count].as_flattened())
            {
                *home = region.home(*key);
            }
        }
        let prefetch = |index: usize| {
            for (region, homes) in regions.iter().zip(homes.iter()) {
                homes[index].iter().for_each(|home| region.prefetch(*home));
            }
        };
        (0..count.min(PREFETCH_AHEAD)).for_each(prefetch);

        let (judge, mut missed) = (rules.judge(), 0u64);
        for index in 0..count {
            prefetch(index + PREFETCH_AHEAD);
            let records = [
                peek(with, &regions, homes, keys[index][SOURCE], [index, SOURCE]),
                peek(
                    with,
                    &regions,
                    homes,
                    keys[index][DESTINATION],
                    [index, DESTINATION],
                ),
            ];
            if let [Some(source), Some(destination)] = records {
                verdicts[index] = judge(
                    [source, destination],
                    keys[index][DESTINATION],
                    payloads[index],
                    tagged[index],
                );
            } else {
                cold_path();
                missed |= 1 << index;
                rules.prepare_search(
                    keys[index],
                    [records[SOURCE].is_none(), records[DESTINATION].is_none()],
                );
            }
        }
        if missed != 0 {
            self.search(rules, missed);
        }
    }

    /// Judges the few frames with a key that is not at home, now that its other places are fetched.
    #[inline(never)]
    fn search(&mut self, rules: &Rules, mut missed: u64) {
        let judge = rules.judge();
        while missed != 0 {
            let index = missed.trailing_zeros() as usize;
            missed &= missed - 1;
            let keys = self.keys[index];
            let find = |side: usize| station(keys[side]).and_then(|host| rules.table.get(host));
            let records =
                find(DESTINATION).and_then(|destination| Some([find(SOURCE)?, destination]));
            self.verdicts[index] = records.map_or(Verdict::SLOW, |records| {
                judge(
                    records,
                    keys[DESTINATION],
                    self.payloads[index],
                    self.tagged[index],
                )
            });
        }
    }
}

/// A plain loop, because what is not inlined here loses its vector instructions.
#[inline(always)]
fn peek(
    with: impl Instructions,
    regions: &[Region],
    homes: &[Homes; 2],
    key: u64,
    [index, side]: [usize; 2],
) -> Option<Record> {
    for (region, homes) in regions.iter().zip(homes) {
        if let Some(record) = region.peek(with, homes[index][side], key) {
            return Some(record);
        }
    }
    None
}

/// The host of a key that the table could have.
#[inline]
fn station(key: u64) -> Option<Host> {
    Some(Host(key)).filter(|host| host.address().is_station())
}

impl Rules<'_> {
    /// Gives the verdict on a frame from its two records, a key, its payload length and its tagging.
    #[inline(always)]
    fn judge(&self) -> impl Fn([Record; 2], u64, u16, bool) -> Verdict {
        let (ways, at, port) = (&self.view.ways, *self.at, self.port);
        let (learnt_here, pinned_here) =
            (ways[port.index()].tag, ways[Tag::pinned(port).class()].tag);
        #[inline(always)]
        move |[source, destination], key, payload, tagged| {
            let (egress, way) = (destination.port(), &ways[destination.tag().class()]);
            if (source.tag() == learnt_here && source.rough_age(&at) <= at.refresh
                || source.tag() == pinned_here)
                && destination.tag() == way.tag
                && destination.rough_age(&at) <= way.max_age
                && egress != port
                && payload <= way.mtu
            {
                let leaves_tagged = (key >> 48) as u16 != way.untagged;
                return Verdict(egress.0 | (u8::from(leaves_tagged != tagged) * Verdict::RETAG));
            }
            cold_path();
            Verdict::SLOW
        }
    }

    #[cold]
    #[inline(never)]
    fn prepare_search(&self, keys: [u64; 2], missed: [bool; 2]) {
        let missing = keys.into_iter().zip(missed).filter(|(_, missed)| *missed);
        missing
            .filter_map(|(key, _)| station(key))
            .for_each(|host| self.table.prefetch(host));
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
        let rules = Rules {
            table: &self.bridge.table,
            view: &self.view,
            at: &self.at,
            port,
        };
        match self.scratch.avx2 {
            Some(avx2) => self.scratch.judge(avx2, &rules, frames),
            None => self.scratch.judge(Baseline, &rules, frames),
        }
        let verdicts = self.scratch.verdicts;
        let (first, verdicts) = (verdicts[0], &verdicts[..frames.len()]);
        // Frames come in trains, and a whole burst for one port is moved in one piece.
        if first.0 < Verdict::RETAG
            && verdicts
                .iter()
                .fold(true, |same, verdict| same & (*verdict == first))
        {
            return self.enqueue_burst(PortId(first.0), frames, io);
        }
        for (frame, verdict) in frames.drain(..).zip(verdicts) {
            match *verdict {
                Verdict(egress @ ..Verdict::RETAG) => self.enqueue(PortId(egress), frame, io),
                Verdict::SLOW => self.classify(port, frame, io),
                Verdict(bits) => self.send_retagged(port, PortId(bits - Verdict::RETAG), frame, io),
            }
        }
    }

    #[inline]
    fn send_retagged(
        &mut self,
        ingress: PortId,
        egress: PortId,
        mut frame: B,
        io: &mut impl Io<Buffer = B>,
    ) {
        let tagged = frame.bytes().get(12..14) == Some(&[0x81, 0x00]);
        let wanted = (!tagged).then_some(Vlan(self.view.ways[ingress.index()].untagged));
        match frame::retag(&mut frame, tagged, wanted) {
            true => self.enqueue(egress, frame, io),
            false => self.classify(ingress, frame, io),
        }
    }
}
