//! What a run gives: its figures, and the promises that it broke.

use std::collections::BTreeMap;
use std::fmt;

use serde::Serialize;
use swerve_control::mesh::{Fallbacks, Kind};

use crate::topology::FlowOutcome;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Outcome {
    pub flows: Vec<FlowOutcome>,
    /// Repairs that found their host, and searches that found nobody.
    pub repairs: u64,
    pub unanswered: u64,
    /// Repairs that a controller brought about, and those that fell back to a search.
    pub cooperative: u64,
    pub fallbacks: Fallbacks,
    /// The mean, from a switch's first word of a missing route until it has one.
    pub seconds_per_repair: f64,
    /// Frames sent back towards their source.
    pub returned: u64,
    /// Control frames sent on links and channels after time zero, hellos aside.
    pub control_frames: BTreeMap<Kind, u64>,
    /// Frames that the switches dropped since they last started, by reason.
    pub drops: BTreeMap<&'static str, u64>,
    /// Where there is a packet ring.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub ring_load: Option<RingLoad>,
    /// The first few.
    pub violations: Vec<Violation>,
}

/// What the flows' frames cost a packet ring.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct RingLoad {
    /// Frames that were sent to every station.
    pub flooded: u64,
    /// For each link, the frames that crossed it either way.
    pub spans: Vec<u64>,
}

impl fmt::Display for RingLoad {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flooded, spans } = self;
        write!(
            out,
            "Frames flooded on the ring: {flooded}. Frames by link: {spans:?}."
        )
    }
}

const MAX_VIOLATIONS: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub enum Promise {
    /// No frame circulates.
    M1,
    /// A broadcast reaches each host once.
    M2,
    /// A cut loses only the frames on the dead link, and duplicates none.
    M3,
    /// A flow whose route works is never moved or reordered.
    M4,
    /// A silent host is reached.
    M5,
    /// A host that moves is followed.
    M6,
    /// Repair traffic is bounded.
    M7,
    /// A sound link is in use within half a second.
    Links,
    /// Every frame is accounted for.
    Counters,
    /// A ring's open links never close a loop.
    Loop,
    /// A ring joins all that its working links and its operator allow.
    Reconnect,
    /// Greedy stations share a packet ring's congested span equally.
    Fairness,
    /// A subscriber is bound for as long as it holds a lease.
    Binding,
    /// A loop, an echo or a wrong setting behind one port harms only what is behind it, and is reported.
    M10,
}

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Violation {
    pub promise: Promise,
    /// From the topology's time zero.
    pub at_seconds: f64,
    pub detail: String,
}

impl fmt::Display for Violation {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            out,
            "{:?} at {:.6} s: {}",
            self.promise, self.at_seconds, self.detail
        )
    }
}

#[derive(Default)]
pub struct Verdict {
    pub violations: Vec<Violation>,
}

impl Verdict {
    pub fn add(&mut self, violation: Violation) {
        if self.violations.len() < MAX_VIOLATIONS {
            self.violations.push(violation);
        }
    }

    /// Frames may be multiplying, so that the run would never end.
    pub fn is_hopeless(&self) -> bool {
        self.violations.len() >= MAX_VIOLATIONS
            || self
                .violations
                .iter()
                .any(|it| matches!(it.promise, Promise::M1 | Promise::Loop))
    }
}
