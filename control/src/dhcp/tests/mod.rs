//! One access node with its real pipeline, on simulated time.

mod changes;
mod clients;
mod guards;
mod leases;
mod messages;
mod moves;
mod relaying;

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::time::Duration;

use serde_json::json;
use strum::IntoEnumIterator;
use swerve_dataplane::counters::{DropReason, Event};
use swerve_dataplane::wire::ethernet::{ETHER_TYPE_IPV4, Header};
use swerve_dataplane::wire::ipv4::Packet;
use swerve_dataplane::*;

use super::fixture::{Fixture, Kind, message_in};
use super::{AccessNode, Page, Selector};
use crate::config::Config;
use crate::protocol::{Protocol, Transition};

/// Two subscriber ports, then two network ports.
pub const A: usize = 0;
pub const B: usize = 1;
pub const UP: usize = 2;
pub const OTHER: usize = 3;
const SWITCH: MacAddress = MacAddress([2, 0, 0, 0, 0xff, 0xff]);
const SERVER: (MacAddress, Ipv4Addr) = (mac(200), ip(200));
const LEASE_ONLY: &str = "dhcp.binding = 'lease-only'";

pub const fn mac(number: u8) -> MacAddress {
    MacAddress([2, 0, 0, 0, 0, number])
}

pub const fn ip(number: u8) -> Ipv4Addr {
    Ipv4Addr::new(10, 0, 0, number)
}

fn id(port: usize) -> PortId {
    PortId::new(port).unwrap()
}

/// A frame that is not DHCP, in the name of `from`.
fn data(source: MacAddress, from: Ipv4Addr, destination: MacAddress) -> Vec<u8> {
    let header = Header {
        destination,
        source,
        tag: None,
        ether_type: ETHER_TYPE_IPV4,
    };
    header.frame(&Packet::build(from, ip(250), 6, &[0; 26]))
}

fn inserted(frame: &[u8], after_addresses: &[u8]) -> Vec<u8> {
    [&frame[..12], after_addresses, &frame[12..]].concat()
}

type Sent = Vec<(usize, Vec<u8>)>;

#[derive(Default)]
struct Wires {
    sent: Sent,
    diverted: Vec<(PortId, HeapBuffer)>,
}

impl Io for Wires {
    type Buffer = HeapBuffer;

    fn transmit(&mut self, port: PortId, frames: &mut Burst<HeapBuffer>) -> Result<(), Refusal> {
        (self.sent).extend(
            frames
                .drain(..)
                .map(|it| (port.index(), it.bytes().to_vec())),
        );
        Ok(())
    }

    fn punt(&mut self, _: PortId, _: HeapBuffer) -> bool {
        true
    }

    fn divert(&mut self, port: PortId, frame: HeapBuffer) -> bool {
        self.diverted.push((port, frame));
        true
    }

    fn report(&mut self, _: Report) -> bool {
        true
    }
}

pub struct Rig {
    pub node: AccessNode,
    pub now: Time,
    bridge: Arc<Bridge>,
    pipeline: Pipeline<HeapBuffer>,
    sweeper: Sweeper,
    wires: Wires,
    xid: u32,
}

impl Rig {
    /// Every port is in VLAN 1, untagged, and in VLAN 10. Entries age in 10 s.
    pub fn new(settings: &str) -> Self {
        let subscriber = "dhcp_role = 'subscriber'\ndhcp_binding_limit = 3";
        let ports = [
            ("a", subscriber),
            ("b", subscriber),
            ("up", ""),
            ("other", ""),
        ]
        .map(|(name, role)| {
            format!("[[port]]\ninterface = '{name}'\ntrunk_vlans = [10]\nnative_vlan = 1\n{role}\n")
        });
        let text = format!("mac.ageing = '10s'\n{settings}\n{}", ports.concat());
        let config = Config::parse(&text, "test").unwrap();
        let size = BridgeSize {
            capacity: 64,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let bridge = Arc::new(Bridge::new(config.settings(SWITCH), size).unwrap());
        PortId::all(ports.len()).for_each(|port| bridge.set_mode(port, PortMode::Edge));
        for (host, port) in config.static_entries().unwrap() {
            bridge.add_static(host, port).unwrap();
        }
        Self {
            node: (config.switch_setup(1, 0))
                .start(&bridge, |start, setup| AccessNode::new(start, &setup.dhcp)),
            now: Time::ZERO,
            pipeline: Pipeline::new(bridge.clone(), 0),
            bridge,
            sweeper: Sweeper::default(),
            wires: Wires::default(),
            xid: 0,
        }
    }

    /// Gives the ports these names, of which an empty one vacates its slot, and leaves only these
    /// of them subscribers' ports.
    pub fn set_ports(&mut self, names: [&str; 4], subscribers: &[usize]) {
        let old = self.bridge.settings();
        let mut new = Settings::clone(&old);
        for (port, name) in new.ports.iter_mut().zip(names) {
            match (name, port.is_vacant()) {
                ("", _) => *port = PortSettings::vacant(),
                (_, true) => *port = old.ports[UP].clone(),
                _ => {}
            }
        }
        let subscriber = |port: &usize| feature::access::Subscriber {
            port: id(*port),
            rate_limit: 500,
            binding_limit: 3,
        };
        new.access.subscribers = subscribers.iter().map(subscriber).collect();
        let [before, after] = [&*old, &new].map(|it| PortSet::from_iter(it.port_ids()));
        let is_renamed = |port: &PortId| self.node.port_names.of(*port) != names[port.index()];
        let change = Transition {
            added: after - before,
            removed: before - after,
            renamed: (before & after).iter().filter(is_renamed).collect(),
            ..Transition::between(&old, &new)
        };
        self.node.before_change(self.now, &change);
        self.bridge.set_settings(new.clone());
        self.node.port_names.set(names.map(str::to_owned).into());
        self.node.after_change(&change);
        (change.added.iter()).for_each(|port| self.bridge.set_mode(port, PortMode::Edge));
    }

    fn feed(&mut self, port: usize, frame: &[u8]) -> Sent {
        let mut burst = Burst::from_iter([HeapBuffer::new(frame)]);
        (self.pipeline).receive(self.now, id(port), &mut burst, &mut self.wires);
        self.settle()
    }

    fn ports_for(&mut self, port: usize, frame: &[u8]) -> Vec<usize> {
        self.feed(port, frame).iter().map(|it| it.0).collect()
    }

    /// Runs the control core until it has nothing to do, and checks that every frame is accounted for.
    fn settle(&mut self) -> Sent {
        loop {
            if let Some((port, frame)) = self.node.outbox.transmit.pop_front() {
                (self.pipeline).originate(port, HeapBuffer::new(&frame), &mut self.wires);
            } else if let Some((port, frame)) = self.node.outbox.inject.pop_front() {
                (self.pipeline).inject(port, HeapBuffer::new(&frame), &mut self.wires);
            } else if let Some((port, frame)) = self.wires.diverted.pop() {
                self.node.handle_frame(self.now, port, frame.bytes());
            } else {
                break;
            }
        }
        let counters = self.bridge.counters();
        let events = |kinds: &[Event]| -> u64 {
            kinds
                .iter()
                .map(|it| counters.total(|port| port.event(*it)))
                .sum()
        };
        let came = counters.total(|port| &port.rx_frames)
            + events(&[Event::Copied, Event::Originated, Event::Released]);
        let went = counters.total(|port| &port.tx_frames) + events(&[Event::Consumed, Event::Held]);
        assert_eq!(
            came,
            went + DropReason::iter().map(|it| self.drops(it)).sum::<u64>()
        );
        std::mem::take(&mut self.wires.sent)
    }

    pub fn wait(&mut self, seconds: u64) -> Sent {
        for _ in 0..seconds * 10 {
            self.now = self.now + Duration::from_millis(100);
            if self.node.next_deadline().is_some_and(|at| at <= self.now) {
                self.node.handle_timeout(self.now);
            }
            self.sweeper.run(&self.bridge, self.now);
            self.pipeline.tick(self.now, &mut self.wires);
        }
        self.settle()
    }

    fn request(&mut self, kind: Kind, client: u8) -> Fixture {
        self.xid += 1;
        Fixture::request(kind, mac(client), self.xid)
    }

    /// A request that has gone upstream, and only there.
    fn ask(&mut self, port: usize, kind: Kind, client: u8) -> Fixture {
        let request = self.request(kind, client);
        assert_eq!(self.ports_for(port, &request.frame()), [UP, OTHER]);
        request
    }

    /// The ports that the ACK reaches.
    pub fn lease(&mut self, port: usize, client: u8, seconds: u32) -> Vec<usize> {
        let ack =
            (self.ask(port, Kind::Request, client)).reply(Kind::Ack, SERVER, ip(client), seconds);
        self.ports_for(UP, &ack.frame())
    }

    /// Each binding's last address byte, port and seconds left.
    pub fn bindings(&self) -> Vec<(u8, String, Option<u64>)> {
        let (reports, _) = (self.node).list(self.now, Selector::default(), Page::default());
        (reports
            .into_iter()
            .map(|it| (it.ip.octets()[3], it.port, it.remaining_seconds)))
        .collect()
    }

    pub fn is_reached(&mut self, client: u8, port: usize) -> bool {
        self.ports_for(UP, &data(SERVER.0, SERVER.1, mac(client))) == [port]
    }

    fn drops(&self, reason: DropReason) -> u64 {
        self.bridge.counters().total(|port| port.dropped(reason))
    }

    #[track_caller]
    fn assert_dropped(&mut self, port: usize, frame: &[u8], reason: DropReason) {
        let before = self.drops(reason);
        assert_eq!(self.feed(port, frame), []);
        assert_eq!(self.drops(reason), before + 1, "{reason:?}");
    }

    /// The control core must drop the frame, and no binding may change.
    #[track_caller]
    fn assert_refused(&mut self, port: usize, frame: &[u8], reason: &str) {
        let count = |rig: &Self| {
            json!(rig.node.status())["ports"][port]["dropped"][reason]
                .as_u64()
                .unwrap()
        };
        let before = (count(self) + 1, self.bindings());
        assert_eq!(self.feed(port, frame), []);
        assert_eq!((count(self), self.bindings()), before, "{reason}");
    }
}

pub fn bound(client: u8, port: &str, seconds: u64) -> (u8, String, Option<u64>) {
    (client, port.to_owned(), Some(seconds))
}
