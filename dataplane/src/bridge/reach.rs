//! Where frames may go beyond the usual, by their port's `hairpin` and `forward_link_local`.

use super::ports::PortMode;
use super::settings::PortSettings;
use crate::{MacAddress, PortId, PortSet};

const LINK_LOCAL_GROUPS: usize = 16;
/// The last digit of the group of pause frames, which no setting lets through.
const PAUSE: usize = 1;

#[derive(Default)]
pub(crate) struct Reach {
    /// Edge ports that send back what comes in by them.
    pub hairpin: PortSet,
    core: PortSet,
    /// The ports that list each link-local group.
    listing: Box<[PortSet; LINK_LOCAL_GROUPS]>,
}

impl Reach {
    pub(super) fn clear(&mut self) {
        (self.hairpin, self.core, *self.listing) = Default::default();
    }

    pub(super) fn add(&mut self, port: PortId, mode: PortMode, settings: &PortSettings) {
        if settings.hairpin && mode == PortMode::Edge {
            self.hairpin.insert(port);
        }
        if mode.is_core() {
            self.core.insert(port);
        }
        for (digit, ports) in self.listing.iter_mut().enumerate() {
            if settings.forward_link_local & 1 << digit != 0 && digit != PAUSE {
                ports.insert(port);
            }
        }
    }

    /// Those of `ports` that a flood which came by `ingress` may leave by.
    #[inline]
    pub fn onward(&self, ports: PortSet, ingress: PortId) -> PortSet {
        match self.hairpin.has(ingress) {
            true => ports,
            false => ports.without(ingress),
        }
    }

    /// The ports that list a link-local group and, if any do, the core ports.
    #[cold]
    pub(super) fn carrying(&self, group: MacAddress, with_core: bool) -> PortSet {
        let listing = self.listing[usize::from(group.0[5])];
        match with_core && !listing.is_empty() {
            true => listing | self.core,
            false => listing,
        }
    }
}
