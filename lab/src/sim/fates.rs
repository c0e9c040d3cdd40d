//! What happened to every numbered frame on its way.

use std::collections::BTreeMap;
use std::rc::Rc;
use std::time::Duration;

use swerve_dataplane::Buffer;
use swerve_dataplane::wire::ethernet::Header;

use super::frame::{Cursor, Frame, FrameId, Life};
use super::history::{Line, Span};
use crate::topology::{Tally, Topology};

/// How a copy was lost outside the pipelines.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mishap {
    /// On a link that died, or that had died too recently for the sender to know.
    Failure,
    /// It reached a port that did not forward, at this time.
    Closed(Line, Duration),
    QueueFull,
    /// This switch sent it by the port that its host had left.
    OldPort(usize),
}

pub struct Fate {
    life: Rc<Life>,
    pub sent: Duration,
    /// The sender's switch.
    pub origin: usize,
    /// The last switch that it reached as plain unicast, by a link of the mesh.
    pub last_seen: usize,
    /// Where and when it may have become several copies.
    pub branched: Option<(usize, Duration)>,
    /// The links that it crossed before any flooding.
    pub path: Vec<usize>,
    /// It is a broadcast, or a mesh has flooded it.
    pub was_flooded: bool,
    pub was_flooded_on_packet_ring: bool,
    /// Each with whether the frame depended on that copy for certain.
    pub mishaps: Vec<(Mishap, bool)>,
    /// Every host that got a copy, in order.
    pub receivers: Vec<usize>,
    /// When it first reached a host that it was for.
    pub delivered: Option<Duration>,
    crossings: usize,
}

impl Fate {
    /// Returns how many links the frame and its copies have crossed.
    pub fn cross(&mut self, link: usize, is_flood: bool) -> usize {
        self.path.extend((!is_flood).then_some(link));
        self.crossings += 1;
        self.crossings
    }

    /// When and where its last copy ended.
    pub fn end(&self) -> Option<(Duration, usize)> {
        self.life.end()
    }

    pub fn journey(&self, now: Duration) -> Span {
        self.sent..self.end().map_or(now, |(at, _)| at)
    }

    pub fn has_reached(&self, host: usize) -> bool {
        self.receivers.binary_search(&host).is_ok()
    }
}

pub struct Fates {
    pub flows: Vec<Vec<Fate>>,
    /// By flow and receiver.
    pub tallies: BTreeMap<(usize, usize), Tally>,
    pub cursor: Cursor,
}

impl Fates {
    /// Only the first `reported` flows get tallies.
    pub fn new(topology: &Topology, reported: usize) -> Self {
        let mut tallies = BTreeMap::new();
        for (index, flow) in topology.flows[..reported].iter().enumerate() {
            let receivers = topology.receivers(flow).into_iter();
            tallies.extend(receivers.map(|host| ((index, host), Tally::new(flow.start))));
        }
        Self {
            flows: topology.flows.iter().map(|_| Vec::new()).collect(),
            tallies,
            cursor: Cursor::default(),
        }
    }

    pub fn of(&mut self, id: FrameId) -> &mut Fate {
        &mut self.flows[id.flow][id.number]
    }

    /// Frames of a flow are sent in order.
    pub fn send(&mut self, id: FrameId, bytes: &[u8], origin: usize, now: Duration) -> Frame {
        let life = Life::new(id, &self.cursor);
        self.flows[id.flow].push(Fate {
            life: life.clone(),
            sent: now,
            origin,
            last_seen: origin,
            branched: None,
            path: Vec::new(),
            was_flooded: false,
            was_flooded_on_packet_ring: false,
            mishaps: Vec::new(),
            receivers: Vec::new(),
            delivered: None,
            crossings: 0,
        });
        Frame::numbered(bytes, life)
    }

    /// It has crossed a link of the mesh.
    pub fn reached(&mut self, frame: &Frame, switch: usize) {
        if let Some(id) = frame.id().filter(|_| is_plain_unicast(frame)) {
            self.of(id).last_seen = switch;
        }
    }

    /// On a ring, nothing tells a frame's only copy from one of a flood's.
    pub fn note(&mut self, frame: &Frame, mishap: Mishap, is_on_ring: bool) {
        let Some(id) = frame.id() else { return };
        let fate = self.of(id);
        let is_vital = fate.crossings == 0 && fate.receivers.is_empty() && fate.branched.is_none()
            || is_plain_unicast(frame) && !is_on_ring;
        if !fate.mishaps.contains(&(mishap, is_vital)) {
            fate.mishaps.push((mishap, is_vital));
        }
    }

    /// False if the host had the frame already. `at` counts from the topology's zero.
    pub fn handed(&mut self, id: FrameId, host: usize, is_ours: bool, at: Duration) -> bool {
        let now = self.cursor.get().0;
        if let Some(tally) = self.tallies.get_mut(&(id.flow, host)).filter(|_| is_ours) {
            tally.record(id.number as u64, at);
        }
        let fate = self.of(id);
        fate.delivered = fate.delivered.or(is_ours.then_some(now));
        let place = fate.receivers.binary_search(&host).err();
        (place.map(|place| fate.receivers.insert(place, host))).is_some()
    }
}

/// One mesh's flood may cross a ring, and reach another mesh as plain unicast.
fn is_plain_unicast(frame: &Frame) -> bool {
    Header::parse(frame.bytes())
        .is_some_and(|header| !header.destination.is_group() && !header.source.is_group())
}
