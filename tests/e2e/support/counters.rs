//! `show counters`, and the balance of frames that it must show.

use serde_json::Value;
use swerve_lab::netns::{Switch, wait_until};

pub struct Counters(Value);

impl Counters {
    pub fn of(switch: &Switch) -> Self {
        Self(switch.show("counters").unwrap())
    }

    pub fn dropped(&self, reason: &str) -> u64 {
        self.count(&format!("/drops/{reason}"))
    }

    pub fn event(&self, event: &str) -> u64 {
        self.count(&format!("/events/{event}"))
    }

    /// What the driver of the port with this index has lost.
    pub fn of_driver(&self, port: usize, kind: &str) -> u64 {
        self.count(&format!("/ports/{port}/driver/{kind}"))
    }

    pub fn buffers_in_use(&self) -> u64 {
        self.count("/buffers/in_use")
    }

    pub fn workers(&self) -> usize {
        self.0["workers"].as_array().unwrap().len()
    }

    /// Waits until every frame that came or was made has left, or has a reason not to.
    pub fn wait_until_balanced(switch: &Switch) {
        Self::wait_for(switch, "its frames to add up", Self::is_balanced);
    }

    /// Waits until the frames add up, and no more than `buffers` are in use.
    pub fn wait_until_idle(switch: &Switch, buffers: u64) {
        Self::wait_for(switch, "its pool to refill", |counters| {
            counters.is_balanced() && counters.buffers_in_use() <= buffers
        });
    }

    pub fn wait_for(switch: &Switch, what: &str, mut holds: impl FnMut(&Self) -> bool) {
        let mut last = Self(Value::Null);
        let outcome = wait_until(what, || {
            last = Self::of(switch);
            Ok(holds(&last))
        });
        outcome.unwrap_or_else(|error| panic!("{}: {error}: {}", switch.name, last.0));
    }

    fn is_balanced(&self) -> bool {
        let drops = self.0["drops"].as_object().unwrap().keys();
        let dropped: u64 = drops.map(|reason| self.dropped(reason)).sum();
        let came = self.count("/rx_frames") + self.event("copied") + self.event("originated");
        came == self.count("/tx_frames") + dropped + self.event("consumed")
    }

    fn count(&self, pointer: &str) -> u64 {
        let count = self.0.pointer(pointer).and_then(Value::as_u64);
        count.unwrap_or_else(|| panic!("no {pointer} in {}", self.0))
    }
}

/// `cause` must make the switch drop exactly `frames` frames for this reason.
#[track_caller]
pub fn assert_dropped(switch: &Switch, reason: &str, frames: u64, cause: impl FnOnce()) {
    let expected = Counters::of(switch).dropped(reason) + frames;
    cause();
    Counters::wait_for(switch, reason, |counters| {
        counters.dropped(reason) >= expected
    });
    assert_eq!(Counters::of(switch).dropped(reason), expected, "{reason}");
}
