//! 802.1D's election, with its configuration BPDUs, at forty times its speed. A topology change is
//! announced on every port of the tree, as RSTP does it, and flushes at once.

use std::time::Duration;

use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{MacAddress, PortId, PortSet};

use crate::sim::frame::Frame;

pub const HELLO: Duration = Duration::from_millis(50);
const MAX_AGE: Duration = Duration::from_millis(160);
/// Hellos for which a port listens and learns before it forwards.
const FORWARD_DELAY: u32 = 8;
/// A root that has gone is forgotten when its cost has counted up to this.
const MAX_COST: u32 = 6;
/// LLC, then protocol, version and type.
const PREAMBLE: [u8; 7] = [0x42, 0x42, 3, 0, 0, 0, 0];
const BPDU_LEN: u16 = 38;
const TOPOLOGY_CHANGE: u8 = 1;

/// The lowest wins.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Vector {
    root: u64,
    cost: u32,
    bridge: u64,
    port: u16,
}

#[derive(Clone, Copy, Default)]
struct Port {
    best_heard: Option<(Vector, Duration)>,
    hellos_in_tree: u32,
}

pub struct SpanningTree {
    address: MacAddress,
    ports: Vec<Port>,
    pub blocked: PortSet,
    /// The ports that have brought word of a change since the last hello.
    changes: PortSet,
}

impl SpanningTree {
    pub fn new(address: MacAddress, ports: usize) -> Self {
        Self {
            address,
            ports: vec![Port::default(); ports],
            blocked: PortId::all(ports).collect(),
            changes: PortSet::EMPTY,
        }
    }

    pub fn hear(&mut self, now: Duration, id: PortId, bpdu: &[u8]) {
        let (Some((flags, theirs)), Some(port)) = (parse(bpdu), self.ports.get_mut(id.index()))
        else {
            return;
        };
        let gives_way = |(best, _): (Vector, _)| {
            theirs <= best || (theirs.bridge, theirs.port) == (best.bridge, best.port)
        };
        if port.best_heard.is_none_or(gives_way) {
            port.best_heard = Some((theirs, now));
        }
        if flags & TOPOLOGY_CHANGE != 0 && !self.blocked.contains(id) {
            self.changes.insert(id);
        }
    }

    /// Returns the BPDUs to send, and whether the table must be flushed.
    pub fn tick(&mut self, now: Duration, dead: PortSet) -> (Vec<(PortId, Frame)>, bool) {
        let [a, b, c, d, e, f] = self.address.0;
        let bridge = u64::from_be_bytes([0x80, 0, a, b, c, d, e, f]);
        let ids = PortSet::from_iter(PortId::all(self.ports.len()));
        for (id, port) in ids.iter().zip(&mut self.ports) {
            (port.best_heard).take_if(|(_, at)| now - *at > MAX_AGE || dead.contains(id));
        }
        let ways =
            (ids.iter().zip(&self.ports)).filter_map(|(id, it)| Some((it.best_heard?.0, id)));
        let way = ways
            .filter(|(it, _)| it.root < bridge && it.bridge != bridge && it.cost < MAX_COST)
            .min();
        let ours = |id: PortId| Vector {
            root: way.map_or(bridge, |(way, _)| way.root),
            cost: way.map_or(0, |(way, _)| way.cost + 1),
            bridge,
            port: id.index() as u16 + 1,
        };
        let (mut designated, mut blocked) = (PortSet::EMPTY, PortSet::EMPTY);
        for (id, port) in ids.iter().zip(&mut self.ports) {
            if !dead.contains(id) && port.best_heard.is_none_or(|(best, _)| ours(id) < best) {
                designated.insert(id);
            }
            let is_in_tree = designated.contains(id) || way.is_some_and(|(_, root)| root == id);
            port.hellos_in_tree = (port.hellos_in_tree + 1) * u32::from(is_in_tree);
            if port.hellos_in_tree <= FORWARD_DELAY {
                blocked.insert(id);
            }
        }
        let has_opened = !(std::mem::replace(&mut self.blocked, blocked) - blocked).is_empty();
        let changes = std::mem::take(&mut self.changes);
        let must_flush = has_opened || !changes.is_empty();
        let told = match must_flush {
            true => ids - blocked - changes,
            false => PortSet::EMPTY,
        };
        let bpdu = |id| (id, self.bpdu(ours(id), told.contains(id)));
        ((designated | told).iter().map(bpdu).collect(), must_flush)
    }

    fn bpdu(&self, vector: Vector, has_changed: bool) -> Frame {
        let mut source = self.address;
        source.0[2] = vector.port as u8;
        let header = Header {
            destination: MacAddress::BRIDGE_GROUP,
            source,
            tag: None,
            ether_type: BPDU_LEN,
        };
        let fields: [&[u8]; 6] = [
            &PREAMBLE,
            &[TOPOLOGY_CHANGE * u8::from(has_changed)],
            &vector.root.to_be_bytes(),
            &vector.cost.to_be_bytes(),
            &vector.bridge.to_be_bytes(),
            &vector.port.to_be_bytes(),
        ];
        Frame::new(&header.frame(&fields.concat()))
    }
}

fn parse(bpdu: &[u8]) -> Option<(u8, Vector)> {
    let mut fields = Reader::new(bpdu.strip_prefix(&PREAMBLE)?);
    let flags = fields.u8()?;
    let vector = Vector {
        root: fields.u64()?,
        cost: fields.u32()?,
        bridge: fields.u64()?,
        port: fields.u16()?,
    };
    Some((flags, vector))
}
