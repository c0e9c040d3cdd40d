//! What a hello tells a neighbour about its port, after the names. Older switches ignore it.
//!
//! Each item is a type, a length and a value, so a reader skips those that it does not know.

use swerve_dataplane::runtime::engine::MTU_RANGE;
use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::{NativeVlans, Vlan, VlanSet};

/// Ends the items, as a frame's padding does.
const END: u8 = 0;
const VLANS: u8 = 1;
const AGEING: u8 = 2;
const SUPER_FRAMES: u8 = 3;
const NATIVE_VLANS: u8 = 4;
const MTU: u8 = 5;
/// So that a hello fits an ordinary frame.
const MAX_RANGES: usize = 256;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Trailer {
    pub vlans: Option<PortVlans>,
    /// The sender's ageing time, rounded up.
    pub ageing_seconds: Option<u16>,
    /// The sender's port can receive TCP and UDP super-frames.
    pub takes_super_frames: bool,
    pub native: Option<NativeVlans>,
    pub mtu: Option<u16>,
}

/// The VLANs that the sender's port carries.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortVlans {
    /// Counts the changes that took some away. Older switches end their routes by it.
    pub removals: u16,
    /// The first and the last of each.
    ranges: Vec<[Vlan; 2]>,
}

impl PortVlans {
    /// `None` if they are too scattered for a hello.
    pub fn new(vlans: &VlanSet, removals: u16) -> Option<Self> {
        let all = Vec::from_iter(vlans.iter());
        let runs = all.chunk_by(|low, high| low.id() + 1 == high.id());
        let ranges = Vec::from_iter(runs.map(|run| [run[0], run[run.len() - 1]]));
        (ranges.len() <= MAX_RANGES).then_some(Self { removals, ranges })
    }

    pub fn to_set(&self) -> VlanSet {
        let mut set = VlanSet::EMPTY;
        for [first, last] in &self.ranges {
            set.insert_range(*first, *last);
        }
        set
    }

    /// Of the whole item.
    pub fn size(&self) -> usize {
        5 + 4 * self.ranges.len()
    }

    fn read(value: &mut Reader) -> Option<Self> {
        let (removals, mut ranges) = (value.u16()?, Vec::new());
        while value.remaining() > 0 {
            let [first, last] = [Vlan::new(value.u16()?)?, Vlan::new(value.u16()?)?];
            (first <= last && ranges.len() < MAX_RANGES).then_some(())?;
            ranges.push([first, last]);
        }
        Some(Self { removals, ranges })
    }
}

impl Trailer {
    pub(super) fn read(body: &mut Reader) -> Option<Self> {
        let mut trailer = Self::default();
        while let Some(kind) = body.u8().filter(|kind| *kind != END) {
            let length = body.u16()?;
            let mut value = Reader::new(body.take(length.into())?);
            match kind {
                VLANS => trailer.vlans = Some(PortVlans::read(&mut value)?),
                AGEING => trailer.ageing_seconds = Some(value.u16()?),
                SUPER_FRAMES => trailer.takes_super_frames = true,
                NATIVE_VLANS => {
                    let [own, heard] = [untagged(&mut value)?, untagged(&mut value)?];
                    trailer.native = Some(NativeVlans { own, heard });
                }
                MTU => trailer.mtu = Some(value.u16()?.max(*MTU_RANGE.start())),
                _ => {}
            }
        }
        Some(trailer)
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        if let Some(vlans) = &self.vlans {
            out.push(VLANS);
            out.extend((vlans.size() as u16 - 3).to_be_bytes());
            out.extend(vlans.removals.to_be_bytes());
            let ends = vlans.ranges.iter().flatten();
            out.extend(ends.flat_map(|vlan| vlan.id().to_be_bytes()));
        }
        if let Some(seconds) = self.ageing_seconds {
            out.extend([AGEING, 0, 2]);
            out.extend(seconds.to_be_bytes());
        }
        if self.takes_super_frames {
            out.extend([SUPER_FRAMES, 0, 0]);
        }
        if let Some(NativeVlans { own, heard }) = self.native {
            out.extend([NATIVE_VLANS, 0, 4]);
            let ids = [own, heard].map(|vlan| vlan.map_or(0, Vlan::id));
            out.extend(ids.map(u16::to_be_bytes).as_flattened());
        }
        if let Some(mtu) = self.mtu {
            out.extend([MTU, 0, 2]);
            out.extend(mtu.to_be_bytes());
        }
        out.push(END);
    }
}

/// Zero stands for a port with no untagged VLAN.
fn untagged(value: &mut Reader) -> Option<Option<Vlan>> {
    match value.u16()? {
        0 => Some(None),
        id => Vlan::new(id).map(Some),
    }
}
