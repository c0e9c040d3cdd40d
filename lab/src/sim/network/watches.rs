//! What the checks remember from one event to the next.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use swerve_dataplane::{Host, Vlan};

#[derive(Default)]
pub struct ControlMeter {
    pub window: u128,
    /// By link, sending end and host; all the addresses that scans try count as one, `None`.
    pub counts: HashMap<(usize, usize, Option<Host>), u32>,
}

/// By a frame's bytes: how many links it has crossed without a pause, and when it last did.
#[derive(Default)]
pub struct FloodMeter(pub HashMap<Vec<u8>, (usize, Duration)>);

#[derive(Default)]
pub struct RingWatch {
    /// For each VLAN that has a host, whether each link would carry its frames at least one way.
    pub open: BTreeMap<Vlan, Vec<bool>>,
    /// When the next judgement is due, unless a fault comes first.
    pub settles_at: Option<Duration>,
    /// Since when nothing has changed after a judgement.
    pub steady_since: Option<Duration>,
}
