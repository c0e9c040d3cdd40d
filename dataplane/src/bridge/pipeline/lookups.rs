//! All that the fast path needs to know of a burst, found in tight loops: headers are read, both
//! addresses of every frame are looked up, and the entries are screened.

use std::hint::cold_path;

use super::screen::{Screen, Verdict};
use crate::bridge::view::Adjacency;
use crate::fdb::{Avx2, Baseline, Instructions, Probe, Table};
use crate::wire::ethernet::{ETHER_TYPE_VLAN, HEADER_LEN, TAG_LEN};
use crate::{BURST, Buffer, Burst, Host, Vlan, VlanSet};

const ADDRESS_MASK: u64 = (1 << 48) - 1;
/// No host has this key.
const NO_HOSTS: [u64; 2] = [0; 2];
const TAG: [u8; 2] = ETHER_TYPE_VLAN.to_be_bytes();
/// Beside a VLAN id: the frame came with a tag.
const TAGGED: u16 = 1 << 15;

/// What is known of one frame.
#[derive(Clone, Copy)]
pub(super) struct Found {
    pub verdict: Verdict,
    /// The VLAN's id, and [`TAGGED`].
    form: u16,
    pub len: u16,
}

impl Found {
    #[inline(always)]
    pub fn vlan(self) -> Vlan {
        Vlan(self.form & !TAGGED)
    }

    #[inline(always)]
    pub fn is_tagged(self) -> bool {
        self.form & TAGGED != 0
    }

    /// Whether it is within the port's MTU. Most frames pass the first test.
    #[inline(always)]
    pub fn fits(self, port: &Adjacency) -> bool {
        if self.len <= port.longest {
            return true;
        }
        cold_path();
        self.is_tagged() && self.len - port.longest <= TAG_LEN as u16
    }

    /// Whether its tag must go on or come off, for a port whose untagged VLAN has this id.
    #[inline(always)]
    pub fn needs_retag(self, untagged: u16) -> bool {
        // Zero is an untagged frame in that VLAN, and above the flag are tagged ones in others.
        (self.form ^ untagged).wrapping_sub(1) < TAGGED
    }
}

/// Kept between bursts, to save clearing it.
#[repr(C, align(64))]
pub(super) struct Lookups {
    probe: Probe,
    verdicts: [Verdict; BURST],
    /// The form above the length.
    shapes: [u32; BURST],
    count: usize,
    pub avx2: Option<Avx2>,
}

impl Lookups {
    pub fn new() -> Box<Self> {
        Box::new(Self {
            probe: Probe::new(),
            verdicts: [Verdict::UNKNOWN_SOURCE; BURST],
            shapes: [0; BURST],
            count: 0,
            avx2: Avx2::detect(),
        })
    }

    /// If the frames are all alike, returns what is known of them, with the greatest length.
    #[inline]
    pub fn run(
        &mut self,
        table: &Table,
        screen: &Screen,
        ingress: Adjacency,
        frames: &Burst<impl Buffer>,
    ) -> Option<Found> {
        self.count = frames.len();
        match self.avx2 {
            Some(avx2) => self.run_with(avx2, table, screen, (frames, ingress)),
            None => self.run_with(Baseline, table, screen, (frames, ingress)),
        }
    }

    /// The length of all frames.
    #[inline]
    pub fn bytes(&self) -> usize {
        let lens = self.shapes[..self.count].iter().map(|shape| shape & 0xffff);
        lens.sum::<u32>() as usize
    }

    /// Sends the frames of `vlans` to the slow path. True if there are any.
    #[cold]
    pub fn hide(&mut self, vlans: &VlanSet) -> bool {
        let mut is_any = false;
        for index in 0..self.count {
            if vlans.contains(self.found(index).vlan()) {
                self.verdicts[index] = Verdict::UNKNOWN_SOURCE;
                is_any = true;
            }
        }
        is_any
    }

    #[inline(always)]
    pub fn found(&self, index: usize) -> Found {
        let index = index % BURST;
        Found {
            verdict: self.verdicts[index],
            form: (self.shapes[index] >> 16) as u16,
            len: self.shapes[index] as u16,
        }
    }

    /// The source and destination of a frame whose source is known.
    #[inline(always)]
    pub fn hosts(&self, index: usize) -> [Host; 2] {
        self.probe.keys.each_ref().map(|keys| Host(keys[index]))
    }

    #[inline(always)]
    fn run_with(
        &mut self,
        with: impl Instructions,
        table: &Table,
        screen: &Screen,
        (frames, ingress): (&[impl Buffer], Adjacency),
    ) -> Option<Found> {
        with.run(
            #[inline(always)]
            || {
                let (reader, shapes) = (Reader::new(ingress), &mut self.shapes);
                self.probe.run(
                    with,
                    table,
                    frames.len(),
                    #[inline(always)]
                    |index| match frames.get(index) {
                        Some(frame) => reader.read(frame.bytes(), &mut shapes[index]),
                        None => NO_HOSTS,
                    },
                );
                self.screen(*screen, frames.len().min(BURST))
            },
        )
    }

    #[inline(always)]
    fn screen(&mut self, screen: Screen, count: usize) -> Option<Found> {
        let [sources, destinations] = &self.probe.entries;
        for index in 0..count {
            self.verdicts[index] = screen.judge(&sources[index], &destinations[index]);
        }
        // Most mixed bursts show it at once.
        if self.verdicts[0] != self.verdicts[count / 2] {
            return None;
        }
        let (mut is_mixed, mut least, mut most) = (0, u32::MAX, 0);
        for index in 0..count {
            is_mixed |= self.verdicts[index].differences(self.verdicts[0]);
            least = least.min(self.shapes[index]);
            most = most.max(self.shapes[index]);
        }
        (is_mixed == 0 && least >> 16 == most >> 16).then_some(Found {
            len: most as u16,
            ..self.found(0)
        })
    }
}

/// Reads the headers of one port's frames.
struct Reader {
    /// The untagged VLAN, as it lies in a key and in a shape.
    in_key: u64,
    in_shape: u32,
    longest: usize,
}

impl Reader {
    #[inline(always)]
    fn new(ingress: Adjacency) -> Self {
        Self {
            in_key: u64::from(ingress.untagged) << 48,
            in_shape: u32::from(ingress.untagged) << 16,
            longest: ingress.longest.into(),
        }
    }

    /// Gives the source and destination, unless the frame needs a closer look.
    #[inline(always)]
    fn read(&self, frame: &[u8], shape: &mut u32) -> [u64; 2] {
        let Some(header) = frame.first_chunk::<{ HEADER_LEN + TAG_LEN }>() else {
            cold_path();
            return NO_HOSTS;
        };
        let address = |at: usize| {
            u64::from_le_bytes(*header[at..].first_chunk().unwrap_or(&[0; 8])) & ADDRESS_MASK
        };
        if header[12..14] != TAG && frame.len() <= self.longest {
            *shape = self.in_shape | frame.len() as u32;
            return [address(6) | self.in_key, address(0) | self.in_key];
        }
        // Tags within tags need care when the outer one comes off.
        if header[12..14] != TAG || header[16..] == TAG || frame.len() > self.longest + TAG_LEN {
            cold_path();
            return NO_HOSTS;
        }
        let id = u16::from_be_bytes([header[14], header[15]]) & 0xfff;
        *shape = u32::from(id | TAGGED) << 16 | frame.len() as u32;
        let in_key = u64::from(id) << 48;
        [address(6) | in_key, address(0) | in_key]
    }
}
