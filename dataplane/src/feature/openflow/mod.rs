//! OpenFlow's tables. One thread owns [`FlowTables`]; workers read snapshots of it.
//!
//! `tables` keeps flows in a `store` and publishes a `classifier` for each table through `shared`.
//! In a worker, `stage` reads frames with `extract` and changes them with `rewrite`.

mod action;
mod check;
mod classifier;
mod error;
mod extract;
mod field;
mod groups;
mod matching;
mod records;
mod rewrite;
mod shared;
mod stage;
mod store;
mod tables;
mod tally;
#[cfg(test)]
pub(crate) mod tests;

pub(crate) use action::ActionSet;
pub(crate) use classifier::Rule;
pub(crate) use extract::Headers;
pub(crate) use shared::{SharedTables, Snapshot, Tallies};

pub use action::{Action, Bucket, Group, GroupKind, Ingress, Instructions, Output};
pub use error::FlowError;
pub use field::{Field, VLAN_PRESENT};
pub use matching::Match;
pub use records::{
    Counts, Flow, FlowStats, GroupStats, PacketIn, PacketInReason, PacketOut, PortConfig,
    RemovalReason, Removed, Selector, TableStats,
};
pub use shared::Shared;
pub(crate) use stage::Worker;
pub use tables::FlowTables;

/// Tables are numbered from 0.
pub const TABLES: u8 = 64;
/// In all tables together.
pub const MAX_FLOWS: usize = 65_536;
/// Different masks in one table. Each may cost a frame one more probe.
pub const MAX_MASKS: usize = 1024;
/// In one list.
pub const MAX_ACTIONS: usize = 128;
pub const MAX_GROUPS: usize = 1024;
/// In one group.
pub const MAX_BUCKETS: usize = 64;
/// Groups that a frame may pass in a row.
pub const MAX_CHAIN: usize = 4;
/// Copies that outputs and groups may make of one frame, not counting `FLOOD` and `ALL`.
pub const MAX_COPIES: u32 = 1024;
