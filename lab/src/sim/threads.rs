//! When each switch's workers and control core run, and where their frames go.

use std::time::Duration;

use swerve_dataplane::counters::DropReason;
use swerve_dataplane::{Buffer, PortId, PortMode};

use super::SimError;
use super::agenda::Event;
use super::fates::Mishap;
use super::frame::Frame;
use super::hosts;
use super::network::Network;
use super::plain;
use super::site::{Part, Site};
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
    pub fn receive(&mut self, switch: usize, port: PortId, frame: Frame) {
        self.fates.cursor.set((self.now, switch));
        self.trace_frame(switch, "gets", port, &frame);
        let is_reflected = self.reflects((switch, port)) && frame.bytes()[0] & 1 != 0;
        let site = &mut self.sites[switch];
        if let Some(plain) = &mut site.plain {
            let mut ports = plain.receive(self.now, port, &frame);
            if is_reflected {
                ports.insert(port);
            }
            if hosts::would_ignore(&frame) {
                ports = ports & PortId::all(site.links().count()).collect();
            }
            if let Some(id) = frame.id().filter(|_| ports.len() > 1) {
                self.fates.of(id).branched.get_or_insert((switch, self.now));
            }
            for port in ports.iter() {
                self.transmit(switch, port, frame.share());
            }
            return;
        }
        let Some(node) = site.node.as_mut().filter(|_| !site.removed.contains(port)) else {
            if let Attachment::Link { link, .. } = site.attachments[port.index()] {
                self.lose_on(link, &frame);
            }
            return;
        };
        let worker = match node.deliver(port, frame) {
            Ok(worker) => worker,
            Err(frame) => return self.fates.note(&frame, Mishap::QueueFull, false),
        };
        if node.threads[worker].stalled_until > self.now || !self.conditions.worker_delay.is_zero()
        {
            let at = self.now + self.up_to(self.conditions.worker_delay);
            self.wake_by(switch, worker, at);
        } else {
            self.run_worker(switch, worker);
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

    pub fn run_spanning_tree(&mut self, switch: usize) {
        self.schedule(self.now + plain::HELLO, Event::SpanningTree { switch });
        let blocked = |site: &Site| {
            site.plain
                .as_ref()
                .map(|it| it.blocked())
                .unwrap_or_default()
        };
        let before = blocked(&self.sites[switch]);
        let plain = self.sites[switch].plain.as_mut();
        for (port, bpdu) in plain.map(|it| it.tick(self.now)).unwrap_or_default() {
            self.transmit(switch, port, bpdu);
        }
        if self.now >= self.zero && !(before - blocked(&self.sites[switch])).is_empty() {
            self.expect_flush();
        }
        self.observe(switch);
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
        self.observe(switch);
        self.end_turn(switch, thread, next, installed);
        Ok(())
    }

    fn end_turn(&mut self, switch: usize, thread: usize, next: Duration, routes_changed: bool) {
        let next = next.max(self.now + Duration::from_micros(1));
        self.wake_by(switch, thread, next);
        self.check_bindings(switch);
        if routes_changed {
            self.check_routes(switch);
        }
    }

    fn run_worker(&mut self, switch: usize, worker: usize) {
        self.fates.cursor.set((self.now, switch));
        let drops = self.traced_drops(switch);
        let site = &mut self.sites[switch];
        let Some(node) = &mut site.node else {
            return;
        };
        let (fates, occupancy) = (&mut self.fates, node.bridge.occupancy());
        let overflows = self.may_saturate.then(|| node.drops(DropReason::TableFull));
        let mut mistaken = None;
        let next = node.work(worker, self.now, |bridge, port, frame| {
            // It may have waited in the queue while the port became an edge port.
            if let Attachment::Link { link, .. } = site.attachments[port.index()]
                && frame.id().is_some()
                && bridge.mode(port) == PortMode::Edge
                && self.cables[link].part == Part::Mesh
            {
                mistaken = Some(link);
            }
            if !bridge.mode(port).forwards() {
                let closed = Mishap::Closed(site.attachments[port.index()].into(), self.now);
                fates.note(frame, closed, site.parts[port.index()] != Part::Mesh);
            }
        });
        if overflows.is_some_and(|before| node.drops(DropReason::TableFull) > before) {
            self.history.overflows.push(self.now..self.now);
        }
        let (learnt, has_control_work) =
            (node.bridge.occupancy() > occupancy, node.has_control_work());
        let sent = std::mem::take(&mut node.outlets.sent);
        // Only so does a worker change a port's mode.
        if std::mem::take(&mut node.outlets.has_refused) {
            self.observe(switch);
        }
        if let Some(link) = mistaken {
            self.note_mistake(link);
        }
        self.trace_drops(switch, drops);
        for (port, frame) in sent {
            self.transmit(switch, port, frame);
        }
        if has_control_work {
            self.wake_control(switch);
        }
        self.end_turn(switch, worker, next, learnt);
    }

    fn transmit(&mut self, switch: usize, port: PortId, frame: Frame) {
        self.trace_frame(switch, "sends", port, &frame);
        match self.sites[switch].attachments[port.index()] {
            Attachment::Link { link, end } => self.launch(link, end, frame),
            Attachment::Host(host) if self.places[host] == switch => {
                self.hand_to_host(host, &frame)
            }
            Attachment::Host(host) => self.miss_host(host, switch, &frame),
        }
    }
}
