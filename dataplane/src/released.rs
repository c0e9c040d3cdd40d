//! Paths and names of earlier releases, which programs may still use.

pub use crate::feature::{access, erps, openflow as flow, rpr};
pub use crate::runtime::engine;
pub use crate::wire::{address, ethernet as frame, vlan};

pub mod observe {
    pub use crate::feature::observe::{PacketTrace as Story, *};
}
