//! All protocols of one switch, without I/O or a clock. The daemon and the simulator both drive it.
//!
//! After each `handle_*` call, drain [`Switch::poll_transmit`] and [`Switch::poll_inject`], ask
//! [`Switch::poll_wake_workers`] and [`Switch::poll_recheck_links`], and call
//! [`Switch::handle_timeout`] by [`Switch::next_deadline`].

mod changes;
mod list;
mod services;
#[cfg(test)]
mod tests;

use std::any::Any;
use std::collections::VecDeque;
use std::sync::Arc;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, PortId, PortSet, PortSettings, Report, Sweeper, Time};

use crate::protocol::{Action, Event, PortNames, Protocol, Start};
use crate::setup::SwitchSetup;
pub(crate) use changes::Change;
pub use services::SwitchStatus;

pub struct Switch {
    bridge: Arc<Bridge>,
    protocols: Vec<Box<dyn Protocol>>,
    port_names: PortNames,
    sweeper: Sweeper,
    /// For the events that come without a time.
    now: Time,
    /// Shut ports included.
    carrier: PortSet,
    /// The protocols' actions, until the driver takes them.
    to_transmit: VecDeque<(PortId, Vec<u8>)>,
    to_inject: VecDeque<(PortId, Vec<u8>)>,
    wake_workers: bool,
    recheck_links: bool,
}

impl Switch {
    pub fn new(bridge: Arc<Bridge>, setup: SwitchSetup, now: Time) -> Self {
        let port_names = PortNames::default();
        port_names.set(setup.port_names());
        let start = Start {
            bridge: &bridge,
            switch_name: &setup.name,
            port_names: &port_names,
            seed: setup.seed,
            now,
        };
        Self {
            protocols: list::protocols(&start, &setup),
            bridge,
            port_names,
            sweeper: Sweeper::default(),
            now,
            carrier: PortSet::EMPTY,
            to_transmit: VecDeque::new(),
            to_inject: VecDeque::new(),
            wake_workers: false,
            recheck_links: false,
        }
    }

    /// Says whether the port has carrier, changed or not. To the protocols, a shut port has none.
    pub fn handle_link(&mut self, now: Time, port: PortId, up: bool) {
        self.carrier = self.carrier.without(port);
        if up && !self.is_vacant(port) {
            self.carrier.insert(port);
        }
        self.tell_all(now, Event::Link(port, up && !self.is_shut(port)));
    }

    /// Says how fast the port's link is, if that is known.
    pub fn handle_speed(&mut self, port: PortId, megabits: Option<u32>) {
        self.tell_all(self.now, Event::Speed(port, megabits));
    }

    /// A frame that a pipeline has handed over. These come before reports.
    pub fn handle_frame(&mut self, now: Time, port: PortId, frame: &[u8]) {
        self.follow_link_faults(now);
        if !self.is_shut(port)
            && let Some(protocol) = self.protocols.iter_mut().find(|it| it.wants(port, frame))
        {
            protocol.handle(now, Event::Frame(port, frame));
        }
    }

    /// A frame that a pipeline has diverted to the access node. These come after reports.
    pub fn handle_diverted(&mut self, now: Time, port: PortId, frame: &[u8]) {
        if !self.is_vacant(port) {
            self.tell_all(now, Event::Diverted(port, frame));
        }
    }

    pub fn handle_report(&mut self, now: Time, report: Report) {
        self.tell_all(now, Event::Report(report));
    }

    /// Does a bounded amount of what is due. It may be called early.
    pub fn handle_timeout(&mut self, now: Time) {
        self.tell_all(now, Event::Timeout);
        self.sweeper.run(&self.bridge, now);
    }

    pub fn poll_transmit(&mut self) -> Option<(PortId, Vec<u8>)> {
        if self.to_transmit.is_empty() {
            self.collect_actions();
        }
        self.to_transmit.pop_front()
    }

    /// A frame to be bridged as if the port had received it.
    pub fn poll_inject(&mut self) -> Option<(PortId, Vec<u8>)> {
        self.collect_actions();
        self.to_inject.pop_front()
    }

    /// Whether frames that workers hold may have a route now, or something waits for the workers.
    pub fn poll_wake_workers(&mut self) -> bool {
        self.collect_actions();
        std::mem::take(&mut self.wake_workers) | self.sweeper.poll_wake_workers()
    }

    /// Whether a worker has found a link dead. The driver must then give every link's state again,
    /// changed or not, since that link may be back already.
    pub fn poll_recheck_links(&mut self) -> bool {
        std::mem::take(&mut self.recheck_links)
    }

    pub fn next_deadline(&self) -> Time {
        let deadlines = self.protocols.iter().filter_map(|it| it.next_deadline());
        deadlines.fold(self.sweeper.next_deadline(), Time::min)
    }

    /// For a protocol's own commands and status.
    pub(crate) fn protocol<P: Protocol>(&self) -> &P {
        let mut all = self.protocols.iter().map(|it| &**it as &dyn Any);
        all.find_map(|it| it.downcast_ref())
            .expect("every protocol is in the list")
    }

    pub(crate) fn protocol_mut<P: Protocol>(&mut self) -> &mut P {
        let mut all = (self.protocols.iter_mut()).map(|it| &mut **it as &mut dyn Any);
        all.find_map(|it| it.downcast_mut())
            .expect("every protocol is in the list")
    }

    fn tell_all(&mut self, now: Time, event: Event) {
        self.now = now;
        self.follow_link_faults(now);
        for protocol in &mut self.protocols {
            protocol.handle(now, event);
        }
    }

    /// Before every event, since a worker's report of a fault may be lost.
    fn follow_link_faults(&mut self, now: Time) {
        for port in self.bridge.take_link_faults().iter() {
            self.recheck_links = true;
            for protocol in &mut self.protocols {
                protocol.handle(now, Event::LinkFault(port));
            }
        }
    }

    fn collect_actions(&mut self) {
        for index in 0..self.protocols.len() {
            while let Some(action) = self.protocols[index].poll() {
                match action {
                    Action::Transmit(port, _) if self.is_shut(port) => {}
                    Action::Transmit(port, frame) if self.is_withheld(port, &frame) => {}
                    Action::Transmit(port, frame) | Action::Farewell(port, frame) => {
                        self.to_transmit.push_back((port, frame));
                    }
                    Action::Inject(port, frame) => self.to_inject.push_back((port, frame)),
                    Action::WakeWorkers => self.wake_workers = true,
                }
            }
        }
    }

    /// A port with `hellos = false` sends only hosts' frames, which the access node may pass on.
    fn is_withheld(&self, port: PortId, frame: &[u8]) -> bool {
        let settings = self.bridge.settings();
        !settings.ports[port.index()].hellos
            && Header::parse(frame).is_none_or(|header| header.source == settings.address)
    }

    fn is_vacant(&self, port: PortId) -> bool {
        (self.bridge.settings().ports.get(port.index())).is_none_or(PortSettings::is_vacant)
    }

    /// A slot without a port is shut too.
    fn is_shut(&self, port: PortId) -> bool {
        let settings = self.bridge.settings();
        (settings.ports.get(port.index())).is_none_or(|port| port.shutdown)
    }
}
