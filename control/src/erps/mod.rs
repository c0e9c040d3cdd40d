//! G.8032 ring protection: every instance of one switch, and the ports that they share.
//! `docs/erps.md` explains it, and `swerve_dataplane::feature::erps` is the workers' part.

mod announcer;
mod barrier;
pub(crate) mod ccm_section;
mod command;
mod continuity;
mod counts;
mod gatekeeper;
mod instance;
mod machine;
pub(crate) mod metrics;
pub(crate) mod section;
mod setup;
mod status;
#[cfg(test)]
pub(crate) mod tests;

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::feature::erps::ETHER_TYPE_CFM;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, PortId, PortMode, Time};

use crate::protocol::{Action, Event, PortNames, Protocol, Start};
pub use command::Command;
pub use counts::{Counts, Ignored};
use instance::Instance;
pub use machine::State;
use setup::Rules;
pub use setup::{Role, Setup};
pub use status::*;

/// A port that a worker found dead is tried again after this, if its carrier was never seen to go.
const RETRY: Duration = Duration::from_millis(100);

#[derive(Clone, Copy, PartialEq, Eq)]
enum Carrier {
    Unknown,
    Up,
    Down,
    Doubted { until: Time },
}

/// What the instances share.
struct Context {
    bridge: Arc<Bridge>,
    port_names: PortNames,
    /// Of every ring port.
    carriers: BTreeMap<PortId, Carrier>,
    /// Drained after each event, which adds at most a few frames for each instance.
    outbox: VecDeque<(PortId, Vec<u8>)>,
    wake_workers: bool,
}

impl Context {
    fn is_up(&self, port: PortId) -> bool {
        self.carriers.get(&port) == Some(&Carrier::Up)
    }

    /// False if the port has no carrier.
    fn send(&mut self, port: PortId, frame: Vec<u8>) -> bool {
        let is_up = self.is_up(port);
        self.outbox.extend(is_up.then_some((port, frame)));
        is_up
    }
}

pub(crate) struct Erps {
    instances: Vec<Instance>,
    context: Context,
}

impl Erps {
    pub fn new(start: &Start, setups: &[Setup]) -> Self {
        let (bridge, now) = (start.bridge.clone(), start.now);
        let settings = bridge.settings();
        let ports = settings.erps.iter().flat_map(|instance| &instance.ports);
        let context = Context {
            port_names: start.port_names.clone(),
            carriers: ports.map(|port| (*port, Carrier::Unknown)).collect(),
            outbox: VecDeque::new(),
            wake_workers: false,
            bridge,
        };
        let setups = setups.iter().cloned().enumerate();
        let instances = setups.map(|(index, setup)| Instance::new(&context, index, setup, now));
        Self {
            instances: instances.collect(),
            context,
        }
    }

    fn handle_link(&mut self, now: Time, port: PortId, up: bool) {
        match (self.context.carriers.get(&port), up) {
            (Some(Carrier::Unknown | Carrier::Down), true) => {
                self.set_carrier(now, port, Carrier::Up)
            }
            (None, _) | (Some(Carrier::Down), false) | (Some(_), true) => return,
            (Some(_), false) => self.set_carrier(now, port, Carrier::Down),
        }
        self.advance(now);
    }

    /// The instance that a control frame is for, and the side by which it has come.
    fn addressee(&self, port: PortId, frame: &[u8]) -> Option<(usize, usize, Header)> {
        let header = Header::parse(frame).filter(|it| it.ether_type == ETHER_TYPE_CFM)?;
        (self.instances.iter())
            .filter(|it| Some(it.settings.control_vlan) == header.vlan(None))
            .find_map(|it| Some((it.index, it.settings.side_of(port)?, header)))
    }

    fn handle_timeout(&mut self, now: Time) {
        if !self.has_started() {
            return;
        }
        let is_due =
            |carrier: &Carrier| matches!(carrier, Carrier::Doubted { until } if now >= *until);
        while let Some((port, _)) = self.context.carriers.iter().find(|(_, it)| is_due(it)) {
            self.set_carrier(now, *port, Carrier::Up);
        }
        for instance in &mut self.instances {
            instance.handle_timeout(&mut self.context, now);
        }
        self.advance(now);
    }

    /// Acts on whatever has changed.
    fn advance(&mut self, now: Time) {
        if !self.has_started() {
            return;
        }
        for index in 0..self.instances.len() {
            for side in 0..self.instances[index].settings.ports.len() {
                let has_defect = self.has_defect(self.instances[index].settings.ports[side]);
                self.instances[index].follow(now, side, has_defect);
            }
            self.instances[index].carry_out(&mut self.context, now);
            self.pass_on_flushes(now, index);
        }
    }

    pub fn status(&self, now: Time) -> Vec<RingStatus> {
        let status = |instance: &Instance| instance.status(&self.context, now);
        self.instances.iter().map(status).collect()
    }

    /// Until every link has been looked at, all ring ports stay blocked and silent.
    fn has_started(&self) -> bool {
        self.context
            .carriers
            .values()
            .all(|it| *it != Carrier::Unknown)
    }

    /// A port that returns is blocked already, unless its failure was held off or outranked.
    fn set_carrier(&mut self, now: Time, port: PortId, carrier: Carrier) {
        self.context.carriers.insert(port, carrier);
        if carrier != Carrier::Up {
            return self.context.bridge.set_mode(port, PortMode::Down);
        }
        self.context.bridge.set_mode(port, PortMode::Ring);
        let endpoints = self.instances.iter_mut().flat_map(|it| &mut it.endpoints);
        endpoints
            .filter(|it| it.port == port)
            .for_each(|it| it.greet(now));
    }

    /// One instance's continuity check serves all on the port.
    fn has_defect(&self, port: PortId) -> bool {
        let mut endpoints = self.instances.iter().flat_map(|it| &it.endpoints);
        !self.context.is_up(port) || endpoints.any(|it| it.port == port && it.is_lost)
    }

    /// When a sub-ring's block moves, its hosts are reached through its other end.
    fn pass_on_flushes(&mut self, now: Time, sub_ring: usize) {
        let flushes = self.context.bridge.features.erps.flushes(sub_ring);
        let instance = &mut self.instances[sub_ring];
        if std::mem::replace(&mut instance.flushes_passed_on, flushes) != flushes {
            for major in instance.setup.majors.clone() {
                self.instances[major].flush_everywhere(&self.context, now);
            }
        }
    }
}

impl Protocol for Erps {
    fn wants(&self, port: PortId, frame: &[u8]) -> bool {
        self.addressee(port, frame).is_some()
    }

    fn handle(&mut self, now: Time, event: Event) {
        match event {
            Event::Frame(port, frame)
                if let Some((index, side, header)) = self.addressee(port, frame) =>
            {
                self.instances[index].handle_frame(&mut self.context, now, side, &header, frame);
                self.advance(now);
            }
            Event::Link(port, up) => self.handle_link(now, port, up),
            Event::LinkFault(port) if self.context.is_up(port) => {
                self.set_carrier(now, port, Carrier::Doubted { until: now + RETRY });
                self.advance(now);
            }
            Event::Timeout => self.handle_timeout(now),
            _ => {}
        }
    }

    fn poll(&mut self) -> Option<Action> {
        match self.context.outbox.pop_front() {
            Some((port, frame)) => Some(Action::Transmit(port, frame)),
            None => std::mem::take(&mut self.context.wake_workers).then_some(Action::WakeWorkers),
        }
    }

    fn next_deadline(&self) -> Option<Time> {
        let retries = self
            .context
            .carriers
            .values()
            .filter_map(|carrier| match carrier {
                Carrier::Doubted { until } => Some(*until),
                _ => None,
            });
        let timers = self.instances.iter().filter_map(Instance::next_deadline);
        retries.chain(timers).min().filter(|_| self.has_started())
    }
}
