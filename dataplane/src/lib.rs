//! The MAC table, the burst pipeline, ports and workers.
//!
//! [`pipeline`] decides what happens to frames and does no I/O, so the simulator runs it too.
//! [`Bridge`] is the state that it shares with the control core.

pub mod address;
pub mod buffer;
pub mod counters;
pub mod port_id;
pub mod settings;
pub mod time;
pub mod vlan;

pub use address::{Host, MacAddress};
pub use buffer::{BURST, Buffer, Burst, HeapBuffer};
pub use port_id::{MAX_PORTS, PortId, PortSet};
pub use settings::{MeshSettings, PortSettings, Settings};
pub use time::Time;
pub use vlan::{Vlan, VlanSet};
