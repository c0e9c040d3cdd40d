//! A deadline for each port, kept so that idle ports cost nothing.

use std::collections::{BTreeMap, BTreeSet};

use swerve_dataplane::{PortId, PortSet, Time};

#[derive(Default)]
pub(crate) struct Deadlines {
    by_port: BTreeMap<PortId, Time>,
    by_time: BTreeSet<(Time, PortId)>,
}

impl Deadlines {
    pub fn set(&mut self, port: PortId, deadline: Option<Time>) {
        let old = match deadline {
            Some(deadline) => self.by_port.insert(port, deadline),
            None => self.by_port.remove(&port),
        };
        if old == deadline {
            return;
        }
        if let Some(old) = old {
            self.by_time.remove(&(old, port));
        }
        self.by_time.extend(deadline.map(|at| (at, port)));
    }

    pub fn next(&self) -> Option<Time> {
        self.by_time.first().map(|(at, _)| *at)
    }

    /// They stay due until their deadlines are set anew.
    pub fn due(&self, now: Time) -> PortSet {
        let due = self.by_time.iter().take_while(|(at, _)| *at <= now);
        due.map(|(_, port)| *port).collect()
    }
}
