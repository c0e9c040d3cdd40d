//! When each switch's workers and control core run, and where their frames go.

use std::time::Duration;

use swerve_dataplane::{Buffer, HeapBuffer, PortId};

use super::SimError;
use super::agenda::Event;
use super::network::Network;
use crate::topology::Attachment;

impl Network<'_> {
    /// Makes sure that a thread runs at `at`, or as soon after as its stall allows.
    pub fn wake_by(&mut self, switch: usize, thread: usize, at: Duration) {
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        let state = &mut node.threads[thread];
        let at = at.max(state.stalled_until);
        if state.wakes_at.is_none_or(|planned| at < planned) {
            state.wakes_at = Some(at);
            self.schedule(at, Event::Wake { switch, thread });
        }
    }

    pub fn wake_control(&mut self, switch: usize) {
        let at = self.now + self.up_to(self.conditions.control_delay);
        self.wake_by(switch, self.sites[switch].workers, at);
    }

    /// A frame reaches a switch's port.
    pub fn receive(&mut self, switch: usize, port: PortId, frame: HeapBuffer) {
        if self.is_in_removed_vlan(switch, port, frame.bytes()) {
            self.ledger.excuse(frame.bytes());
        }
        let Some(node) = &mut self.sites[switch].node else {
            return self.ledger.excuse(frame.bytes());
        };
        let worker = node.deliver(port, frame);
        match node.threads[worker].stalled_until > self.now {
            true => self.wake_by(switch, worker, self.now),
            false => self.run_worker(switch, worker),
        }
    }

    pub fn wake(&mut self, switch: usize, thread: usize) -> Result<(), SimError> {
        let Some(node) = &mut self.sites[switch].node else {
            return Ok(());
        };
        let state = &mut node.threads[thread];
        match state.wakes_at.take_if(|at| *at == self.now) {
            None => {}
            Some(_) if state.stalled_until > self.now => self.wake_by(switch, thread, self.now),
            Some(_) if thread == node.control_thread() => self.run_control(switch)?,
            Some(_) => self.run_worker(switch, thread),
        }
        Ok(())
    }

    fn run_control(&mut self, switch: usize) -> Result<(), SimError> {
        let site = &mut self.sites[switch];
        let Some(node) = &mut site.node else {
            return Ok(());
        };
        let (thread, (next, installed)) = (site.workers, node.control(self.now, &mut site.disk)?);
        self.drain_to_controller(switch);
        for worker in 0..thread {
            let node = self.sites[switch].node.as_ref();
            if installed || node.is_some_and(|node| node.has_outbound(worker)) {
                self.wake_by(switch, worker, self.now);
            }
        }
        self.end_turn(switch, thread, next, installed);
        Ok(())
    }

    fn end_turn(&mut self, switch: usize, thread: usize, next: Duration, routes_changed: bool) {
        let next = next.max(self.now + Duration::from_micros(1));
        self.wake_by(switch, thread, next);
        self.observe(switch);
        if routes_changed {
            self.check_routes(switch);
        }
    }

    fn run_worker(&mut self, switch: usize, worker: usize) {
        let Some(node) = &mut self.sites[switch].node else {
            return;
        };
        let (ledger, occupancy) = (&mut self.ledger, node.bridge.occupancy());
        let next = node.work(worker, self.now, |bridge, port, frame| {
            // It was on the link, or in its queue, when the link was given up.
            if !bridge.mode(port).forwards() {
                ledger.excuse(frame);
            }
        });
        let (learnt, has_control_work) =
            (node.bridge.occupancy() > occupancy, node.has_control_work());
        for (port, frame) in std::mem::take(&mut node.outlets.sent) {
            match self.sites[switch].attachments[port.index()] {
                Attachment::Link { link, end } => self.launch(link, end, frame),
                Attachment::Host(host) if self.places[host] == switch => {
                    self.hand_to_host(host, &frame)
                }
                Attachment::Host(_) => {}
            }
        }
        if has_control_work {
            self.wake_control(switch);
        }
        self.end_turn(switch, worker, next, learnt);
    }
}
