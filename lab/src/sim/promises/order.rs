//! M4: a flow keeps its path and its order, unless something on that path has failed.

use std::time::Duration;

use super::Promise;
use crate::sim::fates::Fate;
use crate::sim::frame::FrameId;
use crate::sim::history::{Span, meet};
use crate::sim::network::Network;
use crate::sim::site::Part;
use crate::topology::Destination;

impl Network<'_> {
    pub fn check_order(&mut self, flow: usize) {
        let plan = &self.topology.flows[flow];
        let Destination::Host(to) = plan.to else {
            return;
        };
        if self.verdict.is_hopeless()
            || self.is_shared(to)
            || self.is_behind_fault([plan.from, to], flow)
        {
            return;
        }
        let settled = |at| self.history.after(at, self.history.journey);
        let fates = self.fates.flows[flow].iter().enumerate();
        let mut previous: Option<(&Fate, Duration)> = None;
        // A new flow may start on a stale route, or on none.
        let mut unsettled_until = settled(self.zero + plan.start);
        for (number, fate) in fates {
            let Some(delivered) = fate.delivered.filter(|_| fate.branched.is_none()) else {
                unsettled_until = settled(fate.sent);
                continue;
            };
            if let Some((before, before_delivered)) = previous.replace((fate, delivered)) {
                let change = match () {
                    _ if fate.path != before.path => "took another path",
                    _ if delivered < before_delivered => "overtook the one before",
                    _ => continue,
                };
                let window = before.sent..delivered.max(before_delivered);
                if self.may_change(before, [plan.from, to], &window) {
                    unsettled_until = unsettled_until.max(settled(fate.sent));
                } else if before.sent > unsettled_until {
                    let detail = format!("{} {change}", self.name_frame(FrameId { flow, number }));
                    return self.breach(Promise::M4, fate.sent, detail);
                }
            }
        }
    }

    /// Whether the route that `before` took failed or aged out, or one of its hosts was moving.
    fn may_change(&self, before: &Fate, [from, to]: [usize; 2], window: &Span) -> bool {
        let history = &self.history;
        let is_broken = before.path.iter().any(|link| {
            let line = &history.links[*link];
            let mut removals = line.vlan_removals.iter();
            line.is_out(window)
                || removals
                    .any(|(vlan, at)| *vlan == self.topology.vlan_of(to) && *at <= window.end)
        });
        // Behind a plain switch, a host's unicast may reach no Swerve.
        let is_direct = !self
            .conditions
            .plain_switches
            .contains_key(&self.places[to]);
        let last_word = history.spoke[to]
            .iter()
            .filter(|(_, is_flood)| *is_flood || is_direct)
            .rfind(|(at, _)| *at + history.crossing <= window.start);
        let has_aged = last_word.is_none_or(|(at, _)| *at + history.ageing[0] < window.end);
        let is_moving = [from, to].into_iter().any(|host| {
            history.moves[host].iter().any(|moved| {
                let settled = history.after(self.heard_at(host, moved), history.journey);
                meet(&(moved.at..settled), window)
            })
        });
        let was_returned = before.path.windows(2).any(|pair| pair[0] == pair[1]);
        is_broken
            || history.hosts[to].is_out(window)
            || history.mistakes.during(window).is_some()
            || (history.unsettled.get(&Part::Plain)).is_some_and(|it| it.during(window).is_some())
            || was_returned
            || has_aged
            || is_moving
    }
}
