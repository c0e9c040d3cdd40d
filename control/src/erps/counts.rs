//! What a ring instance counts.

use serde::Serialize;

#[derive(Clone, Copy, Debug, Default, Serialize)]
pub struct Counts {
    pub transitions: u64,
    /// R-APS frames.
    pub sent: u64,
    pub received: u64,
    pub ignored: Ignored,
}

/// Frames in the control VLAN that the state machine never saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Ignored {
    pub foreign: u64,
    pub wrong_level: u64,
    pub malformed: u64,
    pub guarded: u64,
}
