//! What plugs into the bridge's hooks: one folder for each feature, none of which uses another.

pub mod access;
pub mod erps;
pub mod observe;
pub mod openflow;
pub mod rpr;
