//! Paths and names of earlier releases, which programs may still use.

pub use crate::feature::{access, erps, openflow as flow, rpr};
pub use crate::runtime::engine;
pub use crate::wire::{address, vlan};

pub mod frame {
    pub use crate::wire::checksum::checksum;
    pub use crate::wire::ethernet::*;
    pub use crate::wire::protocol;
}

pub mod observe {
    pub use crate::feature::observe::{PacketTrace as Story, *};
}
