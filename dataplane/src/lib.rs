//! The MAC table, the burst pipeline, ports and workers.
//!
//! A [`Pipeline`] decides what happens to frames and does no I/O, so the simulator runs it too.
//! [`Bridge`] is the state that pipelines share with each other and with the control core.

pub mod access;
pub mod address;
mod bridge;
pub mod buffer;
pub mod counters;
pub mod engine;
pub mod erps;
pub mod flow;
pub mod frame;
mod limiter;
pub mod observe;
mod pipeline;
mod port;
pub mod port_id;
mod report;
pub mod rpr;
pub mod settings;
mod table;
pub mod time;
pub mod vlan;
mod worker;

pub use address::{Host, MacAddress};
pub use bridge::{BindError, Bridge, BridgeSize, EdgeHostWatch, Entry, PortMode, Route, Sweeper};
pub use buffer::{BURST, Buffer, Burst, HeapBuffer};
pub use limiter::Limiter;
pub use pipeline::{Io, Pipeline, Refusal};
#[cfg(feature = "fuzzing")]
pub use port::finish_offload;
pub use port_id::{MAX_PORTS, PortId, PortSet};
pub use report::Report;
pub use settings::{MeshSettings, PortSettings, Settings};
pub use table::{CAPACITY_RANGE, TableError, TableFull};
pub use time::Time;
pub use vlan::{Vlan, VlanSet};
