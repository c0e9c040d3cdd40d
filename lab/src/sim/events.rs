//! The event loop.

use super::SimError;
use super::agenda::Event;
use super::frame::FrameId;
use super::history::Line;
use super::hosts;
use super::ledger::Excuse;
use super::network::{BETWEEN_ANNOUNCEMENTS, Network};

impl Network<'_> {
    pub fn run(&mut self) -> Result<(), SimError> {
        for switch in 0..self.sites.len() {
            let at = self.up_to(self.conditions.start_spread);
            self.schedule(at, Event::Boot { switch });
        }
        let first =
            self.zero - self.history.crossing - BETWEEN_ANNOUNCEMENTS * self.places.len() as u32;
        for host in (0..self.places.len()).filter(|host| !self.topology.hosts[*host].silent) {
            self.schedule(
                first + BETWEEN_ANNOUNCEMENTS * host as u32,
                Event::Announce { host },
            );
        }
        for flow in 0..self.topology.flows.len() {
            if !self.is_in_quiet_spell(flow) {
                self.schedule_frame(FrameId { flow, number: 0 });
            }
        }
        for (index, fault) in self.topology.faults.iter().enumerate() {
            self.schedule(self.zero + fault.at, Event::Fault { index });
        }
        for (index, reload) in self.conditions.reloads.iter().enumerate() {
            self.schedule(self.zero + reload.at, Event::Reload { index });
        }
        for loss in &self.conditions.control_loss {
            let line = Line::Link(loss.link);
            let end = self.zero + loss.during.end + self.opening_time(line);
            let graces = &mut self.history.line_mut(line).graces;
            graces.grant(self.zero + loss.during.start..end, Excuse::ControlLoss);
        }
        // The flows' last frames must have ended.
        let flows_end = self.zero + self.spell.planned + self.history.journey;
        self.schedule(flows_end, Event::QuietSpell);
        self.schedule_controller_outages();
        self.start_clients();

        while let Some((at, event)) = self.agenda.pop() {
            if at > self.spell.ends || self.verdict.is_hopeless() {
                break;
            }
            self.now = at;
            self.fates.cursor.set((at, self.fates.cursor.get().1));
            match event {
                Event::Arrive { link, end, cuts } => self.arrive(link, end, cuts),
                Event::Wake { switch, thread } => self.wake(switch, thread)?,
                Event::Boot { switch } => self.boot(switch)?,
                Event::Channel { switch, to_switch } => self.arrive_by_channel(switch, to_switch),
                Event::ControllerOutage => {
                    (0..self.sites.len()).for_each(|switch| self.review_channel(switch, false))
                }
                Event::Lease { host } => self.tend_lease(host),
                Event::Reload { index } => self.reload(&self.conditions.reloads[index]),
                Event::SplitEnds => self.review_split(),
                Event::QuietSpell => self.try_quiet_spell(),
                Event::SpanningTree { switch } => self.run_spanning_tree(switch),
                Event::Carrier { switch } => self.notice_carrier(switch),
                Event::Emit { flow, number } => self.emit(FrameId { flow, number }),
                Event::Announce { host } => {
                    self.send_from_host(host, hosts::announcement(self.identity(host), self.now))
                }
                Event::Fault { index } => self.apply(self.topology.faults[index].action),
            }
        }
        Ok(())
    }
}
