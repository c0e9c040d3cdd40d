//! Watching frames without changing their fate: captures, traces and mirrors.
//!
//! A port that nobody watches costs one test of a bit for each burst that it sends or
//! receives. A worker never waits for a watcher: what finds no room is counted.

mod filter;
mod observers;
mod packet_trace;
mod tap;
mod worker;

use crate::{PortId, PortSet};
pub use filter::{Filter, Instruction, InvalidFilter};
pub use packet_trace::{Effect, Lookup, PacketTrace, Stage};
pub use tap::{Direction, MAX_TRACED, Seen, Shared, TapReader, TapSpec, TooManyTaps};
pub(crate) use worker::Worker;

/// Copies of some ports' frames, sent by another port as they were on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Mirror {
    pub received: PortSet,
    pub sent: PortSet,
    pub to: PortId,
}
