//! Another vendor's learning switch, which knows neither VLANs nor the mesh.

mod spanning_tree;

use std::collections::HashMap;
use std::time::Duration;

use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Buffer, MacAddress, PortId, PortSet};

use super::frame::Frame;
pub use spanning_tree::HELLO;
use spanning_tree::SpanningTree;

const AGEING: Duration = Duration::from_secs(300);

pub struct PlainSwitch {
    ports: PortSet,
    dead: PortSet,
    table: HashMap<MacAddress, (PortId, Duration)>,
    tree: Option<SpanningTree>,
}

impl PlainSwitch {
    /// With a spanning tree, it runs on the first `links` ports; the rest face hosts.
    pub fn new(address: MacAddress, [links, ports]: [usize; 2], has_tree: bool) -> Self {
        Self {
            ports: PortId::all(ports).collect(),
            dead: PortSet::EMPTY,
            table: HashMap::new(),
            tree: has_tree.then(|| SpanningTree::new(address, links)),
        }
    }

    pub fn has_tree(&self) -> bool {
        self.tree.is_some()
    }

    /// The ports that its spanning tree does not let forward.
    pub fn blocked(&self) -> PortSet {
        (self.tree.as_ref()).map_or(PortSet::EMPTY, |tree| tree.blocked)
    }

    pub fn set_dead(&mut self, dead: PortSet) {
        self.dead = dead;
        self.table.retain(|_, (port, _)| !dead.contains(*port));
    }

    /// The ports that the frame leaves by.
    pub fn receive(&mut self, now: Duration, port: PortId, frame: &Frame) -> PortSet {
        let Some(header) = Header::parse(frame.bytes()) else {
            return PortSet::EMPTY;
        };
        if let Some(tree) = &mut self.tree
            && header.destination == MacAddress::BRIDGE_GROUP
        {
            tree.hear(now, port, &frame.bytes()[header.size()..]);
            return PortSet::EMPTY;
        }
        let open = self.ports - self.dead - self.blocked();
        let is_reserved =
            header.destination.is_link_local() && header.destination != MacAddress::BRIDGE_GROUP;
        if !open.contains(port) || !header.source.is_station() || is_reserved {
            return PortSet::EMPTY;
        }
        self.table.insert(header.source, (port, now));
        match self.table.get(&header.destination) {
            Some((known, seen)) if now - *seen < AGEING => open & PortSet::from_iter([*known]),
            _ => open,
        }
        .without(port)
    }

    /// Every [`HELLO`]. Returns the BPDUs to send.
    pub fn tick(&mut self, now: Duration) -> Vec<(PortId, Frame)> {
        let Some(tree) = &mut self.tree else {
            return Vec::new();
        };
        let (bpdus, must_flush) = tree.tick(now, self.dead);
        if must_flush {
            self.table.clear();
        }
        bpdus
    }
}
