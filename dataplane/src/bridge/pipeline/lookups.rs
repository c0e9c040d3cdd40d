//! Looks up both addresses of every frame of a burst, in three tight loops: headers are read, their
//! keys are hashed, and the table is probed with its buckets prefetched well ahead.

use std::hint::cold_path;

use crate::bridge::view::Adjacency;
use crate::fdb::{Avx2, Baseline, FdbEntry, Instructions, Moment, Region, Regions, Table};
use crate::wire::ethernet::{HEADER_LEN, TAG_LEN};
use crate::{BURST, Buffer, Burst, Host, Vlan, VlanSet};

/// How many frames ahead buckets are fetched: about as many misses as a core can have in flight.
const PREFETCH_AHEAD: usize = 16;
const ADDRESS_MASK: u64 = (1 << 48) - 1;
const SOURCE: usize = 0;
const DESTINATION: usize = 1;
/// Beside a VLAN id: the frame came with a tag.
const TAGGED: u16 = 1 << 15;
/// It has no port's epoch.
const NO_ENTRY: FdbEntry = FdbEntry(0);
const _: () = assert!(BURST <= u64::BITS as usize, "a bit for each frame");

/// The last few belong to no frame, and let prefetching run on unchecked.
type Homes = [[u64; 2]; BURST + PREFETCH_AHEAD];

/// All that the fast path knows of a frame.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub source: FdbEntry,
    pub destination: FdbEntry,
    pub vlan: u16,
    pub tagged: bool,
    pub payload: u16,
}

/// Kept between bursts, to save clearing it.
#[repr(C, align(64))]
pub(super) struct Lookups {
    keys: [[u64; 2]; BURST],
    /// For each region.
    homes: [Homes; 2],
    entries: [[FdbEntry; BURST]; 2],
    vlans: [u16; BURST],
    payloads: [u16; BURST],
    pub avx2: Option<Avx2>,
}

impl Lookups {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            keys: [[0; 2]; BURST],
            homes: [[[0; 2]; BURST + PREFETCH_AHEAD]; 2],
            entries: [[NO_ENTRY; BURST]; 2],
            vlans: [0; BURST],
            payloads: [0; BURST],
            avx2: Avx2::detect(),
        })
    }

    /// If the frames all go the same way, returns the worst case: the oldest entries, the most bytes.
    #[inline]
    pub fn run(
        &mut self,
        table: &Table,
        at: &Moment,
        ingress: Adjacency,
        frames: &Burst<impl Buffer>,
    ) -> Option<Found> {
        self.read(frames, ingress);
        match self.avx2 {
            Some(avx2) => self.run_with(avx2, table, at, frames.len()),
            None => self.run_with(Baseline, table, at, frames.len()),
        }
    }

    /// The length of the first `count` frames, which are all tagged or all not.
    #[inline]
    pub fn bytes_of_train(&self, count: usize) -> usize {
        let payloads: u32 = self.payloads[..count].iter().copied().map(u32::from).sum();
        payloads as usize + count * (HEADER_LEN + usize::from(self.found(0).tagged) * TAG_LEN)
    }

    /// Sends the first `count` frames to the slow path if they are in one of `vlans`. True if any is.
    #[cold]
    pub fn hide(&mut self, count: usize, vlans: &VlanSet) -> bool {
        let mut is_any = false;
        for index in (0..count).filter(|index| vlans.contains(Vlan(self.vlans[*index] & !TAGGED))) {
            self.entries[SOURCE][index] = NO_ENTRY;
            is_any = true;
        }
        is_any
    }

    #[inline(always)]
    pub fn found(&self, index: usize) -> Found {
        Found {
            source: self.entries[SOURCE][index],
            destination: self.entries[DESTINATION][index],
            vlan: self.vlans[index] & !TAGGED,
            tagged: self.vlans[index] & TAGGED != 0,
            payload: self.payloads[index],
        }
    }

    #[inline(always)]
    fn run_with(
        &mut self,
        with: impl Instructions,
        table: &Table,
        at: &Moment,
        count: usize,
    ) -> Option<Found> {
        with.run(
            #[inline(always)]
            || {
                let count = count.min(BURST);
                let missed = match table.regions() {
                    Regions::One(regions) => self.probe(with, regions, table, count),
                    Regions::Both(regions) => self.probe(with, regions, table, count),
                };
                if missed != 0 {
                    self.search(table, missed);
                }
                self.worst_case(at, count)
            },
        )
    }

    /// A frame that needs a closer look gets keys of zero, which no host has.
    #[inline(never)]
    fn read(&mut self, frames: &Burst<impl Buffer>, ingress: Adjacency) {
        for (index, frame) in frames.iter().take(BURST).map(Buffer::bytes).enumerate() {
            let (header, vlan, header_len) = match frame.first_chunk::<{ HEADER_LEN + TAG_LEN }>() {
                Some(header) if header[12..14] != [0x81, 0x00] => {
                    (header, ingress.untagged, HEADER_LEN)
                }
                // Tags within tags need care when the outer one comes off.
                Some(header @ [.., high, low, _, _]) if header[16..] != [0x81, 0x00] => (
                    header,
                    u16::from_be_bytes([*high, *low]) & 0xfff | TAGGED,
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
                address & ADDRESS_MASK | u64::from(vlan & !TAGGED) << 48
            };
            let payload = frame.len() - header_len;
            (self.keys[index], self.vlans[index], self.payloads[index]) =
                ([key(6), key(0)], vlan, payload as u16);
            if payload > ingress.mtu.into() {
                cold_path();
                self.keys[index] = [0; 2];
            }
        }
    }

    /// Returns a bit for each frame with a key that is not at home.
    #[inline(always)]
    fn probe<const N: usize>(
        &mut self,
        with: impl Instructions,
        regions: [Region; N],
        table: &Table,
        count: usize,
    ) -> u64 {
        for (region, homes) in regions.iter().zip(&mut self.homes) {
            let keys = self.keys[..count].as_flattened();
            for (home, key) in homes.as_flattened_mut().iter_mut().zip(keys) {
                *home = region.home(*key);
            }
        }
        for index in 0..count.min(PREFETCH_AHEAD) {
            self.prefetch(&regions, index);
        }
        let mut missed = 0;
        for index in 0..count {
            self.prefetch(&regions, index + PREFETCH_AHEAD);
            for side in 0..2 {
                let entry = self.peek(with, &regions, index, side);
                self.entries[side][index] = entry.unwrap_or(NO_ENTRY);
                if entry.is_none() {
                    missed |= 1 << index;
                    prepare_search(table, self.keys[index][side]);
                }
            }
        }
        missed
    }

    #[inline(always)]
    fn prefetch(&self, regions: &[Region], index: usize) {
        for (region, homes) in regions.iter().zip(&self.homes) {
            region.prefetch(homes[index][SOURCE]);
            region.prefetch(homes[index][DESTINATION]);
        }
    }

    /// Plain loops, here and above, because what is not inlined loses its vector instructions.
    #[inline(always)]
    fn peek(
        &self,
        with: impl Instructions,
        regions: &[Region],
        index: usize,
        side: usize,
    ) -> Option<FdbEntry> {
        for (region, homes) in regions.iter().zip(&self.homes) {
            if let Some(entry) = region.peek(with, homes[index][side], self.keys[index][side]) {
                return Some(entry);
            }
        }
        None
    }

    /// Finds the few keys that are not at home, now that their other places have been fetched.
    #[inline(never)]
    fn search(&mut self, table: &Table, mut missed: u64) {
        while missed != 0 {
            let index = missed.trailing_zeros() as usize;
            missed &= missed - 1;
            for (entries, key) in self.entries.iter_mut().zip(self.keys[index]) {
                if entries[index] == NO_ENTRY {
                    entries[index] = station(key)
                        .and_then(|host| table.get(host))
                        .unwrap_or(NO_ENTRY);
                }
            }
        }
    }

    #[inline(always)]
    fn worst_case(&self, at: &Moment, count: usize) -> Option<Found> {
        let destination = FdbEntry::oldest_of_one_epoch(&self.entries[DESTINATION][..count], at)?;
        let source = FdbEntry::oldest_of_one_epoch(&self.entries[SOURCE][..count], at)?;
        let (mut other_vlans, mut payload) = (0, 0);
        for index in 0..count {
            other_vlans |= self.vlans[index] ^ self.vlans[0];
            payload = payload.max(self.payloads[index]);
        }
        (other_vlans == 0).then_some(Found {
            source,
            destination,
            payload,
            ..self.found(0)
        })
    }
}

/// The host of a key that the table could have.
#[inline]
fn station(key: u64) -> Option<Host> {
    Some(Host(key)).filter(|host| host.address().is_station())
}

#[cold]
#[inline(never)]
fn prepare_search(table: &Table, key: u64) {
    if let Some(host) = station(key) {
        table.prefetch(host);
    }
}
