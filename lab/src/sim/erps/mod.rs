//! The checks on G.8032 rings: they never loop, and once left alone they join all that they may.

mod random;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_control::erps::{Command, Role, State};
use swerve_dataplane::{MacAddress, PortId, Vlan};

use super::Promise;
use super::history::stall_of;
use super::hosts::FrameId;
use super::network::Network;
use crate::topology::Attachment;

/// Two periods of a standing message, or one and WTB: what the standard may need to settle.
const SETTLING: Duration = Duration::from_secs(12);
/// No frame is on its way for longer, even if the mesh searches for its host first.
const JOURNEY: Duration = Duration::from_millis(400);

/// For each switch, the lowest one that `links` join it to; and a link that closes a loop.
fn join(
    switches: usize,
    links: impl Iterator<Item = (usize, [usize; 2])>,
) -> (Vec<usize>, Option<usize>) {
    let (mut groups, mut closing): (Vec<usize>, _) = ((0..switches).collect(), None);
    for (link, ends) in links {
        let [a, b] = ends.map(|end| groups[end]);
        closing = closing.or((a == b).then_some(link));
        groups
            .iter_mut()
            .filter(|it| **it == a.max(b))
            .for_each(|it| *it = a.min(b));
    }
    (groups, closing)
}

impl Network<'_> {
    pub fn observe_rings(&mut self, switch: usize) {
        if self.rings.open.is_empty() {
            let vlans = self.topology.hosts.iter().filter_map(|host| host.vlan);
            let closed = |vlan| (vlan, vec![false; self.cables.len()]);
            self.rings.open = vlans.chain([Vlan::DEFAULT]).map(closed).collect();
            self.rings.settles_at = Some(self.zero + SETTLING);
        }
        for vlan in Vec::from_iter(self.rings.open.keys().copied()) {
            let mut open = self.rings.open[&vlan].clone();
            for attachment in &self.sites[switch].attachments {
                if let Attachment::Link { link, .. } = *attachment {
                    open[link] = self.carries(link, vlan);
                }
            }
            if open != self.rings.open[&vlan] {
                self.end_steady_time();
                self.rings.open.insert(vlan, open);
                self.check_for_loop(vlan);
            }
        }
        if self
            .rings
            .settles_at
            .take_if(|at| self.now >= *at)
            .is_some()
        {
            self.judge_rings();
            self.rings.steady_since = Some(self.now);
        }
    }

    /// Before a fault or a command that lasts this long.
    pub fn disturb_rings(&mut self, length: Duration) {
        self.end_steady_time();
        let settles_at = self.now + length + self.conditions.downtime + SETTLING;
        self.rings.settles_at = self.rings.settles_at.max(Some(settles_at));
    }

    /// A refused command is part of the scenario, and no fault of the ring's.
    pub fn command_ring(&mut self, switch: usize, link: usize, command: Command) {
        let port = self.cables[link]
            .ends
            .iter()
            .find(|end| end.0 == switch)
            .map(|end| end.1);
        if let Some(node) = &mut self.sites[switch].node {
            let now = node.time(self.now);
            let _ = node.switch.command_erps(now, command, port, None);
            self.wake_by(switch, self.sites[switch].workers, self.now);
        }
    }

    /// Floods are held back on whole rings only, and for less time than a switch may stall.
    pub fn may_duplicate(&self) -> bool {
        let mut rings = self
            .sites
            .iter()
            .flat_map(|site| &site.config.erps)
            .peekable();
        let mut stalls = self
            .topology
            .faults
            .iter()
            .filter_map(|fault| stall_of(fault.action));
        rings.peek().is_some() && (stalls.next().is_some() || rings.any(|ring| ring.sub_ring))
    }

    /// Every frame sent since the last judgement must have reached the hosts joined to its sender.
    pub fn end_steady_time(&mut self) {
        let Some(since) = self.rings.steady_since.take() else {
            return;
        };
        let topology = self.topology;
        for (flow, plan) in topology.flows.iter().enumerate() {
            let open = &self.rings.open[&topology.hosts[plan.from].vlan.unwrap_or(Vlan::DEFAULT)];
            let links = topology.links.iter().map(|link| link.ends).enumerate();
            let usable = links.filter(|(link, _)| open[*link] && self.is_sound(*link));
            let (groups, _) = join(self.sites.len(), usable);
            let mut receivers = topology.receivers(plan);
            receivers.retain(|to| groups[self.places[*to]] == groups[self.places[plan.from]]);
            let frames = self.ledger.flows[flow].iter().enumerate();
            let mut owed =
                frames.filter(|(_, fate)| fate.sent >= since && fate.sent + JOURNEY <= self.now);
            let missed = owed.find_map(|(number, fate)| {
                let to = receivers.iter().find(|to| !fate.receivers.contains(to))?;
                Some((
                    FrameId { flow, number },
                    fate.sent,
                    &topology.hosts[*to].name,
                ))
            });
            if let Some((id, sent, to)) = missed {
                self.breach(
                    Promise::Reconnect,
                    sent,
                    format!("{to} never got {}", self.name_frame(id)),
                );
            }
        }
    }

    fn carries(&self, link: usize, vlan: Vlan) -> bool {
        let cable = &self.cables[link];
        let is_open = |(switch, port): &(usize, PortId)| {
            let node = self.sites[*switch].node.as_ref();
            node.is_some_and(|node| !node.bridge.features.erps.is_blocked(*port, vlan))
        };
        !cable.is_cut && cable.silent_since.contains(&None) && cable.ends.iter().all(is_open)
    }

    fn check_for_loop(&mut self, vlan: Vlan) {
        let is_on_ring = |link: usize| {
            let (switch, port) = self.cables[link].ends[0];
            let config = &self.sites[switch].config;
            config
                .erps
                .iter()
                .any(|ring| ring.ports.contains(&config.ports[port.index()].name))
        };
        let links = self.topology.links.iter().map(|link| link.ends).enumerate();
        let open = links.filter(|(link, _)| self.rings.open[&vlan][*link] && is_on_ring(*link));
        if let (_, Some(link)) = join(self.sites.len(), open) {
            let detail = format!(
                "{} closes a loop in VLAN {vlan}",
                self.topology.link_name(link)
            );
            self.breach(Promise::Loop, self.now, detail);
        }
    }

    /// Each instance may block links that have failed or are forced; if there are none, one link.
    fn judge_rings(&mut self) {
        let mut rings = BTreeMap::<_, Findings>::new();
        for site in &self.sites {
            let Some(node) = &site.node else { continue };
            let statuses = node.status(self.now).erps.into_iter();
            for (status, config) in statuses.zip(&site.config.erps) {
                let ring = rings
                    .entry((status.ring_id, status.control_vlan))
                    .or_default();
                ring.may_rest_elsewhere |= status.holds_command
                    || status.role == Role::Owner
                        && (!status.revertive || config.wait_to_restore > SETTLING / 2);
                ring.is_busy |= status.state != State::Idle;
                for port in &status.ports {
                    let attachment = site
                        .config
                        .port_named(&port.name)
                        .map(|id| site.attachments[id.index()]);
                    let Ok(Attachment::Link { link, .. }) = attachment else {
                        continue;
                    };
                    let is_forced =
                        port.blocked && status.holds_command && status.state == State::ForcedSwitch;
                    ring.excused
                        .extend((is_forced || !self.is_sound(link)).then_some(link));
                    ring.blocked
                        .extend((port.blocked && !ring.blocked.contains(&link)).then_some(link));
                    ring.blockers.extend(port.blocked.then(|| Blocker {
                        node: node.bridge.settings().address,
                        state: status.state,
                        // WTB is over by now, so this is WTR.
                        waits_to_restore: status.reverts_in_seconds.is_some()
                            && config.wait_to_restore > SETTLING / 2,
                    }));
                    ring.rpl = ring.rpl.or(port.rpl.then_some(link));
                }
            }
        }
        for ((id, vlan), ring) in rings {
            if let Some(fault) = ring.fault() {
                let names: Vec<_> = ring
                    .blocked
                    .iter()
                    .map(|link| self.topology.link_name(*link))
                    .collect();
                let detail = format!(
                    "ring {id} in VLAN {vlan} {fault}: it blocks {}",
                    names.join(", ")
                );
                self.breach(Promise::Reconnect, self.now, detail);
            }
        }
    }
}

/// What one instance's nodes say, by link.
#[derive(Default)]
struct Findings {
    blocked: Vec<usize>,
    /// One for each blocked port.
    blockers: Vec<Blocker>,
    excused: Vec<usize>,
    rpl: Option<usize>,
    is_busy: bool,
    may_rest_elsewhere: bool,
}

struct Blocker {
    node: MacAddress,
    state: State,
    waits_to_restore: bool,
}

impl Findings {
    /// The standard's own split. Of two pending blocks the lower node's gives way, but "WTR running"
    /// outranks R-APS(NR), so an owner keeps its block until it reverts.
    fn is_split_until_wtr(&self) -> bool {
        let [a, b] = &self.blockers[..] else {
            return false;
        };
        let lower = if a.node < b.node { a } else { b };
        a.node != b.node && lower.waits_to_restore && [a.state, b.state] == [State::Pending; 2]
    }

    fn fault(&self) -> Option<&'static str> {
        let has_reverted = !self.is_busy && self.blocked.first().copied() == self.rpl;
        match self.excused.is_empty() {
            false if self.blocked.iter().all(|link| self.excused.contains(link)) => None,
            true if self.blocked.len() == 1 && (has_reverted || self.may_rest_elsewhere) => None,
            true if self.blocked.len() == 1 => Some("has not reverted"),
            true if self.is_split_until_wtr() => None,
            _ => Some("is split without cause"),
        }
    }
}
