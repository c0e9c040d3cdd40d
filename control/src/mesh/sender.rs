//! Frames the mesh's messages and queues them for the ports.

use std::collections::VecDeque;
use std::sync::Arc;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, PortId, PortMode, PortSet, Vlan};

use super::auth::Auth;
use super::status::FrameCounts;
use super::wire::{Message, Path, Step};
use crate::protocol::Action;

/// Frames that wait while the thread that serves the controllers is behind.
const MAX_FOR_CONTROLLER: usize = 4096;

pub struct Sender {
    bridge: Arc<Bridge>,
    /// Emptied after every event, each of which adds at most a few frames for each port.
    pub queue: VecDeque<Action>,
    pub auth: Auth,
    /// The ports on which a neighbour is heard.
    pub paired: PortSet,
    pub for_controller: VecDeque<Vec<u8>>,
    pub sent: FrameCounts,
    /// Frames for a controller that were left out. A search makes up for each.
    pub no_room: u64,
}

impl Sender {
    pub fn new(bridge: Arc<Bridge>, seed: u64) -> Self {
        Self {
            bridge,
            queue: VecDeque::new(),
            auth: Auth::new(seed),
            paired: PortSet::EMPTY,
            for_controller: VecDeque::new(),
            sent: FrameCounts::default(),
            no_room: 0,
        }
    }

    /// The ports that a flood leaves by, in one VLAN or for the mesh as a whole.
    pub fn core_ports(&self, vlan: Option<Vlan>) -> PortSet {
        let carries = |port: &PortId| {
            self.bridge.mode(*port) == PortMode::Core
                && vlan.is_none_or(|vlan| self.bridge.carries(*port, vlan))
        };
        self.paired.iter().filter(carries).collect()
    }

    pub fn send(&mut self, ports: PortSet, message: &Message) {
        self.send_to(ports, message, false);
    }

    /// `direct`: addressed to its own source, so that no plain switch passes it on.
    pub fn send_to(&mut self, ports: PortSet, message: &Message, direct: bool) {
        let frame = self.frame(message, direct);
        for port in ports.iter() {
            self.transmit(port, frame.clone());
        }
        self.sent.add(message.kind(), ports.len() as u64);
    }

    /// Sends a message back the way that a frame with this header came, in its VLAN.
    pub fn answer(&mut self, port: PortId, header: &Header, message: &Message) {
        let settings = self.bridge.settings();
        let header = Header {
            destination: settings.mesh.group,
            source: settings.address,
            ..*header
        };
        self.transmit(port, header.frame(&message.emit()));
        self.sent.add(message.kind(), 1);
    }

    /// Every control frame for a port leaves by this, or as a farewell, and so gets its seal.
    pub fn transmit(&mut self, port: PortId, mut frame: Vec<u8>) {
        self.auth.seal(port, &mut frame);
        self.queue.push_back(Action::Transmit(port, frame));
    }

    pub fn bid_farewell(&mut self, port: PortId, hello: &Message) {
        let mut frame = self.frame(hello, false);
        self.auth.seal(port, &mut frame);
        self.queue.push_back(Action::Farewell(port, frame));
        self.sent.add(hello.kind(), 1);
    }

    pub fn tell_controller(&mut self, message: &Message) {
        if self.for_controller.len() == MAX_FOR_CONTROLLER {
            return self.no_room += 1;
        }
        self.for_controller.push_back(self.frame(message, false));
        self.sent.add(message.kind(), 1);
    }

    fn frame(&self, message: &Message, direct: bool) -> Vec<u8> {
        let settings = self.bridge.settings();
        let source = match message {
            Message::Path(Path {
                host,
                step: Step::Request | Step::Recovery | Step::Seek { .. },
                ..
            }) => host.address(),
            _ => settings.address,
        };
        let destination = if direct { source } else { settings.mesh.group };
        let header = Header {
            destination,
            source,
            tag: None,
            ether_type: settings.mesh.ether_type,
        };
        header.frame(&message.emit())
    }

    /// Sends a path message by those of `ports` that still lead to a neighbour in its VLAN.
    pub fn tell(&mut self, ports: PortSet, path: Path) {
        let is_open = |port: &PortId| {
            self.bridge.mode(*port).is_core() && self.bridge.carries(*port, path.host.vlan())
        };
        let open = ports.iter().filter(is_open).collect();
        self.send(open, &Message::Path(path));
    }

    pub fn flood(&mut self, except: Option<PortId>, path: Path) {
        let ports = self.core_ports(Some(path.host.vlan()));
        self.send(
            except.map_or(ports, |port| ports.without(port)),
            &Message::Path(path),
        );
    }
}

#[cfg(test)]
mod tests {
    use swerve_dataplane::{BridgeSize, MacAddress, Settings};

    use super::*;

    #[test]
    fn frames_that_no_controller_takes_are_bounded_and_counted() {
        let size = BridgeSize {
            capacity: 1,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let bridge = Bridge::new(Settings::new(MacAddress([2; 6]), Vec::new()), size);
        let mut sender = Sender::new(Arc::new(bridge.unwrap()), 1);
        for _ in 0..MAX_FOR_CONTROLLER + 3 {
            sender.tell_controller(&Message::Hosts(Default::default()));
        }
        assert_eq!(
            (sender.for_controller.len(), sender.no_room),
            (MAX_FOR_CONTROLLER, 3)
        );
    }
}
