//! The fate of every numbered frame.

use std::collections::BTreeMap;
use std::time::Duration;

use swerve_dataplane::wire::ethernet::Header;

use super::hosts::{self, FrameId};
use crate::topology::{Tally, Topology};

#[derive(Default)]
pub struct Fate {
    pub sent: Duration,
    /// The sender's switch.
    pub origin: usize,
    /// The last switch that it reached before any flooding, and when.
    pub last_seen: (usize, Duration),
    /// The links that it crossed before any flooding.
    pub path: Vec<usize>,
    /// When it, or any copy, last went onto a link.
    pub last_moved: Duration,
    /// It is a broadcast, or a mesh has flooded it.
    pub was_flooded: bool,
    pub was_flooded_on_packet_ring: bool,
    /// It was on a link that died, or reached a switch that was down.
    pub is_excused: bool,
    /// Every host that got a copy.
    pub receivers: Vec<usize>,
    /// When it first reached a host that it was for.
    pub delivered: Option<Duration>,
    crossings: usize,
}

impl Fate {
    fn cross(&mut self, link: usize, is_flood: bool, now: Duration) -> usize {
        self.path.extend((!is_flood).then_some(link));
        (self.crossings, self.last_moved) = (self.crossings + 1, now);
        self.crossings
    }
}

pub struct Ledger {
    pub flows: Vec<Vec<Fate>>,
    /// By flow and receiver.
    pub tallies: BTreeMap<(usize, usize), Tally>,
}

impl Ledger {
    pub fn new(topology: &Topology) -> Self {
        let mut tallies = BTreeMap::new();
        for (index, flow) in topology.flows.iter().enumerate() {
            let receivers = topology.receivers(flow).into_iter();
            tallies.extend(receivers.map(|host| ((index, host), Tally::new(flow.start))));
        }
        Self {
            flows: topology.flows.iter().map(|_| Vec::new()).collect(),
            tallies,
        }
    }

    pub fn fate(&mut self, id: FrameId) -> &mut Fate {
        &mut self.flows[id.flow][id.number]
    }

    /// Frames of a flow are sent in order.
    pub fn sent(&mut self, id: FrameId, origin: usize, now: Duration) {
        self.flows[id.flow].push(Fate {
            sent: now,
            origin,
            last_moved: now,
            last_seen: (origin, now),
            ..Fate::default()
        });
    }

    /// Returns how many links the frame and its copies have crossed.
    pub fn crossed(&mut self, id: FrameId, link: usize, is_flood: bool, now: Duration) -> usize {
        let fate = self.fate(id);
        fate.was_flooded |= is_flood;
        fate.cross(link, is_flood, now)
    }

    /// The same for a packet ring, whose flood may go on through a mesh as a single frame.
    pub fn crossed_span(
        &mut self,
        id: FrameId,
        link: usize,
        is_flood: bool,
        now: Duration,
    ) -> usize {
        let fate = self.fate(id);
        fate.was_flooded_on_packet_ring |= is_flood;
        fate.cross(link, is_flood, now)
    }

    pub fn reached(&mut self, frame: &[u8], switch: usize, now: Duration) {
        if let Some(fate) = self.only_copy(frame) {
            fate.last_seen = (switch, now);
        }
    }

    /// A flood has other copies, and is never excused this way.
    pub fn excuse(&mut self, frame: &[u8]) {
        if let Some(fate) = self.only_copy(frame) {
            fate.is_excused = true;
        }
    }

    /// False if the host had the frame already.
    pub fn handed(
        &mut self,
        id: FrameId,
        host: usize,
        is_ours: bool,
        now: Duration,
        zero: Duration,
    ) -> bool {
        if let Some(tally) = self.tallies.get_mut(&(id.flow, host)).filter(|_| is_ours) {
            tally.record(id.number as u64, now - zero);
            self.fate(id).delivered.get_or_insert(now);
        }
        let receivers = &mut self.fate(id).receivers;
        let place = receivers.binary_search(&host).err();
        place.map(|place| receivers.insert(place, host)).is_some()
    }

    fn only_copy(&mut self, frame: &[u8]) -> Option<&mut Fate> {
        let header = Header::parse(frame)?;
        let fate = self.fate(hosts::identify(&header, frame)?);
        // One mesh's flood may cross a ring, and reach another mesh as plain unicast.
        let is_plain = !header.destination.is_group() && !header.source.is_group();
        (!fate.was_flooded || is_plain).then_some(fate)
    }
}
