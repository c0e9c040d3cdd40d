//! One whole switch without I/O: a pipeline and a control core, on simulated time.

mod checks;
mod requests;
mod wires;

use std::sync::Arc;
use std::time::Duration;

use swerve_control::config::Config;
use swerve_control::{Switch, fuzzing};
use swerve_dataplane::feature::observe::TapReader;
use swerve_dataplane::{
    BURST, Bridge, BridgeSize, Buffer, Burst, HeapBuffer, Pipeline, PortId, PortSet, Refusal, Time,
};

use crate::packets::{mac, mend};
use crate::script::{Kind, Step};
use wires::Wires;

/// Timers that run on time within one pause. The rest find that the switch has stalled.
const PUNCTUAL_TIMERS: usize = 14;
/// A switch that has work left after so many turns at one instant would spin for ever.
const MAX_TURNS: usize = 2000;
/// Tables keep times in fewer bits, which wrap here.
const WRAP: u64 = 1 << 47;

pub struct Rig {
    pub config: Config,
    pub bridge: Arc<Bridge>,
    pub switch: Switch,
    pub now: Time,
    /// What the last step has sent.
    pub sent: Vec<(PortId, HeapBuffer)>,
    pipeline: Pipeline<HeapBuffer>,
    next_tick: Time,
    wires: Wires,
    without_carrier: PortSet,
    taps: Vec<TapReader>,
}

/// With small tables, which are quick to make and easy to fill.
pub fn small_config(text: &str) -> Config {
    let text = format!("mac.capacity = 32\nmesh.repair_queue = 8\n{text}");
    Config::parse(&text, "rig").unwrap_or_else(|error| panic!("{error}"))
}

impl Rig {
    /// The address of the switch under test ends in this, and its peers' in the next numbers.
    pub const SELF: u8 = 0xf0;

    /// The switch under test. With the top bit of `variant`, its clock is about to wrap.
    pub fn pick(configs: &[Config], variant: u8) -> Self {
        let config = &configs[usize::from(variant & 0x7f) % configs.len()];
        let start = u64::from(variant >> 7) * (WRAP - 300_000_000);
        Self::new(config, Self::SELF, Time::from_nanos(start))
    }

    pub fn new(config: &Config, number: u8, now: Time) -> Self {
        let size = BridgeSize {
            capacity: config.mac.capacity,
            workers: 1,
            seed: number.into(),
            hugepages: false,
        };
        let bridge = Bridge::new(config.settings(mac(number)), size);
        let bridge = Arc::new(bridge.expect("a checked configuration makes a bridge"));
        for (host, port) in config.static_entries().expect("they were checked") {
            bridge.add_static(host, port).expect("they were counted");
        }
        let setup = config.switch_setup(number.into(), 1 << 40);
        let mut rig = Self {
            config: config.clone(),
            switch: Switch::new(bridge.clone(), setup, now),
            pipeline: Pipeline::new(bridge.clone(), 0),
            bridge,
            now,
            sent: Vec::new(),
            next_tick: now,
            wires: Wires::new(config.ports.len()),
            without_carrier: PortSet::EMPTY,
            taps: Vec::new(),
        };
        for port in PortId::all(config.ports.len()) {
            rig.switch.handle_link(now, port, true);
        }
        rig.settle();
        rig
    }

    pub fn port(&self, place: u8) -> PortId {
        PortId::new(usize::from(place) % self.config.ports.len()).expect("ports were counted")
    }

    /// Waits out the step's pause, and carries it out unless its meaning is the target's.
    pub fn take(&mut self, step: Step) {
        self.sent.clear();
        self.wait(step.pause);
        let port = self.port(step.place);
        match step.kind {
            Kind::Frame | Kind::Summed | Kind::Raw => self.receive(port, [frame_of(step)]),
            Kind::Burst => self.receive(port, burst_of(step)),
            Kind::Carrier => self.toggle_carrier(port),
            Kind::Refusal => {
                let refusals = [Refusal::LinkDown, Refusal::Full, Refusal::TooLong];
                let refusal = refusals[usize::from(step.place >> 4) % refusals.len()];
                let present = &mut self.wires.refusals[port.index()];
                *present = present.xor(Some(refusal));
            }
            Kind::Request => self.request(step.bytes),
            Kind::Wait | Kind::Message | Kind::Stream | Kind::Event => {}
        }
    }

    pub fn receive(&mut self, port: PortId, frames: impl IntoIterator<Item = Vec<u8>>) {
        let mut burst = (frames.into_iter().map(|frame| HeapBuffer::new(&frame))).collect();
        (self.pipeline).receive(self.now, port, &mut burst, &mut self.wires);
        self.settle();
    }

    pub fn toggle_carrier(&mut self, port: PortId) {
        let is_up = self.without_carrier.contains(port);
        self.without_carrier = self.without_carrier.without(port);
        if !is_up {
            self.without_carrier.insert(port);
        }
        self.wires.refusals[port.index()] = (!is_up).then_some(Refusal::LinkDown);
        self.switch.handle_link(self.now, port, is_up);
        self.settle();
    }

    pub fn wait(&mut self, pause: Duration) {
        let (end, mut timers) = (self.now + pause, 0);
        while self.now < end {
            let next = self.switch.next_deadline().min(self.next_tick);
            self.now = match timers < PUNCTUAL_TIMERS && next > self.now {
                true => next.min(end),
                false => end,
            };
            timers += 1;
            if next <= self.now {
                self.settle();
            }
        }
    }

    /// Does all that is to be done at this instant.
    pub fn settle(&mut self) {
        assert!((0..MAX_TURNS).any(|_| !self.turn()), "it never rests");
        for tap in &mut self.taps {
            while tap.take().is_some() {}
        }
        self.check_sent();
        self.sent.append(&mut self.wires.sent);
    }

    /// A round of the worker, then a turn of the control core. False if neither had work.
    fn turn(&mut self) -> bool {
        let (now, switch, pipeline) = (self.now, &mut self.switch, &mut self.pipeline);
        let wires = &mut self.wires;
        self.next_tick = pipeline.tick(now, wires);
        for port in PortId::all(self.config.ports.len()) {
            pipeline.receive(now, port, &mut Burst::new(), wires);
        }
        let mut has_worked = pipeline.run_packet_outs(|it| Some(HeapBuffer::new(it)), wires);
        has_worked |= wires.has_work();
        for (port, frame) in wires.punted.drain(..) {
            switch.handle_frame(now, port, frame.bytes());
        }
        if switch.next_deadline() <= now {
            switch.handle_timeout(now);
            has_worked = true;
        }
        for report in wires.reports.drain(..) {
            switch.handle_report(now, report);
        }
        for (port, frame) in wires.diverted.drain(..) {
            fuzzing::divert(switch, now, port, frame.bytes());
        }
        while let Some((port, frame)) = switch.poll_transmit() {
            pipeline.originate(port, HeapBuffer::new(&frame), wires);
        }
        while let Some((port, frame)) = switch.poll_inject() {
            pipeline.inject(port, HeapBuffer::new(&frame), wires);
        }
        has_worked | wires.has_work() | switch.poll_wake_workers()
    }
}

/// The frame of a step, mended as far as its kind asks.
pub fn frame_of(step: Step) -> Vec<u8> {
    let mut frame = step.bytes.to_vec();
    if step.kind != Kind::Raw {
        mend(&mut frame, step.kind != Kind::Summed);
    }
    frame
}

/// The upper bits of the step's place say which byte counts up, which is the end of an address at
/// first: that fills tables and queues.
fn burst_of(step: Step) -> impl Iterator<Item = Vec<u8>> {
    let at = [11, 5, 29, 35, 47, 75, 21, 25][usize::from(step.place >> 5)];
    (0..BURST as u8).map(move |number| {
        let mut frame = step.bytes.to_vec();
        if let Some(byte) = frame.get_mut(at) {
            *byte ^= number;
        }
        mend(&mut frame, true);
        frame
    })
}
