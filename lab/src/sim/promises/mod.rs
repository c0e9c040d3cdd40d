//! The mesh's promises, M1 to M7 and M10, as checks. Those on single frames are made as the frames move;
//! `delivery` and `order` go through their fates afterwards.

mod containment;
mod delivery;
mod floods;
mod meter;
mod mismatches;
mod moves;
mod order;
mod paths;

use std::time::Duration;

use strum::IntoEnumIterator;
use swerve_control::mesh::Fallbacks;
use swerve_dataplane::Host;
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::feature::mesh::Route;

use super::history::Line;
use super::ledger::Ledger;
use super::network::Network;
use super::site::Part;
use super::{Outcome, Promise, Violation};
use crate::topology::{Attachment, Destination, FlowOutcome, host_mac};

impl Network<'_> {
    pub fn breach(&mut self, promise: Promise, at: Duration, detail: String) {
        let at_seconds = at.as_secs_f64() - self.zero.as_secs_f64();
        self.verdict.add(Violation {
            promise,
            at_seconds,
            detail,
        });
    }

    /// A new loop must pass the switch whose routes have just changed. It breaks M1 even while no
    /// frame is in it.
    pub fn check_routes(&mut self, switch: usize) {
        if self.now < self.zero {
            return;
        }
        for place in 0..self.watched.len() {
            let host = self.watched[place];
            let key = Host::new(self.topology.vlan_of(host), host_mac(host));
            let way =
                std::iter::successors(self.next_hop(switch, key), |at| self.next_hop(*at, key));
            if way.take(self.sites.len()).any(|at| at == switch) {
                let (host, switch) = (
                    &self.topology.hosts[host].name,
                    &self.topology.switches[switch].name,
                );
                self.breach(
                    Promise::M1,
                    self.now,
                    format!("the route from {switch} to {host} leads back to {switch}"),
                );
            }
        }
    }

    /// Where a frame for `host` would get to from `switch`.
    fn next_hop(&self, switch: usize, host: Host) -> Option<usize> {
        let node = self.sites[switch].node.as_ref()?;
        let Route::Core(port) = node.bridge.route(host, node.time(self.now)) else {
            return None;
        };
        let Attachment::Link { link, end } = self.sites[switch].attachments[port.index()] else {
            return None;
        };
        let (far, far_port) = self.cables[link].ends[1 - end];
        self.sites[far]
            .node
            .as_ref()?
            .bridge
            .mode(far_port)
            .forwards()
            .then_some(far)
    }

    /// What a switch's own counters must show, before it restarts and at the end.
    pub fn check_counters(&mut self, switch: usize) {
        self.check_port_faults(switch);
        let Some(node) = &self.sites[switch].node else {
            return;
        };
        let name = &self.topology.switches[switch].name;
        let held = i128::from(node.total(Event::Held) - node.total(Event::Released));
        let (missing, fuse) = (
            node.frames_unaccounted_for() - held,
            node.status(self.now).repair.fuse_blown,
        );
        if missing != 0 {
            self.breach(
                Promise::Counters,
                self.now,
                format!("{name} cannot account for {missing} frames"),
            );
        }
        if fuse != 0 {
            self.breach(Promise::M1, self.now, format!("{name} blew its fuse"));
        }
    }

    /// A switch may keep a sound link or a host's port closed only within a grace.
    fn check_line(&mut self, line: Line) {
        let history = self.history.line(line);
        let mut closures = history.closed.iter();
        let late =
            closures.find_map(|it| history.graces.first_gap(&(it.start..it.end.min(self.now))));
        if let Some(at) = late {
            let detail = format!("{} is sound, but not in use", self.name_line(line));
            self.breach(Promise::Links, at, detail);
        }
    }

    pub fn conclude(mut self) -> (Outcome, Ledger) {
        let is_overloaded = self.is_ring_overloaded();
        if !self.verdict.is_hopeless() {
            (0..self.sites.len()).for_each(|switch| self.check_counters(switch));
            // A second link to a plain switch may stand by.
            for link in 0..self.cables.len() {
                if self.cables[link].part == Part::Mesh {
                    self.check_line(Line::Link(link));
                }
            }
            (0..self.places.len()).for_each(|host| self.check_line(Line::Host(host)));
            self.check_mismatches();
            self.check_fairness();
        }
        for flow in 0..self.topology.flows.len() {
            let is_load = is_overloaded && !self.is_in_quiet_spell(flow);
            if !self.conditions.scans.contains(&flow) && !is_load {
                self.check_delivery(flow);
                self.check_order(flow);
            }
        }
        let figures = self.spell.figures.take().unwrap_or_else(|| self.figures());
        let outcome = Outcome {
            flows: self.flow_outcomes(),
            violations: self.verdict.violations,
            ..figures
        };
        (outcome, self.ledger)
    }

    fn flow_outcomes(&self) -> Vec<FlowOutcome> {
        let (topology, name) = (self.topology, |host: usize| {
            self.topology.hosts[host].name.as_str()
        });
        let flows = self.fates.tallies.iter().map(|(&(index, to), tally)| {
            let (flow, sent) = (&topology.flows[index], self.fates.flows[index].len() as u64);
            let last_sent = flow.time_of(sent.saturating_sub(1));
            tally.outcome(
                [name(flow.from), name(to)],
                flow.to == Destination::Broadcast,
                sent,
                last_sent,
            )
        });
        flows.collect()
    }

    /// The switches' figures so far, without flows or violations.
    pub fn figures(&self) -> Outcome {
        let repairs: Vec<_> = self
            .nodes()
            .map(|node| node.status(self.now).repair)
            .collect();
        let completed: u64 = repairs.iter().map(|repair| repair.time.count).sum();
        let seconds: f64 = repairs.iter().map(|repair| repair.time.sum_seconds).sum();
        Outcome {
            flows: Vec::new(),
            repairs: completed,
            cooperative: repairs
                .iter()
                .map(|repair| repair.completed.cooperative)
                .sum(),
            fallbacks: repairs
                .iter()
                .fold(Default::default(), |sum: Fallbacks, repair| {
                    sum + repair.fallbacks
                }),
            seconds_per_repair: seconds / completed.max(1) as f64,
            unanswered: repairs.iter().map(|repair| repair.unanswered).sum(),
            returned: self.total(Event::Returned),
            drops: DropReason::iter()
                .map(|reason| {
                    (
                        reason.into(),
                        self.nodes().map(|node| node.drops(reason)).sum(),
                    )
                })
                .filter(|(_, count)| *count > 0)
                .collect(),
            control_frames: self.control_frames.clone(),
            ring_load: self.ring_load.clone(),
            violations: Vec::new(),
        }
    }
}
