//! OpenFlow 1.3. `docs/openflow.md` says what is supported.
//!
//! [`wire`] reads and writes bytes, [`session`] and the agent decide without I/O, and [`channel`]
//! moves bytes on a thread of its own. That thread also owns the flow tables, so no request, however
//! large, keeps the control core from a hello. [`AgentHandle`] is the control core's end of it.

pub(crate) mod agent;
pub(crate) mod channel;
pub(crate) mod metrics;
mod report;
pub(crate) mod section;
mod service;
pub(crate) mod session;
pub(crate) mod wire;

use std::time::Duration;

use serde::{Deserialize, Serialize};
use strum::VariantNames;

pub(crate) use agent::ForSwitch;
pub use channel::TlsFiles;
pub(crate) use report::*;
pub(crate) use service::{AgentHandle, OpenError, Service, Sockets};

/// The silence after which a peer is sent an echo, unless another is configured.
pub(crate) const DEFAULT_PROBE: Duration = Duration::from_secs(5);

/// What the switch does while it has no controller.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, VariantNames)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[non_exhaustive]
pub enum FailMode {
    /// It bridges what its flows would have left to the controller.
    #[default]
    Standalone,
    /// It forwards only what its flows say.
    Secure,
}
