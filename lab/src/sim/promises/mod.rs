//! The mesh's promises, M1 to M7, as checks. Those on single frames are made as the frames move;
//! `delivery` and `order` go through the ledger afterwards.

mod delivery;
mod family;
mod floods;
mod meter;
mod order;

use std::collections::BTreeSet;
use std::time::Duration;

use strum::IntoEnumIterator;
use swerve_control::mesh::Fallbacks;
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{Host, Vlan};

use super::history::overlaps;
use super::network::Network;
use super::{Outcome, Promise, Violation};
use crate::topology::{Attachment, Destination, host_mac};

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
    /// frame is in it. Only the ends of flows are looked at, as there may be very many hosts.
    pub fn check_routes(&mut self, switch: usize) {
        let ends = self.topology.flows.iter().flat_map(|flow| match flow.to {
            Destination::Host(to) => [flow.from, to],
            Destination::Broadcast => [flow.from; 2],
        });
        for host in ends
            .filter(|_| self.now >= self.zero)
            .collect::<BTreeSet<_>>()
        {
            let vlan = self.topology.hosts[host].vlan.unwrap_or(Vlan::DEFAULT);
            let key = Host::new(vlan, host_mac(host));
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

    pub fn check_links(&mut self) {
        let losses = &self.conditions.control_loss;
        for (index, link) in self.topology.links.iter().enumerate() {
            for closure in self.history.links[index].closures.clone() {
                let closure = closure.start..closure.end.min(self.now);
                let has_cause = link.ends.iter().any(|end| {
                    overlaps(&self.history.stalls[*end], &closure)
                        || overlaps(&self.history.restarts[*end], &closure)
                });
                let allowed =
                    Duration::from_millis(500).max(self.history.detection) + self.history.crossing;
                if closure.end - closure.start > allowed
                    && !has_cause
                    && losses.iter().all(|loss| loss.link != index)
                {
                    let detail = format!(
                        "{} is sound, but not in use",
                        self.topology.link_name(index)
                    );
                    self.breach(Promise::Links, closure.start + allowed, detail);
                }
            }
        }
    }

    pub fn check_mesh(&mut self) {
        self.check_links();
        for flow in
            (0..self.topology.flows.len()).filter(|flow| !self.conditions.scans.contains(flow))
        {
            self.check_delivery(flow);
            self.check_order(flow);
        }
    }

    pub fn conclude(mut self) -> Outcome {
        if !self.verdict.is_hopeless() {
            (0..self.sites.len()).for_each(|switch| self.check_counters(switch));
            self.check_family();
        }
        let (topology, name) = (self.topology, |host: usize| {
            self.topology.hosts[host].name.as_str()
        });
        let flows = self.ledger.tallies.iter().map(|(&(index, to), tally)| {
            let (flow, sent) = (
                &topology.flows[index],
                self.ledger.flows[index].len() as u64,
            );
            let last_sent = flow.time_of(sent.saturating_sub(1));
            tally.outcome(
                [name(flow.from), name(to)],
                flow.to == Destination::Broadcast,
                sent,
                last_sent,
            )
        });
        let repairs: Vec<_> = self
            .nodes()
            .map(|node| node.status(self.now).repair)
            .collect();
        let completed: u64 = repairs.iter().map(|repair| repair.time.count).sum();
        let seconds: f64 = repairs.iter().map(|repair| repair.time.sum_seconds).sum();
        Outcome {
            flows: flows.collect(),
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
            control_frames: self.control_frames,
            ring_load: self.ring_load,
            violations: self.verdict.violations,
        }
    }
}
