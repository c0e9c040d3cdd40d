//! Loops through plain switches: which edge ports must stand by.

mod segments;

use std::collections::BTreeMap;

use swerve_dataplane::{PortId, Time};

use super::link::{Link, LinkState};
use super::repair::Context;
use super::wire::LinkEnd;
use crate::protocol::{Deadlines, Start};
use segments::Strangers;

pub struct Standby {
    /// Those that serve hosts, or may.
    ports: BTreeMap<PortId, Port>,
    deadlines: Deadlines,
    /// Until then the switch's core ports are closed.
    closed_until: Option<Time>,
    /// Whether a port stands by wholly, until its link is told.
    verdicts: BTreeMap<PortId, bool>,
}

struct Port {
    end: LinkEnd,
    is_listening: bool,
    strangers: Strangers,
}

/// The handling of one event.
pub struct Turn<'a> {
    standby: &'a mut Standby,
    mesh: &'a mut Context,
    now: Time,
}

impl Standby {
    pub fn new(_: &Start, closed_until: Option<Time>) -> Self {
        Self {
            ports: BTreeMap::new(),
            deadlines: Deadlines::default(),
            closed_until,
            verdicts: BTreeMap::new(),
        }
    }

    pub fn turn<'a>(&'a mut self, mesh: &'a mut Context, now: Time) -> Turn<'a> {
        Turn {
            standby: self,
            mesh,
            now,
        }
    }

    /// The link has changed its state.
    pub fn follow_link(&mut self, _: &Context, _: Time, id: PortId, link: &mut Link) {
        if !link.serves_hosts() {
            self.ports.remove(&id);
            self.deadlines.set(id, None);
            return link.set_standby(false);
        }
        let port = self.ports.entry(id).or_insert_with(|| Port {
            end: link.end,
            is_listening: true,
            strangers: Strangers::default(),
        });
        port.is_listening = link.state == LinkState::Listening;
    }

    pub fn poll_verdict(&mut self) -> Option<(PortId, bool)> {
        self.verdicts.pop_first()
    }

    pub fn next_deadline(&self) -> Option<Time> {
        self.deadlines.next()
    }
}

impl Turn<'_> {
    pub fn handle_timeout(&mut self) {
        for id in self.standby.deadlines.due(self.now).iter() {
            self.segment_timeout(id);
            self.settle(id);
        }
    }

    fn settle(&mut self, id: PortId) {
        if let Some(port) = self.standby.ports.get(&id) {
            let strangers = &port.strangers;
            self.standby.deadlines.set(id, strangers.next_deadline());
            (self.standby.verdicts).insert(id, strangers.hold_the_port());
        }
    }
}
