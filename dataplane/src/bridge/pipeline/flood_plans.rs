//! Where the frames of recent groups went, so that the next ones need no decision but their source's.

use super::accepted::Accepted;
use crate::hash::{GOLDEN, spread};
use crate::{Buffer, PortSet};

/// Groups that share a place take it in turn.
const PLANS: usize = 64;

/// The ports of a flood.
#[derive(Clone, Copy)]
pub(super) struct Fanout {
    pub all: PortSet,
    pub count: usize,
    /// Whether it is tagged, if that is the same for all.
    pub one_form: Option<bool>,
}

impl Fanout {
    #[inline(always)]
    pub fn new(all: PortSet, untagged: PortSet) -> Self {
        let untagged = all & untagged;
        Self {
            all,
            count: all.len(),
            one_form: (untagged == all || untagged.is_empty()).then_some(untagged.is_empty()),
        }
    }
}

/// The group and its VLAN; the port, the EtherType and whether there is a tag.
type Key = (u64, u32);

/// They hold for one view.
pub(super) struct FloodPlans(Box<[Option<(Key, Fanout)>; PLANS]>);

impl FloodPlans {
    pub fn new() -> Self {
        Self(Box::new([None; PLANS]))
    }

    pub fn clear(&mut self) {
        self.0.fill(None);
    }

    #[inline(always)]
    pub fn get(&self, data: &Accepted<impl Buffer>) -> Option<&Fanout> {
        let (place, key) = place_and_key(data);
        let (known, fanout) = self.0[place].as_ref()?;
        (*known == key).then_some(fanout)
    }

    #[inline]
    pub fn keep(&mut self, data: &Accepted<impl Buffer>, fanout: Fanout) {
        let (place, key) = place_and_key(data);
        self.0[place] = Some((key, fanout));
    }
}

#[inline(always)]
fn place_and_key(data: &Accepted<impl Buffer>) -> (usize, Key) {
    let group = data.destination().0;
    let rest =
        u32::from(data.ingress.0) | u32::from(data.tagged) << 8 | u32::from(data.ether_type) << 16;
    let hash = (group.rotate_left(24) ^ u64::from(rest) << 32).wrapping_mul(GOLDEN);
    (spread(hash, PLANS as u64), (group, rest))
}
