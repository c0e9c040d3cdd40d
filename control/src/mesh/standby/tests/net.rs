//! Control cores joined by cables and by plain switches that know VLANs. Only control frames move.

use std::sync::Arc;
use std::time::Duration;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Bridge, BridgeSize, MacAddress, PortId, Time, Vlan, VlanSet};

use crate::Switch;
use crate::config::Config;
use crate::mesh::LinkState;

/// A switch and one of its ports.
pub type End = (usize, usize);

pub fn vlans(ids: impl IntoIterator<Item = u16>) -> VlanSet {
    ids.into_iter().filter_map(Vlan::new).collect()
}

pub fn port(index: usize) -> PortId {
    PortId::new(index).unwrap()
}

/// A plain switch's port.
pub struct Member {
    pub plain: usize,
    pub end: End,
    pub untagged: Option<Vlan>,
    pub vlans: VlanSet,
}

pub struct Node {
    pub switch: Switch,
    pub bridge: Arc<Bridge>,
    pub config: Config,
    /// It knows nothing of beacons and notices, as an earlier release.
    pub is_old: bool,
}

#[derive(Default)]
pub struct Net {
    pub nodes: Vec<Node>,
    pub cables: Vec<[End; 2]>,
    pub members: Vec<Member>,
    /// No frame reaches it.
    pub deaf: Option<End>,
    pub now: Time,
    /// Every frame, with its sender.
    pub sent: Vec<(End, Vec<u8>)>,
}

/// Each text has the keys of one port.
fn config(ports: &[&str]) -> Config {
    let port = |(at, keys)| format!("[[port]]\nname = 'p{at}'\ninterface = 'e{at}'\n{keys}\n");
    let text = String::from_iter(ports.iter().enumerate().map(port));
    Config::parse(&text, "a test").unwrap()
}

impl Net {
    /// With carrier on all ports.
    pub fn add(&mut self, ports: &[&str]) -> usize {
        let (index, config) = (self.nodes.len(), config(ports));
        let size = BridgeSize {
            capacity: 512,
            workers: 1,
            seed: 1,
            hugepages: false,
        };
        let settings = config.settings(MacAddress([2, 0, 0, 0, 0, index as u8 + 1]));
        let bridge = Arc::new(Bridge::new(settings, size).unwrap());
        let setup = config.switch_setup(index as u64, 0);
        let mut switch = Switch::new(bridge.clone(), setup, self.now);
        PortId::all(ports.len()).for_each(|port| switch.handle_link(self.now, port, true));
        self.nodes.push(Node {
            switch,
            bridge,
            config,
            is_old: false,
        });
        index
    }

    pub fn reload(&mut self, switch: usize, ports: &[&str]) {
        let (node, new) = (&mut self.nodes[switch], config(ports));
        let reloaded = node.switch.reload(self.now, [&node.config, &new]);
        reloaded.unwrap().unwrap();
        node.config = new;
    }

    /// By a port of the plain switch that is set like the Swerve's.
    pub fn attach(&mut self, plain: usize, end: End) -> &mut Member {
        let settings = &self.nodes[end.0].bridge.settings().ports[end.1];
        self.members.push(Member {
            plain,
            end,
            untagged: settings.untagged,
            vlans: settings.vlans.clone(),
        });
        self.members.last_mut().unwrap()
    }

    pub fn set_carrier(&mut self, (switch, at): End, up: bool) {
        (self.nodes[switch].switch).handle_link(self.now, port(at), up);
    }

    pub fn state(&self, (switch, at): End) -> LinkState {
        self.nodes[switch].switch.status(self.now).links[at].state
    }

    pub fn forwarding(&self, (switch, at): End) -> VlanSet {
        let bridge = &self.nodes[switch].bridge;
        let is_open = |vlan: &Vlan| {
            bridge.mode(port(at)).forwards() && !bridge.features.standby.is_blocked(port(at), *vlan)
        };
        (bridge.settings().ports[at].vlans.iter())
            .filter(is_open)
            .collect()
    }

    pub fn run(&mut self, millis: u64) {
        let end = self.now + Duration::from_millis(millis);
        loop {
            self.deliver();
            if self.now == end {
                return;
            }
            let deadlines = self.nodes.iter().map(|node| node.switch.next_deadline());
            self.now = deadlines
                .fold(end, Time::min)
                .max(self.now + Duration::from_nanos(1));
            for node in &mut self.nodes {
                if node.switch.next_deadline() <= self.now {
                    node.switch.handle_timeout(self.now);
                }
            }
        }
    }

    /// Until it holds, and says how long that took.
    pub fn run_until(&mut self, holds: impl Fn(&Self) -> bool) -> u64 {
        let step = |_: &u64| {
            self.run(5);
            holds(self)
        };
        (1..4000).find(step).expect("not within 20 s") * 5
    }

    fn deliver(&mut self) {
        while let Some((from, frame)) = self.next_frame() {
            for ((switch, at), mut frame) in self.copies(from, &frame) {
                if self.deaf == Some((switch, at)) {
                    continue;
                }
                let payload = Header::parse(&frame).unwrap().size();
                if self.nodes[from.0].is_old || self.nodes[switch].is_old {
                    match frame[payload + 1] {
                        10 => frame[payload + 3] = 0,
                        15.. => continue,
                        _ => {}
                    }
                }
                // Workers drop a tagged hello.
                if payload == 14 || frame[payload + 1] >= 15 {
                    (self.nodes[switch].switch).handle_frame(self.now, port(at), &frame);
                }
            }
            self.sent.push((from, frame));
        }
    }

    fn next_frame(&mut self) -> Option<(End, Vec<u8>)> {
        self.nodes.iter_mut().enumerate().find_map(|(index, node)| {
            let (port, frame) = node.switch.poll_transmit()?;
            Some(((index, port.index()), frame))
        })
    }

    fn copies(&self, from: End, frame: &[u8]) -> Vec<(End, Vec<u8>)> {
        if let Some([a, b]) = self.cables.iter().find(|ends| ends.contains(&from)) {
            return vec![(if *a == from { *b } else { *a }, frame.to_vec())];
        }
        let header = Header::parse(frame).unwrap();
        let ingress = self.members.iter().find(|it| it.end == from);
        let way = ingress
            .filter(|_| header.destination.is_group())
            .and_then(|ingress| {
                let vlan = header.vlan(ingress.untagged)?;
                ingress
                    .vlans
                    .contains(vlan)
                    .then_some((ingress.plain, vlan))
            });
        let Some((plain, vlan)) = way else {
            return Vec::new();
        };
        let others = (self.members.iter())
            .filter(|it| it.plain == plain && it.end != from && it.vlans.contains(vlan));
        let copy = |member: &Member| {
            let tag = (member.untagged != Some(vlan)).then_some(vlan.id());
            (
                member.end,
                Header { tag, ..header }.frame(&frame[header.size()..]),
            )
        };
        others.map(copy).collect()
    }
}
