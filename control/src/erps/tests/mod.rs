//! One node with real pipelines, on simulated time. Whole rings are tested in the simulator.

mod frames;
mod misbehaving;
mod node;
mod settings;
mod table;

use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::feature::erps::{Raps, Request};
use swerve_dataplane::*;

use super::{Command, RingStatus};
use crate::Switch;
use crate::config::Config;

const NODE: MacAddress = MacAddress([2, 0, 0, 0, 0, 1]);
const PEER: MacAddress = MacAddress([2, 0, 0, 0, 0, 9]);
const WEST: usize = 0;
const EAST: usize = 1;
const HOST: usize = 2;
const PORTS: &str = r#"port = [
    { name = "west", interface = "eth0" },
    { name = "east", interface = "eth1" },
    { name = "host", interface = "eth2", role = "edge" },
]"#;

type Frames = Vec<(usize, Vec<u8>)>;

fn port(index: usize) -> PortId {
    PortId::new(index).unwrap()
}

/// With every part that has a metric.
pub fn some_status() -> Vec<RingStatus> {
    vec![Rig::new("ccm = {}").status()]
}

#[derive(Default)]
struct Wires {
    sent: Frames,
    punted: Frames,
    reports: Vec<Report>,
    dead: Option<usize>,
    full: Option<usize>,
}

impl Io for Wires {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        if self.dead == Some(port.index()) {
            return Err(Refusal::LinkDown);
        }
        if self.full == Some(port.index()) {
            return Err(Refusal::Full);
        }
        self.sent.extend(
            frames
                .drain(..)
                .map(|frame| (port.index(), frame.bytes().to_vec())),
        );
        Ok(())
    }

    fn punt(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        self.punted.push((port.index(), frame.bytes().to_vec()));
        true
    }

    fn report(&mut self, report: Report) -> bool {
        self.reports.push(report);
        true
    }
}

/// The first of two workers has all the traffic, and the second can be stalled.
struct Rig {
    bridge: Arc<Bridge>,
    switch: Switch,
    workers: [Pipeline<HeapBuffer>; 2],
    is_stalled: bool,
    wires: Wires,
    now: Time,
}

impl Rig {
    fn new(keys: &str) -> Self {
        let text =
            format!("{PORTS}\n[[erps]]\nports = ['west', 'east']\ncontrol_vlan = 100\n{keys}");
        let config = Config::parse(&text, "test").unwrap();
        let size = BridgeSize {
            capacity: 1024,
            workers: 2,
            seed: 1,
            hugepages: false,
        };
        let bridge = Arc::new(Bridge::new(config.settings(NODE), size).unwrap());
        let mut rig = Self {
            switch: Switch::new(bridge.clone(), config.switch_setup(1, 1), Time::ZERO),
            workers: [0, 1].map(|worker| Pipeline::new(bridge.clone(), worker)),
            is_stalled: false,
            wires: Wires::default(),
            now: Time::ZERO,
            bridge,
        };
        PortId::all(3).for_each(|port| rig.switch.handle_link(Time::ZERO, port, true));
        rig
    }

    /// At rest in a whole ring.
    fn idle(keys: &str) -> Self {
        let mut rig = Self::new(keys);
        if !keys.contains("owner") {
            let rpl_blocked = Raps {
                rpl_blocked: true,
                ..Raps::new(Request::NoRequest, MacAddress([2; 6]))
            };
            rig.receive(WEST, &rig.frame(rpl_blocked));
        }
        rig.wait(1100);
        rig
    }

    fn frame(&self, message: Raps) -> Vec<u8> {
        message.frame(&self.bridge.settings().erps[0], 2)
    }

    /// What the worker alone does with a frame.
    fn pass(&mut self, from: usize, frame: &[u8]) -> Frames {
        let mut burst = [HeapBuffer::new(frame)].into_iter().collect();
        self.workers[0].receive(self.now, port(from), &mut burst, &mut self.wires);
        std::mem::take(&mut self.wires.sent)
    }

    fn ports_for(&mut self, from: usize, frame: &[u8]) -> Vec<usize> {
        self.pass(from, frame)
            .iter()
            .map(|(port, _)| *port)
            .collect()
    }

    fn receive(&mut self, from: usize, frame: &[u8]) -> Frames {
        [self.pass(from, frame), self.wait(0)].concat()
    }

    /// Returns what leaves by the ring's ports meanwhile.
    fn wait(&mut self, millis: u64) -> Frames {
        let end = self.now + Duration::from_millis(millis);
        loop {
            for (from, frame) in self.wires.punted.drain(..) {
                self.switch.handle_frame(self.now, port(from), &frame);
            }
            for report in self.wires.reports.drain(..) {
                self.switch.handle_report(self.now, report);
            }
            self.switch.handle_timeout(self.now);
            let mut next = self.switch.next_deadline().min(end);
            for worker in &mut self.workers[..2 - usize::from(self.is_stalled)] {
                next = next.min(worker.tick(self.now, &mut self.wires));
            }
            while let Some((port, frame)) = self.switch.poll_transmit() {
                self.workers[0].originate(port, HeapBuffer::new(&frame), &mut self.wires);
            }
            if self.now == end {
                return self
                    .wires
                    .sent
                    .drain(..)
                    .filter(|(port, _)| *port != HOST)
                    .collect();
            }
            self.now = next.max(self.now + Duration::from_nanos(1));
        }
    }

    fn command(&mut self, command: Command, on: usize) -> Result<String, String> {
        self.switch
            .command_erps(self.now, command, Some(port(on)), None)
    }

    fn status(&self) -> RingStatus {
        self.switch.status(self.now).erps.remove(0)
    }
}
