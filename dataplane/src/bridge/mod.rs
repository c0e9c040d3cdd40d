//! Bridge ports, VLANs, learning, flooding, the burst pipeline and its hooks. It names no feature.
//!
//! [`BridgeState`] is what the workers and the control core share. Each worker has a [`Pipeline`],
//! which reads it through a private `View` and calls the features at its [`Hooks`].

mod barrier;
mod far_end;
mod flood_cache;
mod io;
mod learning;
mod pipeline;
mod ports;
mod reach;
mod settings;
mod state;
mod sweep;
mod view;
mod vlan_flush;

pub use barrier::WorkerBarrier;
pub use far_end::{FarEnd, NativeVlans};
pub(crate) use flood_cache::{Arrival, Flood, Ingress, Window};
pub use io::{Io, Refusal};
pub(crate) use learning::{Cast, Decision, LearnInput, LearnResult};
pub(crate) use pipeline::{
    Accepted, Features, Has, Hooks, Miss, Pipeline, Repeat, max_waiting_control,
};
pub use ports::PortMode;
pub(crate) use settings::BridgeSettings;
pub use settings::{AGEING_RANGE, GUARD_RANGE, PortSettings};
pub use state::{BridgeSize, Entry};
pub(crate) use state::{BridgeState, SharedFeature};
pub use sweep::Sweeper;
