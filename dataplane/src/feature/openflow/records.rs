//! What their owner gives to the tables, and what it gets back.

use std::time::Duration;

use super::{Action, Group, Ingress, Instructions, Match, Output};

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Flow {
    pub table: u8,
    pub priority: u16,
    pub matches: Match,
    pub instructions: Instructions,
    pub cookie: u64,
    /// In seconds; 0 is never.
    pub idle_timeout: u16,
    pub hard_timeout: u16,
    /// OpenFlow's. The tables heed [`Flow::CHECK_OVERLAP`] and [`Flow::RESET_COUNTS`], and keep all.
    pub flags: u16,
}

impl Flow {
    pub const CHECK_OVERLAP: u16 = 1 << 1;
    pub const RESET_COUNTS: u16 = 1 << 2;
}

/// Picks flows to modify, delete or list. The default picks all.
#[derive(Clone, Copy, Debug, Default)]
pub struct Selector {
    pub table: Option<u8>,
    /// Flows that match no more than this.
    pub matches: Match,
    /// Only the flow with this priority and the very same match.
    pub strict: Option<u16>,
    pub cookie: u64,
    pub cookie_mask: u64,
    pub out_port: Option<Output>,
    pub out_group: Option<u32>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Counts {
    pub packets: u64,
    pub bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct FlowStats {
    pub flow: Flow,
    pub age: Duration,
    pub counts: Counts,
}

/// Numbered as on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RemovalReason {
    IdleTimeout,
    HardTimeout,
    Delete,
    GroupDelete,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Removed {
    pub reason: RemovalReason,
    pub stats: FlowStats,
}

/// Frames are not looked up, and so not counted, while all tables are empty.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TableStats {
    pub flows: usize,
    pub lookups: u64,
    pub matches: u64,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct GroupStats {
    pub id: u32,
    pub group: Group,
    /// Flows and groups that lead to it.
    pub references: usize,
    pub age: Duration,
    pub counts: Counts,
    pub buckets: Vec<Counts>,
}

/// Data frames only: the switch's own protocols go on.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortConfig {
    pub no_receive: bool,
    pub no_forward: bool,
    pub no_packet_in: bool,
}

/// Numbered as on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum PacketInReason {
    /// By a table-miss flow: priority 0, matching everything.
    NoMatch,
    Action,
    InvalidTtl,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketIn {
    pub ingress: Ingress,
    pub reason: PacketInReason,
    pub table: u8,
    /// All ones if no single flow sent it.
    pub cookie: u64,
    pub metadata: u64,
    pub frame: Vec<u8>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PacketOut {
    pub ingress: Ingress,
    pub actions: Vec<Action>,
    pub frame: Vec<u8>,
}
