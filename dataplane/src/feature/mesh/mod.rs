//! The ARP-Path mesh in a worker: learning by first arrival, reverse forwarding and the repair
//! queue. The control core finds neighbours and repairs routes, through [`Shared`].

mod detour;
mod edge_hosts;
mod fallback;
mod farewell;
mod hints;
mod hold;
mod hooks;
mod learning;
mod long_frames;
mod reverse;
mod routes;
mod seal_check;
mod settings;
mod waiting;
mod worker;

pub use edge_hosts::EdgeHostWatch;
pub use long_frames::LongFrames;
pub use routes::{Route, Shared};
pub use seal_check::{Farewells, SealCheck};
pub use settings::MeshSettings;
pub(crate) use waiting::max_held;
pub(crate) use worker::Worker;
