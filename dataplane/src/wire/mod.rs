//! The headers that frames carry.

pub mod address;
pub mod ethernet;
pub mod vlan;
