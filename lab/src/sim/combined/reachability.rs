//! Once the faults are over, every host must reach every other with its first frame.

use std::time::Duration;

use swerve_control::erps::State;

use crate::sim::Promise;
use crate::sim::agenda::Event;
use crate::sim::history::overlaps;
use crate::sim::hosts::FrameId;
use crate::sim::network::Network;

/// Two periods of a standing R-APS message, and the wait to restore after them.
const PATIENCE: Duration = Duration::from_secs(12);
const LOOK_AGAIN: Duration = Duration::from_millis(250);

impl Network<'_> {
    pub fn is_in_reachability_test(&self, flow: usize) -> bool {
        let start = self.topology.flows[flow].start;
        self.conditions.roll_call.is_some_and(|at| start >= at)
    }

    pub fn begin_reachability_test(&mut self) {
        if let Some(unrest) = self.unrest() {
            if self.postponed >= PATIENCE {
                let detail = format!("{unrest}, long after the last fault");
                return self.breach(Promise::Reconnect, self.now, detail);
            }
            self.postponed += LOOK_AGAIN;
            return self.schedule(self.now + LOOK_AGAIN, Event::ReachabilityTest);
        }
        for flow in 0..self.topology.flows.len() {
            if self.is_in_reachability_test(flow) {
                self.schedule_frame(FrameId { flow, number: 0 });
            }
        }
    }

    /// Nothing excuses a frame of the reachability test.
    pub fn check_reachability(&mut self, flow: usize) {
        let receivers = self.topology.receivers(&self.topology.flows[flow]);
        let mut fates = self.ledger.flows[flow].iter().enumerate();
        let miss = fates.find_map(|(number, fate)| {
            let to = receivers.iter().find(|to| !fate.receivers.contains(to))?;
            Some((FrameId { flow, number }, fate.sent, *to))
        });
        if let Some((id, sent, to)) = miss {
            let (to, frame) = (&self.topology.hosts[to].name, self.name_frame(id));
            let detail = format!("{to} never got {frame}, after the last fault");
            self.breach(Promise::Reconnect, sent, detail);
        }
    }

    /// What the reachability test must still wait for.
    fn unrest(&self) -> Option<String> {
        let (now, planned) = (self.now, self.conditions.roll_call?);
        let test = now..now + (self.topology.duration - planned) + self.history.crossing;
        let mut rings = self.nodes().flat_map(|node| node.status(now).erps);
        let mut links = self.history.links.iter();
        if rings.any(|ring| ring.state != State::Idle)
            || links.any(|link| overlaps(&link.unsettled, &test))
        {
            return Some("a ring is not at rest".to_owned());
        }
        let host = (0..self.places.len()).find(|host| !self.is_entitled(*host, &test))?;
        Some(format!("{} has no lease", self.topology.hosts[host].name))
    }
}
