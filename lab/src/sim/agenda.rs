//! The events that are still to come.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

#[derive(Clone, Copy)]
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
    /// The thread that watches a switch's links looks at them.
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
    SpanningTree {
        switch: usize,
    },
    /// The time for which a G.8032 ring may be split.
    SplitEnds,
    /// It begins, if the network has come to rest.
    QuietSpell,
}

#[derive(Default)]
pub struct Agenda {
    /// Nanoseconds in the upper half. Then the order of scheduling, and the place in `events`.
    keys: BinaryHeap<Reverse<u128>>,
    events: Vec<Event>,
    free: Vec<usize>,
    scheduled: u64,
}

const PLACE_BITS: u32 = 26;

impl Agenda {
    pub fn push(&mut self, at: Duration, event: Event) {
        let place = self.free.pop().unwrap_or(self.events.len());
        match self.events.get_mut(place) {
            Some(slot) => *slot = event,
            None => self.events.push(event),
        }
        self.scheduled += 1;
        let order = self.scheduled << PLACE_BITS | place as u64;
        (self.keys).push(Reverse(at.as_nanos() << 64 | u128::from(order)));
    }

    pub fn pop(&mut self) -> Option<(Duration, Event)> {
        let Reverse(key) = self.keys.pop()?;
        let place = key as usize % (1 << PLACE_BITS);
        self.free.push(place);
        Some((Duration::from_nanos((key >> 64) as u64), self.events[place]))
    }
}
