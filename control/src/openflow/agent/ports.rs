//! The switch's ports as controllers see and configure them.

use std::sync::Arc;

use strum::IntoEnumIterator;
use swerve_dataplane::counters::{Counter, DropReason, PortCounters};
use swerve_dataplane::engine::{DriverStats, Link, PortInfo};
use swerve_dataplane::flow::PortConfig;
use swerve_dataplane::{Bridge, PortId, Time};

use crate::openflow::wire::multipart::PortCounts;
use crate::openflow::wire::reply::PortDescription as Port;
use crate::openflow::wire::{Decoded, Failure, PortMod, port};

/// What is known of the ports' devices. Asking waits for nothing.
pub(crate) trait Devices: Send {
    fn ports(&self) -> &[PortInfo];
    fn link(&self, port: PortId) -> Link;
    fn driver_stats(&self, port: PortId) -> DriverStats;
}

/// OpenFlow has one bit for a port, and a ring blocks by VLAN, so one VLAN stands for them all.
pub(crate) fn is_blocked(bridge: &Bridge, port: PortId) -> bool {
    let settings = &bridge.settings().ports[port.index()];
    let vlan = settings.untagged.or_else(|| settings.vlans.iter().next());
    vlan.is_none_or(|vlan| bridge.is_blocked(port, vlan))
}

pub(super) struct Ports {
    bridge: Arc<Bridge>,
    devices: Box<dyn Devices>,
    /// As controllers last heard of them.
    announced: Vec<Port>,
    configs: Vec<u32>,
}

impl Ports {
    pub fn new(bridge: Arc<Bridge>, devices: Box<dyn Devices>) -> Self {
        let describe = |(number, device): (u32, &PortInfo)| Port {
            number,
            address: device.address,
            name: device.name.clone(),
            config: 0,
            state: Port::LINK_DOWN,
            megabits: None,
        };
        Self {
            announced: (1..).zip(devices.ports()).map(describe).collect(),
            configs: vec![0; devices.ports().len()],
            bridge,
            devices,
        }
    }

    pub fn id(&self, number: u32) -> Option<PortId> {
        port::id(number).filter(|port| port.index() < self.configs.len())
    }

    /// The one port with this number, or all of them.
    pub fn select(&self, number: u32) -> Option<Vec<PortId>> {
        match number {
            port::ANY => Some(PortId::all(self.configs.len()).collect()),
            _ => Some(vec![self.id(number)?]),
        }
    }

    pub fn descriptions(&self) -> Vec<Port> {
        self.announced.clone()
    }

    /// The ports that have changed since the last call.
    pub fn changes(&mut self) -> Vec<Port> {
        let mut changed = Vec::new();
        for (id, port) in PortId::all(self.configs.len()).zip(&mut self.announced) {
            let config = self.configs[id.index()];
            let (state, megabits) = match self.devices.link(id) {
                Link::Down => (Port::LINK_DOWN, None),
                Link::Up { megabits } if is_blocked(&self.bridge, id) => (Port::BLOCKED, megabits),
                Link::Up { megabits } if config & Port::DOWN != 0 => (0, megabits),
                Link::Up { megabits } => (Port::LIVE, megabits),
            };
            if (port.config, port.state, port.megabits) != (config, state, megabits) {
                (port.config, port.state, port.megabits) = (config, state, megabits);
                changed.push(port.clone());
            }
        }
        changed
    }

    /// Takes a Port-Mod, and says what the tables must do about it.
    pub fn modify(&mut self, change: PortMod) -> Decoded<(PortId, PortConfig)> {
        const KNOWN: u32 = Port::DOWN | Port::NO_RECEIVE | Port::NO_FORWARD | Port::NO_PACKET_IN;
        let port = self.id(change.port).ok_or(Failure::PortNumber)?;
        Failure::PortAddress.unless(change.address == self.announced[port.index()].address)?;
        Failure::PortConfig.unless(change.config & change.mask & !KNOWN == 0)?;
        Failure::PortAdvertise.unless(change.advertise == 0)?;
        let bits = &mut self.configs[port.index()];
        *bits = *bits & !change.mask | change.config & change.mask;
        let config = PortConfig {
            no_receive: *bits & (Port::DOWN | Port::NO_RECEIVE) != 0,
            no_forward: *bits & (Port::DOWN | Port::NO_FORWARD) != 0,
            no_packet_in: *bits & Port::NO_PACKET_IN != 0,
        };
        Ok((port, config))
    }

    pub fn counts(&self, now: Time, id: PortId) -> PortCounts {
        let (counters, driver) = (self.bridge.counters(), self.devices.driver_stats(id));
        let sum = |pick: fn(&PortCounters) -> &Counter| counters.sum(id, pick);
        let mut drops = [driver.rx_missed + driver.rx_no_buffer, 0];
        for reason in DropReason::iter() {
            let on_sending = matches!(reason, DropReason::TxFull | DropReason::LinkDown);
            drops[usize::from(on_sending)] += counters.sum(id, |port| port.dropped(reason));
        }
        PortCounts {
            number: port::number(id),
            counts: [
                [sum(|port| &port.rx_frames), sum(|port| &port.tx_frames)],
                [sum(|port| &port.rx_bytes), sum(|port| &port.tx_bytes)],
                drops,
                [driver.rx_errors, driver.tx_errors],
            ],
            age: now - Time::ZERO,
        }
    }
}
