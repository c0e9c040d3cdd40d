//! What plugs into the bridge's hooks: one folder for each feature, none of which uses another.
//!
//! Each has a `Shared`, which the control core and all workers use, and a `Worker`, which implements
//! the hooks. `runtime/features.rs` lists them.

pub mod access;
pub mod erps;
pub mod lldp;
pub mod loops;
pub mod mesh;
pub mod observe;
pub mod openflow;
pub mod quiet;
pub mod rpr;
pub mod standby;
#[doc(hidden)]
pub mod unguarded;
