//! The MAC table, the burst pipeline, ports and workers.
//!
//! A [`Pipeline`] decides what happens to frames and does no I/O, so the simulator runs it too.
//! [`Bridge`] is the state that pipelines share with each other and with the control core.

mod bridge;
pub mod buffer;
pub mod counters;
mod device;
mod fdb;
pub mod feature;
mod hash;
mod limiter;
pub mod port_id;
mod queue;
mod released;
mod report;
pub mod runtime;
mod super_frame;
pub mod time;
pub mod wire;

pub use bridge::{
    AGEING_RANGE, BridgeSize, Entry, FarEnd, GUARD_RANGE, Io, NativeVlans, PortMode, PortSettings,
    Refusal, Sweeper, WorkerBarrier,
};
pub use buffer::{BURST, Buffer, Burst, HeapBuffer};
#[cfg(feature = "fuzzing")]
pub use device::{MemifRig, finish_offload};
pub use fdb::{CAPACITY_RANGE, TableError, TableFull};
pub use limiter::Limiter;
pub use port_id::{MAX_PORTS, PortId, PortSet};
pub use released::*;
pub use report::{LoopSign, Report};
pub use runtime::{Bridge, Pipeline, Settings};
pub use super_frame::SuperFrame;
pub use time::Time;
pub use wire::address::{Host, MacAddress};
pub use wire::vlan::{Vlan, VlanSet};
