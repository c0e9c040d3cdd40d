//! M6: how long a host that moves may go unheard, or unfound.

use std::time::Duration;

use crate::sim::fates::Fate;
use crate::sim::history::{Move, Span, meet, overlaps};
use crate::sim::ledger::{Ending, Excuse};
use crate::sim::network::Network;

impl Network<'_> {
    /// Whether another host has the same addresses, so that they move whenever either speaks.
    pub fn is_shared(&self, host: usize) -> bool {
        let mut pairs = self.conditions.shared_addresses.iter();
        pairs.any(|(second, first)| [*first, *second].contains(&host))
    }

    /// The new port may have had its copy just before the host came.
    pub(super) fn excuse_by_move(&self, to: usize, journey: &Span) -> Option<Excuse> {
        let mut moves = self.history.moves[to].iter();
        (moves.any(|moved| journey.contains(&moved.at))).then_some(Excuse::PortOpening)
    }

    /// Whether the frame was still in its port's queue when its sender unplugged from that port.
    pub(super) fn was_left_behind(&self, from: usize, fate: &Fate) -> bool {
        let mut moves = self.history.moves[from].iter();
        let journey = fate.journey(self.now);
        !self.conditions.old_port_stays_up
            && fate.path.is_empty()
            && fate.branched.is_none()
            && fate.receivers.is_empty()
            && moves.any(|moved| journey.contains(&moved.at))
            && (self.history.stalls[fate.origin].iter()).any(|stall| stall.contains(&fate.sent))
    }

    /// For a frame that `switch` sent by the port that the host had left.
    pub(super) fn ending_at_old_port(
        &self,
        host: usize,
        switch: usize,
        journey: &Span,
    ) -> Option<Ending> {
        let mut moves = self.history.moves[host].iter();
        let moved = moves.rfind(|it| it.switches[0] == switch && it.at <= journey.end)?;
        if !self.conditions.old_port_stays_up {
            return Some(Ending::OnFailedLink);
        }
        let is_unheard = journey.start <= self.heard_at(host, moved);
        is_unheard.then_some(Ending::Excused(Excuse::MoveUnheard))
    }

    /// Whether a switch that the host has left may still take it for its own.
    pub fn is_unheard(&self, host: usize) -> bool {
        let mut moves = self.history.moves[host].iter();
        self.conditions.old_port_stays_up && moves.any(|it| self.heard_at(host, it) >= self.now)
    }

    /// By when the switch that the host has left must know. A broadcast tells it. Of unicast only
    /// the first frame does, by a notice. Failing that, the old entry ages out.
    pub(super) fn heard_at(&self, host: usize, moved: &Move) -> Duration {
        let (history, vlan) = (&self.history, self.topology.vlan_of(host));
        let spoke = history.spoke[host].iter().filter(|(at, _)| *at > moved.at);
        let mut spoke = spoke.filter(|(at, _)| !history.hosts[host].is_out(&(*at..*at)));
        let (first, later) = (spoke.next(), spoke.filter(|(_, is_flood)| *is_flood));
        let is_lossy = |window: &Span| {
            let mut losses = self.conditions.control_loss.iter();
            losses.any(|it| {
                meet(
                    &(self.zero + it.during.start..self.zero + it.during.end),
                    window,
                )
            })
        };
        let heard = first.into_iter().chain(later).find_map(|&(at, is_flood)| {
            let end = history.after(at, history.crossing);
            // An earlier frame may have caused the notice.
            let window = if is_flood { at..end } else { moved.at..end };
            let ends = [history.place(self.topology, host, at), moved.switches[0]];
            let is_open = |link: usize| {
                let mut ends = self.cables[link].ends.iter();
                !overlaps(&history.links[link].closed, &window)
                    && !ends.any(|(switch, _)| history.drops_floods(*switch, &window))
            };
            let is_heard = self.has_path(ends, vlan, &window, is_open)
                && !history.hosts[host].is_out(&(at..end))
                && !overlaps(&history.stalls[ends[0]], &window)
                && (is_flood || !is_lossy(&window));
            is_heard.then_some(end)
        });
        let aged = history.after(moved.at, history.ageing[1] * 9 / 8);
        heard.map_or(aged, |heard| heard.min(aged))
    }
}
