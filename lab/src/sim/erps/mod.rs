//! The checks on G.8032 rings: they never loop, and once left alone they join all that they may.

mod random;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_control::config::Erps;
use swerve_control::erps::{Command, RingStatus, Role, State};
use swerve_dataplane::{MacAddress, PortId, Vlan};

use super::Promise;
use super::agenda::Event;
use super::history::{Span, holds, note, overlaps};
use super::ledger::Excuse;
use super::network::Network;
use super::site::Part;
use crate::topology::Attachment;

/// Two periods of a standing message, or one and WTB: what the standard may need to settle.
const SETTLING: Duration = Duration::from_secs(12);
/// After a ring's guard time and hold-off: a starting owner reverts after a second.
const LONGEST_SPLIT: Duration = Duration::from_millis(1500);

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
        let site = &self.sites[switch];
        let links = site
            .links()
            .filter(|link| self.cables[*link].part == Part::Erps);
        let pairs = links.flat_map(|link| self.rings.open.keys().map(move |vlan| (link, *vlan)));
        let mut changes = Vec::new();
        for (link, vlan) in Vec::from_iter(pairs) {
            let is_open = self.carries(link, vlan);
            let blocked = self.history.links[link].blocked.entry(vlan).or_default();
            note(blocked, self.now, !is_open);
            if let Some(open) = self
                .rings
                .open
                .get_mut(&vlan)
                .filter(|it| it[link] != is_open)
            {
                open[link] = is_open;
                changes.push((link, vlan, is_open));
            }
        }
        for (link, vlan, is_open) in changes {
            self.note_block(link, vlan, is_open);
        }
        if (self.rings.settles_at.take_if(|at| self.now >= *at)).is_some() {
            self.judge_rings();
        }
    }

    fn note_block(&mut self, link: usize, vlan: Vlan, is_open: bool) {
        let (name, state) = (self.topology.link_name(link), ["blocked", "unblocked"]);
        self.trace(format_args!(
            "{name} is {} in VLAN {vlan}",
            state[usize::from(is_open)]
        ));
        self.check_for_loop(vlan);
        self.rings.openings.extend(is_open.then_some(self.now));
        // A ring that moves its block with no cause has no excuse.
        if self.now <= self.rings.may_move_until {
            let span = self.now..self.now + self.switching_time();
            let graces = self.history.unsettled.entry(Part::Erps).or_default();
            graces.grant(span, Excuse::RingSwitching);
        }
    }

    /// As the time for a split ends. Only the standard's own may last longer.
    pub fn review_split(&mut self) {
        for wait in self
            .findings()
            .values()
            .filter_map(Findings::split_until_wtr)
        {
            let span = self.now..self.now + wait + self.switching_time();
            self.history.splits.grant(span, Excuse::RingWaitToRestore);
        }
    }

    /// A ring is disturbed for `length` from now. Its nodes may then block more than they must.
    pub fn allow_split(&mut self, length: Duration) {
        let wait = self.longest(|ring| ring.guard + ring.hold_off) + LONGEST_SPLIT;
        let end = self.now + length + wait;
        self.history.splits.grant(self.now..end, Excuse::RingSplit);
        self.schedule(end, Event::SplitEnds);
        self.rings.may_move_until = (self.rings.may_move_until)
            .max(end + SETTLING + self.longest(|ring| ring.wait_to_restore));
    }

    /// The longest from the move of a block until every node has flushed, and floods pass again.
    pub fn switching_time(&self) -> Duration {
        self.longest(|ring| ring.flood_hold + ring.hold_off) + 2 * self.history.crossing
    }

    /// The longest that continuity checks take to find a silent link.
    pub fn continuity_time(&self) -> Duration {
        self.longest(|ring| {
            ring.ccm
                .as_ref()
                .map_or(Duration::ZERO, |it| it.interval * 7 / 2)
        })
    }

    fn longest(&self, pick: impl Fn(&Erps) -> Duration) -> Duration {
        let rings = self.sites.iter().flat_map(|site| &site.config.erps);
        rings.map(pick).max().unwrap_or_default()
    }

    /// Until when the quiet spell may wait for the rings, if it has to: while their blocks part
    /// what cables join, or an owner is about to revert.
    pub fn ring_unrest(&self, spell: &Span) -> Option<Duration> {
        let groups = |admits: &dyn Fn(usize) -> bool| {
            let links = self.topology.links.iter().map(|link| link.ends).enumerate();
            let links = links.filter(|(link, _)| {
                let is_sound = !holds(&self.history.links[*link].down);
                self.cables[*link].part == Part::Erps && is_sound && admits(*link)
            });
            join(self.sites.len(), links).0
        };
        let mut open = self.rings.open.values();
        if open.any(|open| groups(&|link| open[link]) != groups(&|_| true)) {
            return Some(self.history.splits.end());
        }
        let nodes = self.nodes().filter(|_| !self.rings.open.is_empty());
        let mut rings = nodes.flat_map(|node| node.status(self.now).erps);
        let length = (spell.end - spell.start).as_secs_f64();
        let may_move = rings.any(|ring| ring.reverts_in_seconds.is_some_and(|left| left < length));
        may_move.then_some(self.rings.may_move_until)
    }

    /// Before a fault or a command that lasts this long.
    pub fn disturb_rings(&mut self, length: Duration) {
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
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        let now = node.time(self.now);
        if node.switch.command_erps(now, command, port, None).is_err() {
            return;
        }
        let (site, rings) = (&self.sites[switch], self.statuses(switch));
        for (link, port) in site.links().zip(&site.config.ports) {
            let forces = |ring: &RingStatus| {
                ring.holds_command
                    && ring.state == State::ForcedSwitch
                    && ring
                        .ports
                        .iter()
                        .any(|it| it.name == port.name && it.blocked)
            };
            let cable = &mut self.cables[link];
            cable.is_forced[usize::from(cable.ends[1].0 == switch)] = rings.iter().any(forces);
        }
        self.unsettle(link, Duration::ZERO, Excuse::RingSwitching);
        self.observe(switch);
        self.wake_by(switch, self.sites[switch].workers, self.now);
    }

    fn statuses(&self, switch: usize) -> Vec<RingStatus> {
        let node = self.sites[switch].node.as_ref();
        node.map_or_else(Vec::new, |node| node.status(self.now).erps)
    }

    /// A late copy bears no mark. It may pass a link that opens while it is on its way: on a
    /// sub-ring, which holds no floods back, or if a stall has delayed it for longer than they are.
    pub fn excuse_late_copy(&self, journey: &Span) -> Option<Excuse> {
        let mut nodes = self.sites.iter().zip(&self.history.stalls);
        let has_stalled =
            nodes.any(|(site, stalls)| !site.config.erps.is_empty() && overlaps(stalls, journey));
        let has_sub_ring = self
            .sites
            .iter()
            .flat_map(|site| &site.config.erps)
            .any(|ring| ring.sub_ring);
        let mut openings = self.rings.openings.iter();
        match openings.any(|at| journey.contains(at)) {
            true if has_stalled => Some(Excuse::Stall),
            true if has_sub_ring => Some(Excuse::RingSwitching),
            _ => None,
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
        let links = self.topology.links.iter().map(|link| link.ends).enumerate();
        let open = links.filter(|(link, _)| self.rings.open[&vlan][*link]);
        if let (_, Some(link)) = join(self.sites.len(), open) {
            let detail = format!(
                "{} closes a loop in VLAN {vlan}",
                self.topology.link_name(link)
            );
            self.breach(Promise::Loop, self.now, detail);
        }
    }

    fn findings(&self) -> BTreeMap<(u8, Vlan), Findings> {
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
                        reverts_in: status.reverts_in_seconds.map(Duration::from_secs_f64),
                    }));
                    ring.rpl = ring.rpl.or(port.rpl.then_some(link));
                }
            }
        }
        rings
    }

    /// Each instance may block links that have failed or are forced; if there are none, one link.
    fn judge_rings(&mut self) {
        for ((id, vlan), ring) in self.findings() {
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
    reverts_in: Option<Duration>,
}

impl Findings {
    /// The standard's own split. Of two pending blocks the lower node's gives way, but "WTR running"
    /// outranks R-APS(NR), so an owner keeps its block until it reverts.
    fn split_until_wtr(&self) -> Option<Duration> {
        let [a, b] = &self.blockers[..] else {
            return None;
        };
        let lower = if a.node < b.node { a } else { b };
        (lower.reverts_in).filter(|_| a.node != b.node && [a.state, b.state] == [State::Pending; 2])
    }

    fn fault(&self) -> Option<&'static str> {
        let has_reverted = !self.is_busy && self.blocked.first().copied() == self.rpl;
        match self.excused.is_empty() {
            false if self.blocked.iter().all(|link| self.excused.contains(link)) => None,
            true if self.blocked.len() == 1 && (has_reverted || self.may_rest_elsewhere) => None,
            true if self.blocked.len() == 1 => Some("has not reverted"),
            true if self.split_until_wtr().is_some() => None,
            _ => Some("is split without cause"),
        }
    }
}
