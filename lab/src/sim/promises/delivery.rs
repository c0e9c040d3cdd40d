//! M2, M3, M5 and M6: each frame arrives, or the ledger says why not.

use std::time::Duration;

use swerve_dataplane::Vlan;

use super::Promise;
use crate::sim::fates::{Fate, Mishap};
use crate::sim::frame::FrameId;
use crate::sim::history::{Span, overlaps};
use crate::sim::ledger::{Ending, Excuse};
use crate::sim::network::Network;
use crate::sim::site::Part;
use crate::topology::{Destination, Flow};

/// A frame that did not reach a host.
struct Loss<'a> {
    fate: &'a Fate,
    from: usize,
    to: usize,
    vlan: Vlan,
    /// The host's switch.
    target: usize,
    is_flood: bool,
    /// From its sending until its last copy ended.
    journey: Span,
    /// The part of that for which it needed a path: its last moment, or all since it was flooded.
    decisive: Span,
}

impl Network<'_> {
    /// Enters each frame in the ledger, once for each host that it was meant for.
    pub fn check_delivery(&mut self, flow: usize) {
        let (plan, is_quiet) = (&self.topology.flows[flow], self.is_in_quiet_spell(flow));
        let (mut ledger, mut first) = (std::mem::take(&mut self.ledger), None);
        let mut receivers = self.topology.receivers(plan);
        receivers.retain(|to| self.identity(*to) != self.identity(plan.from));
        receivers.retain(|to| !self.is_behind_fault([plan.from, *to], flow));
        for (number, fate) in self.fates.flows[flow].iter().enumerate() {
            for to in &receivers {
                let is_unicast = plan.to != Destination::Broadcast;
                let ending = match fate.has_reached(*to) || is_unicast && fate.delivered.is_some() {
                    true => Ending::Delivered,
                    false => self.explain(&self.loss(plan, fate, *to), is_quiet),
                };
                ledger.enter(ending);
                first = first.or((ending == Ending::Unexplained).then_some((number, *to)));
            }
        }
        self.ledger = ledger;
        if let Some((number, to)) = first.filter(|_| !self.verdict.is_hopeless()) {
            self.report_loss(FrameId { flow, number }, to);
        }
    }

    fn report_loss(&mut self, id: FrameId, to: usize) {
        let (topology, fate) = (self.topology, &self.fates.flows[id.flow][id.number]);
        let is_quiet = self.is_in_quiet_spell(id.flow);
        let has_moved = |host: usize| {
            self.is_shared(host) || self.history.moves[host].iter().any(|it| it.at < fate.sent)
        };
        let promise = match () {
            _ if is_quiet || self.cables.iter().all(|it| it.part.is_ring()) => Promise::Reconnect,
            _ if [topology.flows[id.flow].from, to]
                .into_iter()
                .any(has_moved) =>
            {
                Promise::M6
            }
            _ if topology.flows[id.flow].to == Destination::Broadcast => Promise::M2,
            _ if topology.hosts[to].silent => Promise::M5,
            _ => Promise::M3,
        };
        let end = match fate.end() {
            Some((at, switch)) => {
                let name = &topology.switches[switch].name;
                format!("ended at {name} after {:?}", at - fate.sent)
            }
            None => "is still on its way".to_owned(),
        };
        let (name, frame) = (&topology.hosts[to].name, self.name_frame(id));
        let when = if is_quiet { " in the quiet spell" } else { "" };
        let detail = format!("{name} never got {frame}{when}, which {end}");
        self.breach(self.blame(promise), fate.sent, detail);
    }

    fn loss<'a>(&self, plan: &Flow, fate: &'a Fate, to: usize) -> Loss<'a> {
        let journey = fate.journey(self.now);
        Loss {
            fate,
            from: plan.from,
            to,
            vlan: self.topology.vlan_of(plan.from),
            target: self.history.place(self.topology, to, journey.end),
            is_flood: plan.to == Destination::Broadcast || fate.was_flooded,
            decisive: fate.branched.map_or(journey.end, |(_, at)| at)..journey.end,
            journey,
        }
    }

    fn explain(&self, loss: &Loss, is_quiet: bool) -> Ending {
        let (history, fate) = (&self.history, loss.fate);
        let has_hosts = !overlaps(&history.hosts[loss.from].down, &(fate.sent..fate.sent))
            && !overlaps(&history.hosts[loss.to].down, &loss.decisive)
            && loss.vlan == self.topology.vlan_of(loss.to);
        if is_quiet {
            let ends = [fate.origin, loss.target];
            return match has_hosts && self.has_path(ends, loss.vlan, &loss.journey, |_| true) {
                true => Ending::Unexplained,
                false => Ending::NoPath,
            };
        }
        let mishaps = |is_vital: bool| {
            let mishaps = fate.mishaps.iter().filter(move |it| it.1 == is_vital);
            mishaps.filter_map(|(mishap, _)| self.ending_by(*mishap, loss))
        };
        let was_in_failed_switch = fate.branched.is_none()
            && (history.restarts[fate.last_seen].iter()).any(|down| down.start == loss.journey.end);
        let ending = mishaps(true).next();
        if was_in_failed_switch
            || self.was_left_behind(loss.from, fate)
            || has_hosts && ending == Some(Ending::OnFailedLink)
        {
            return Ending::OnFailedLink;
        }
        if !has_hosts || !self.had_path(loss, |_| true) {
            return Ending::NoPath;
        }
        let excuse = || match self.excuse(loss)? {
            // A ring has one way for each frame.
            Excuse::RingSwitching if mishaps(false).any(|it| it == Ending::OnFailedLink) => {
                Some(Ending::OnFailedLink)
            }
            excuse => Some(Ending::Excused(excuse)),
        };
        // A flood that loses one copy to a failure has others.
        let other = || mishaps(false).find(|ending| self.befell_receiver(*ending));
        (ending.or_else(excuse).or_else(other)).unwrap_or(Ending::Unexplained)
    }

    fn befell_receiver(&self, ending: Ending) -> bool {
        matches!(
            ending,
            Ending::Excused(Excuse::QueueFull | Excuse::MoveUnheard)
        )
    }

    fn ending_by(&self, mishap: Mishap, loss: &Loss) -> Option<Ending> {
        match mishap {
            Mishap::Failure => Some(Ending::OnFailedLink),
            Mishap::Closed(line, at) => {
                let line = self.history.line(line);
                match overlaps(&line.down, &(at..at)) {
                    true => Some(Ending::OnFailedLink),
                    false => line.closed_for(&(at..at)).map(Ending::Excused),
                }
            }
            Mishap::QueueFull => Some(Ending::Excused(Excuse::QueueFull)),
            Mishap::OldPort(switch) => self.ending_at_old_port(loss.to, switch, &loss.journey),
        }
    }

    /// From wherever the frame could still have gone on.
    fn had_path(&self, loss: &Loss, admits: impl Fn(usize) -> bool + Copy) -> bool {
        let Loss { fate, decisive, .. } = loss;
        let first = fate.branched.map_or(fate.last_seen, |(switch, _)| switch);
        let joins = |from| self.has_path([from, loss.target], loss.vlan, decisive, admits);
        joins(first) && (first == fate.last_seen || joins(fate.last_seen))
    }

    /// For a frame that had a physical path.
    fn excuse(&self, loss: &Loss) -> Option<Excuse> {
        let (history, journey) = (&self.history, &loss.journey);
        let links = 0..self.cables.len();
        let excuses = Vec::from_iter(links.map(|link| self.excuse_of_link(link, loss)));
        let mut kinds: Vec<_> = excuses.iter().flatten().copied().collect();
        kinds.sort();
        kinds.dedup();
        let by_links = || {
            let leaves_no_path = |kind: &Excuse| {
                !self.had_path(loss, |link| excuses[link].is_none_or(|it| it > *kind))
            };
            kinds.into_iter().find(leaves_no_path)
        };
        let is_leased = |host| self.is_entitled(host, journey);
        history.hosts[loss.to]
            .closed_for(&loss.decisive)
            .or_else(by_links)
            .or_else(|| history.mistakes.during(journey))
            .or_else(|| self.excuse_by_move(loss.to, journey))
            .or_else(|| (!is_leased(loss.from) || !is_leased(loss.to)).then_some(Excuse::NoLease))
            .or_else(|| {
                let is_dropped = overlaps(&history.overflows, &loss.decisive);
                (is_dropped || loss.is_flood && self.is_on_source_locks(journey))
                    .then_some(Excuse::FloodCacheFull)
            })
    }

    /// Why the frame could not count on a sound link.
    fn excuse_of_link(&self, link: usize, loss: &Loss) -> Option<Excuse> {
        let (history, cable, window) = (&self.history, &self.cables[link], &loss.decisive);
        let line = &history.links[link];
        let stalled = || {
            let drops = |(switch, _): &(usize, _)| history.drops_floods(*switch, window);
            (loss.is_flood && cable.ends.iter().any(drops)).then_some(Excuse::Stall)
        };
        let unsettled = || history.unsettled.get(&cable.part)?.during(&loss.journey);
        let blocked = || {
            let is_blocked = overlaps(line.blocked.get(&loss.vlan)?, window);
            history.splits.during(window).filter(|_| is_blocked)
        };
        match cable.part {
            Part::Mesh | Part::Plain => line.closed_for(window).or_else(stalled).or_else(unsettled),
            Part::Erps | Part::Rpr => unsettled().or_else(blocked),
        }
    }

    /// Whether there have just been more floods than a switch can be sure to tell apart. It then
    /// takes each source's from one port only, which need not be one that brings them.
    fn is_on_source_locks(&self, journey: &Span) -> bool {
        let window = journey.start.saturating_sub(self.flood_memory())..journey.end;
        let fates = self.fates.flows.iter().flatten();
        let floods = fates.filter(|fate| fate.was_flooded && window.contains(&fate.sent));
        let capacity = self.sites.iter().map(|it| it.config.mac.capacity).min();
        self.may_saturate && floods.count() > capacity.unwrap_or(0).max(512) / 4
    }

    /// A flood may wait for a repair, find no room, and so leave others to their locks.
    fn flood_memory(&self) -> Duration {
        2 * self.history.guard + self.history.journey
    }

    /// When no flood depends on a lock any more.
    pub fn floods_settle_at(&self) -> Duration {
        match self.may_saturate {
            true => self.zero + self.spell.planned + self.flood_memory(),
            false => Duration::ZERO,
        }
    }
}
