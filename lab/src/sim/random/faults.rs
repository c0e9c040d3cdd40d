//! Random faults. They come in clusters and on the flows' paths, because the hard cases are races.

use std::time::Duration;

use super::{Maker, millis};
use crate::sim::{ControlLoss, Reload, Setting};
use crate::topology::{Action, Attachment, Destination, Fault, Topology};

impl Maker {
    pub(super) fn faults(&mut self, topology: &mut Topology) {
        let (mut at, mut target) = (Duration::ZERO, 0);
        for fault in 0..self.random.usize(1..8) {
            at = match self.random.u32(..3) {
                0 if fault > 0 => at + self.up_to(millis(3)),
                1 if fault > 0 => at + self.up_to(millis(60)),
                _ => {
                    target = self.random.usize(..topology.flows.len());
                    let flow = &topology.flows[target];
                    flow.start + self.up_to(flow.stop.unwrap_or(topology.duration) - flow.start)
                }
            };
            let path = fastest_path(topology, target, at);
            let on_path = self.random.choice(path).filter(|_| !self.one_in(4));
            let link = on_path.unwrap_or_else(|| self.random.usize(..topology.links.len()));
            self.fault(topology, at, link);
        }
        topology.faults.retain(|fault| fault.at < topology.duration);
        if self.one_in(8) {
            name_core_ports(topology);
        }
    }

    /// An operator shuts or removes one of the link's ports, and as a rule brings it back.
    fn take_port_away(&mut self, topology: &Topology, at: Duration, link: usize) {
        let end = self.random.usize(..2);
        let (switch, port) = (
            topology.links[link].ends[end],
            Attachment::Link { link, end },
        );
        let setting = self.pick([Setting::Shutdown, Setting::Removed, Setting::Removed]);
        let longest = millis(self.pick([1, 30, 600]));
        for (at, is_away) in [(at, true), (at + self.up_to(longest), false)] {
            let setting = setting(port, is_away);
            let reload = Reload {
                at,
                switch,
                setting,
            };
            (self.conditions.reloads).extend((at < topology.duration).then_some(reload));
        }
    }

    /// Something goes wrong with `link` or a switch at its end, or a host moves.
    fn fault(&mut self, topology: &mut Topology, at: Duration, link: usize) {
        let switch = topology.links[link].ends[self.random.usize(..2)];
        let action = match self.random.u32(..18) {
            0..7 => Action::Cut { link },
            7 => Action::Silence { link },
            8 => Action::OneWay { link, from: switch },
            9 | 10 => Action::Restart { switch },
            11 | 12 => Action::Stall {
                switch,
                length: millis(self.pick([3, 20, 100, 280, 700])),
            },
            13 => {
                let streams = topology.flows.len() - self.conditions.scans.len();
                for flow in &mut topology.flows[..streams] {
                    (flow.stop, flow.rate) = (None, flow.rate.min(400));
                }
                let host = self.random.usize(..topology.hosts.len());
                Action::Move {
                    host,
                    to: self.random.usize(..topology.switches.len()),
                }
            }
            14 | 15 => return self.take_port_away(topology, at, link),
            _ => {
                let during = at.saturating_sub(millis(100))..at + self.up_to(millis(400));
                let share = self.pick([0.2, 0.5, 0.9]);
                let link = self.random.usize(..topology.links.len());
                return self.conditions.control_loss.push(ControlLoss {
                    link,
                    during,
                    share,
                });
            }
        };
        topology.faults.push(Fault { at, action });
        if failed_link(action).is_some() && self.random.bool() {
            let longest = millis(self.pick([1, 30, 600]));
            topology.faults.push(Fault {
                at: at + self.up_to(longest),
                action: Action::Restore { link },
            });
        }
    }
}

fn failed_link(action: Action) -> Option<usize> {
    match action {
        Action::Cut { link } | Action::Silence { link } | Action::OneWay { link, .. } => Some(link),
        _ => None,
    }
}

/// The links that a flow is likely to use, once those that fail before `at` are gone.
fn fastest_path(topology: &Topology, flow: usize, at: Duration) -> Vec<usize> {
    let flow = &topology.flows[flow];
    let to = match flow.to {
        Destination::Host(host) => host,
        Destination::Broadcast => (flow.from + 1) % topology.hosts.len(),
    };
    let earlier = topology.faults.iter().filter(|fault| fault.at <= at);
    let failed: Vec<usize> = earlier
        .filter_map(|fault| failed_link(fault.action))
        .collect();
    let mut best: Vec<Option<(Duration, Vec<usize>)>> = vec![None; topology.switches.len()];
    best[topology.hosts[flow.from].switch] = Some(Default::default());
    for _ in &topology.switches {
        for (index, link) in topology
            .links
            .iter()
            .enumerate()
            .filter(|(index, _)| !failed.contains(index))
        {
            for [near, far] in [link.ends, [link.ends[1], link.ends[0]]] {
                let Some((delay, path)) = &best[near] else {
                    continue;
                };
                let delay = *delay + link.delay.unwrap_or_default();
                if best[far].as_ref().is_none_or(|(known, _)| delay < *known) {
                    best[far] = Some((delay, [path, &[index][..]].concat()));
                }
            }
        }
    }
    best.swap_remove(topology.hosts[to].switch)
        .unwrap_or_default()
        .1
}

fn name_core_ports(topology: &mut Topology) {
    for (plan, switch) in topology.plans().into_iter().zip(&mut topology.switches) {
        for port in plan.ports {
            if matches!(port.attachment, Attachment::Link { .. }) {
                switch
                    .ports
                    .entry(port.name)
                    .or_default()
                    .insert("role".into(), "core".into());
            }
        }
    }
}
