//! What the checks remember from one event to the next.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use swerve_dataplane::{Host, Vlan};

use crate::sim::Outcome;

/// Times count from the simulation's start, but `planned` from the topology's zero.
pub struct QuietSpell {
    /// The start of its first flow. It waits for longer, until the network is at rest.
    pub planned: Duration,
    /// The scenario's own flows, which come first.
    pub reported_flows: usize,
    pub has_called_movers: bool,
    pub began: Option<Duration>,
    pub ends: Duration,
    /// As they were when it began.
    pub figures: Option<Outcome>,
}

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
    /// By then every timer that the last fault has started has run out.
    pub may_move_until: Duration,
    /// When links have opened.
    pub openings: Vec<Duration>,
}
