//! The switch's ports as controllers see and configure them.

use std::collections::BTreeMap;
use std::sync::Arc;

use strum::IntoEnumIterator;
use swerve_dataplane::counters::{Counter, DropReason, PortCounters};
use swerve_dataplane::feature::openflow::PortConfig;
use swerve_dataplane::runtime::engine::{DriverStats, Link};
use swerve_dataplane::{Bridge, MacAddress, PortId, Settings, Time};

use crate::openflow::wire::multipart::PortCounts;
use crate::openflow::wire::reply::{PortDescription as Port, PortReason};
use crate::openflow::wire::{Decoded, Failure, PortMod, port};
use crate::port_directory::{Lifetime, PortDirectory};

/// What is known of the ports' devices. Asking waits for nothing.
pub(crate) trait Devices: Send {
    /// `None` while the device is absent.
    fn address(&self, port: PortId) -> Option<MacAddress>;
    fn link(&self, port: PortId) -> Link;
    fn driver_stats(&self, port: PortId) -> DriverStats;
}

/// OpenFlow has one bit for a port, and a ring blocks by VLAN, so one VLAN stands for them all.
pub(crate) fn is_blocked(bridge: &Bridge, settings: &Settings, port: PortId) -> bool {
    let own = settings.ports.get(port.index());
    let vlan = own.and_then(|own| own.untagged.or_else(|| own.vlans.iter().next()));
    vlan.is_none_or(|vlan| bridge.features.erps.is_blocked(port, vlan))
}

pub(super) struct Ports {
    bridge: Arc<Bridge>,
    names: Arc<PortDirectory>,
    devices: Box<dyn Devices>,
    known: BTreeMap<PortId, Known>,
}

struct Known {
    lifetime: Arc<Lifetime>,
    /// As controllers last heard of it.
    announced: Port,
    config: u32,
}

impl Ports {
    pub fn new(bridge: Arc<Bridge>, names: Arc<PortDirectory>, devices: Box<dyn Devices>) -> Self {
        let mut ports = Self {
            bridge,
            names,
            devices,
            known: BTreeMap::new(),
        };
        ports.changes();
        ports
    }

    pub fn id(&self, number: u32) -> Option<PortId> {
        port::id(number).filter(|port| self.known.contains_key(port))
    }

    /// The one port with this number, or all of them.
    pub fn select(&self, number: u32) -> Option<Vec<PortId>> {
        match number {
            port::ANY => Some(self.known.keys().copied().collect()),
            _ => Some(vec![self.id(number)?]),
        }
    }

    pub fn descriptions(&self) -> Vec<Port> {
        self.known.values().map(|it| it.announced.clone()).collect()
    }

    /// The ports that have gone, come or changed since the last call.
    pub fn changes(&mut self) -> Vec<(PortReason, PortId, Port)> {
        let (names, settings) = (self.names.all(), self.bridge.settings());
        let gone = (self.known).extract_if(.., |_, known| known.lifetime.removed().is_some());
        let mut changes: Vec<_> = gone
            .map(|(id, known)| (PortReason::Deleted, id, known.announced))
            .collect();
        for named in names.iter().filter(|it| it.lifetime.removed().is_none()) {
            let (id, known) = (named.id, self.known.get(&named.id));
            let config = known.map_or(0, |known| known.config);
            let (state, megabits) = match self.devices.link(id) {
                Link::Down => (Port::LINK_DOWN, None),
                Link::Up { megabits } if is_blocked(&self.bridge, &settings, id) => {
                    (Port::BLOCKED, megabits)
                }
                Link::Up { megabits } if config & Port::DOWN != 0 => (0, megabits),
                Link::Up { megabits } => (Port::LIVE, megabits),
            };
            let address = self.devices.address(id).unwrap_or_default();
            let is_current = |port: &Port| {
                (port.config, port.state, port.megabits) == (config, state, megabits)
                    && (port.address, &port.name) == (address, &named.name)
            };
            let reason = match known {
                Some(known) if is_current(&known.announced) => continue,
                Some(_) => PortReason::Modified,
                None => PortReason::Added,
            };
            let announced = Port {
                number: port::number(id),
                address,
                name: named.name.clone(),
                config,
                state,
                megabits,
            };
            changes.push((reason, id, announced.clone()));
            let known = Known {
                lifetime: named.lifetime.clone(),
                announced,
                config,
            };
            self.known.insert(id, known);
        }
        changes
    }

    /// Takes a Port-Mod, and says what the tables must do about it.
    pub fn modify(&mut self, change: PortMod) -> Decoded<(PortId, PortConfig)> {
        const KNOWN: u32 = Port::DOWN | Port::NO_RECEIVE | Port::NO_FORWARD | Port::NO_PACKET_IN;
        let port = port::id(change.port).ok_or(Failure::PortNumber)?;
        let known = self.known.get_mut(&port).ok_or(Failure::PortNumber)?;
        Failure::PortAddress.unless(change.address == known.announced.address)?;
        Failure::PortConfig.unless(change.config & change.mask & !KNOWN == 0)?;
        Failure::PortAdvertise.unless(change.advertise == 0)?;
        let bits = &mut known.config;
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
            age: now
                - self
                    .known
                    .get(&id)
                    .map_or(now, |known| known.lifetime.added),
        }
    }
}
