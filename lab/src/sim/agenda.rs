//! The events that are still to come.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// The oldest frame on a cable reaches this end, unless the cable has been cut since.
    Arrive {
        link: usize,
        end: usize,
        cuts: u32,
    },
    Wake {
        switch: usize,
        thread: usize,
    },
    Boot {
        switch: usize,
    },
    /// The control core learns the true state of its ports' carriers.
    Carrier {
        switch: usize,
    },
    Emit {
        flow: usize,
        number: usize,
    },
    Announce {
        host: usize,
    },
    Fault {
        index: usize,
    },
    /// The oldest frame on a controller's channel arrives.
    Channel {
        switch: usize,
        to_switch: bool,
    },
    /// One begins or ends.
    ControllerOutage,
    /// A subscriber sees to its lease.
    Lease {
        host: usize,
    },
    Reload {
        index: usize,
    },
    /// It begins, if the network has come to rest.
    ReachabilityTest,
}

#[derive(Default)]
pub struct Agenda {
    /// Ordered by time, and then as they were scheduled.
    events: BinaryHeap<Reverse<(Duration, u64, Event)>>,
    scheduled: u64,
}

impl Agenda {
    pub fn push(&mut self, at: Duration, event: Event) {
        self.scheduled += 1;
        self.events.push(Reverse((at, self.scheduled, event)));
    }

    pub fn pop(&mut self) -> Option<(Duration, Event)> {
        self.events.pop().map(|Reverse((at, _, event))| (at, event))
    }
}
