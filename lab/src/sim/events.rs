//! The event loop.

use super::SimError;
use super::agenda::Event;
use super::hosts::{self, FrameId};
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
            if !self.is_in_reachability_test(flow) {
                self.schedule_frame(FrameId { flow, number: 0 });
            }
        }
        for (index, fault) in self.topology.faults.iter().enumerate() {
            self.schedule(self.zero + fault.at, Event::Fault { index });
        }
        for (index, reload) in self.conditions.reloads.iter().enumerate() {
            self.schedule(self.zero + reload.at, Event::Reload { index });
        }
        if let Some(at) = self.conditions.roll_call {
            self.schedule(self.zero + at, Event::ReachabilityTest);
        }
        self.schedule_controller_outages();
        self.start_clients();

        let end = self.zero + self.topology.duration + self.history.horizon;
        while let Some((at, event)) = self.agenda.pop() {
            if at > end + self.postponed || self.verdict.is_hopeless() {
                break;
            }
            self.now = at;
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
                Event::ReachabilityTest => self.begin_reachability_test(),
                Event::Carrier { switch } => self.notice_carrier(switch),
                Event::Emit { flow, number } => self.emit(FrameId { flow, number }),
                Event::Announce { host } => self.send_from_host(host, hosts::announcement(host)),
                Event::Fault { index } => self.apply(self.topology.faults[index].action),
            }
        }
        Ok(())
    }
}
