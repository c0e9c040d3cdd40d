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
mod reverse;
mod routes;
mod settings;
mod waiting;
mod worker;

pub use detour::LongFrames;
pub use edge_hosts::EdgeHostWatch;
pub use farewell::{Farewells, SealCheck};
pub use routes::{Route, Shared};
pub use settings::MeshSettings;
pub(crate) use waiting::max_held;
pub(crate) use worker::Worker;
