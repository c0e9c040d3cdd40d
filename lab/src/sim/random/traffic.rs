//! Fits a scenario's traffic to its faults.

use std::time::Duration;

use super::{Maker, flow, millis};
use crate::sim::Setting;
use crate::sim::history::stall_of;
use crate::topology::{Action, Attachment, Destination, Flow, Topology};

/// Frames a second: enough to find the end of an outage that may last half a second.
const SLOW_RATE: u32 = 5;
/// For the other flows, if a switch stalls until its links are given up.
const MODEST_RATE: u32 = 100;

impl Maker {
    /// A flow is slow if it depends on a port or a switch that will be out for a while. A fast one
    /// would only count the same excused loss many times over.
    pub fn slow_down_interrupted(&self, topology: &mut Topology) {
        let (mut switches, mut hosts) = (Vec::new(), Vec::new());
        for fault in &topology.faults {
            match fault.action {
                Action::Restart { switch } => switches.push(switch),
                Action::Stall { switch, length } if length >= millis(100) => switches.push(switch),
                Action::Move { host, .. } => hosts.push(host),
                _ => {}
            }
        }
        for reload in &self.conditions.reloads {
            if let Setting::Shutdown(Attachment::Host(host), _) = reload.setting {
                hosts.push(host);
            }
        }
        let is_slowed = |(index, flow): (usize, &Flow)| {
            let home = |host: usize| topology.hosts[host].switch;
            let reached = reached(topology, home(flow.from), &switches);
            let is_cut_off = |host| hosts.contains(&host) || !reached[home(host)];
            let mut ends = topology.receivers(flow).into_iter().chain([flow.from]);
            !self.conditions.scans.contains(&index) && ends.any(is_cut_off)
        };
        let slowed = Vec::from_iter(topology.flows.iter().enumerate().map(is_slowed));
        let mut stalls = topology.faults.iter().filter_map(|it| stall_of(it.action));
        let is_modest =
            stalls.any(|length| length >= millis(280)) && self.conditions.scans.is_empty();
        for (flow, is_slowed) in topology.flows.iter_mut().zip(slowed) {
            if is_slowed {
                flow.rate = flow.rate.min(SLOW_RATE);
            } else if is_modest {
                flow.rate = flow.rate.min(MODEST_RATE);
            }
        }
    }

    /// A host of a switch that is about to restart broadcasts, so that copies outlive the switch.
    pub(super) fn flood_before_restarts(&mut self, topology: &mut Topology) {
        for fault in topology.faults.clone() {
            let Action::Restart { switch } = fault.action else {
                continue;
            };
            if let Some(host) = topology.hosts.iter().position(|it| it.switch == switch) {
                let start = fault.at.saturating_sub(self.up_to(millis(2)));
                topology.flows.push(Flow {
                    start,
                    stop: Some(start + Duration::from_micros(1)),
                    ..flow(host, Destination::Broadcast, 1)
                });
            }
        }
    }

    /// Flows that would end with the run go on, until every excuse for its faults has run out.
    pub(super) fn run_through_recovery(&self, topology: &mut Topology) {
        let ends = topology.faults.iter().map(|fault| match fault.action {
            Action::Stall { length, .. } => fault.at + length + millis(700),
            Action::Restart { .. } => fault.at + self.conditions.downtime + millis(700),
            Action::Move { .. } => fault.at + millis(1200),
            _ => fault.at + millis(500),
        });
        let end = ends.fold(topology.duration, Duration::max);
        for flow in &mut topology.flows {
            flow.stop = flow.stop.filter(|stop| *stop < topology.duration);
        }
        topology.duration = end;
    }
}

/// For each switch, whether links lead to it from `from` past none of `avoided`.
fn reached(topology: &Topology, from: usize, avoided: &[usize]) -> Vec<bool> {
    let (mut reached, mut frontier) = (vec![false; topology.switches.len()], vec![from]);
    while let Some(switch) = frontier.pop() {
        if !avoided.contains(&switch) && !std::mem::replace(&mut reached[switch], true) {
            let near = topology.links.iter().filter(|it| it.ends.contains(&switch));
            frontier.extend(near.flat_map(|link| link.ends));
        }
    }
    reached
}
