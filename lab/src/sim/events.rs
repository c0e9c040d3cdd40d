//! The event loop.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::time::Duration;

use super::SimError;
use super::hosts::{self, FrameId};
use super::network::{BETWEEN_ANNOUNCEMENTS, Network};

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Event {
    /// The oldest frame on a cable reaches this end, unless the cable has been cut since.
    Arrive {
        link: usize,
        end: usize,
        cuts: u32,
    },
    Wake {
        switch: usize,
        thread: usize,
    },
    Boot {
        switch: usize,
    },
    /// The control core learns the true state of its ports' carriers.
    Carrier {
        switch: usize,
    },
    Emit {
        flow: usize,
        number: usize,
    },
    Announce {
        host: usize,
    },
    Fault {
        index: usize,
    },
    /// The oldest frame on a controller's channel arrives.
    Channel {
        switch: usize,
        to_switch: bool,
    },
    /// One begins or ends.
    ControllerOutage,
    /// A subscriber sees to its lease.
    Lease {
        host: usize,
    },
    Reload {
        index: usize,
    },
    /// It begins, if the network has come to rest.
    RollCall,
}

#[derive(Default)]
pub struct Agenda {
    /// Ordered by time, and then as they were scheduled.
    events: BinaryHeap<Reverse<(Duration, u64, Event)>>,
    scheduled: u64,
}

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
            if !self.is_in_roll_call(flow) {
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
            self.schedule(self.zero + at, Event::RollCall);
        }
        self.schedule_controller_outages();
        self.start_clients();

        let end = self.zero + self.topology.duration + self.history.horizon;
        while let Some(Reverse((at, _, event))) = self.agenda.events.pop() {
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
                Event::RollCall => self.call_roll(),
                Event::Carrier { switch } => self.notice_carrier(switch),
                Event::Emit { flow, number } => self.emit(FrameId { flow, number }),
                Event::Announce { host } => self.send_from_host(host, hosts::announcement(host)),
                Event::Fault { index } => self.apply(self.topology.faults[index].action),
            }
        }
        Ok(())
    }

    pub fn schedule(&mut self, at: Duration, event: Event) {
        self.agenda.scheduled += 1;
        self.agenda
            .events
            .push(Reverse((at, self.agenda.scheduled, event)));
    }
}
