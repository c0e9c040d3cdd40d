//! Either end of OpenFlow without its sockets, for the fuzz targets.

use std::sync::Arc;

use swerve_dataplane::runtime::engine::{DriverStats, Link};
use swerve_dataplane::{Bridge, MacAddress, PortId, Time};

use crate::Switch;
use crate::config::Config;
use crate::controller::Switches;
use crate::openflow::agent::{Agent, Devices, ForSwitch};
use crate::openflow::channel::{Endpoint, Peer};
use crate::port_directory::PortDirectory;

pub struct OpenFlowEnd(Side);

enum Side {
    Switch(Box<Agent>),
    Controller(Box<Switches>),
}

struct Cards(MacAddress);

impl Devices for Cards {
    fn address(&self, _: PortId) -> Option<MacAddress> {
        Some(self.0)
    }

    fn link(&self, _: PortId) -> Link {
        Link::Up { megabits: None }
    }

    fn driver_stats(&self, _: PortId) -> DriverStats {
        DriverStats::default()
    }
}

impl OpenFlowEnd {
    /// Every port has the switch's own address.
    pub fn of_switch(config: &Config, bridge: Arc<Bridge>) -> Self {
        let cards = Box::new(Cards(bridge.settings().address));
        let names = Arc::new(PortDirectory::default());
        names.set(Time::ZERO, config.port_names());
        let agent = Agent::new(
            config.openflow.clone(),
            config.name.clone(),
            bridge,
            names,
            cards,
        );
        Self(Side::Switch(Box::new(agent)))
    }

    pub fn of_controller() -> Self {
        Self(Side::Controller(Box::default()))
    }

    /// Takes the place of any connection that has this number.
    pub fn connect(&mut self, now: Time, channel: u64, dialled: bool) {
        let (endpoint, address) = (self.endpoint(), ([192, 0, 2, 1], 6653).into());
        endpoint.closed(channel);
        endpoint.opened(now, channel, Peer { address, dialled });
    }

    pub fn is_open(&mut self, channel: u64) -> bool {
        (self.endpoint().session(channel)).is_some_and(|session| session.is_open())
    }

    pub fn write(&mut self, now: Time, channel: u64, bytes: &[u8]) {
        if let Some(session) = self.endpoint().session(channel) {
            session.handle_input(now, bytes);
        }
    }

    /// Takes all that has been sent, and closes a connection that is over.
    pub fn read(&mut self, now: Time, channel: u64) -> Vec<u8> {
        let (endpoint, mut bytes) = (self.endpoint(), Vec::new());
        if let Some(session) = endpoint.session(channel) {
            session.handle_timeout(now);
            while let count @ 1.. = session.output().len() {
                bytes.extend(session.output());
                session.handle_written(now, count);
            }
            if session.finished().is_some() {
                endpoint.closed(channel);
            }
        }
        bytes
    }

    /// Says when there will be more to do.
    pub fn work(&mut self, now: Time) -> Time {
        self.endpoint().work(now)
    }

    /// Passes on what a switch's end and its control core have for each other.
    pub fn liaise(&mut self, now: Time, switch: &mut Switch) {
        let Side::Switch(agent) = &mut self.0 else {
            return;
        };
        while let Some(news) = agent.poll_for_switch() {
            match news {
                ForSwitch::Controller(connected) => switch.handle_controller(now, connected),
                ForSwitch::Frame(frame) => switch.handle_controller_frame(now, &frame),
            }
        }
        while let Some(frame) = switch.poll_controller_frame() {
            agent.handle_switch_frame(&frame);
        }
    }

    fn endpoint(&mut self) -> &mut dyn Endpoint {
        match &mut self.0 {
            Side::Switch(agent) => &mut **agent,
            Side::Controller(switches) => &mut **switches,
        }
    }
}
