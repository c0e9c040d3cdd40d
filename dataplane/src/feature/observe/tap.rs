//! The queues between the workers and one capture or trace.
//!
//! Each worker has a lane of its own: wait-free rings, of a size that is fixed at the start.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use arc_swap::ArcSwap;
use rtrb::{Consumer, Producer, RingBuffer};

use super::filter::Filter;
use super::packet_trace::PacketTrace;
use crate::bridge::{BridgeState, SharedFeature};
use crate::fdb::TableError;
use crate::{PortId, PortSet, Time};

pub(crate) const MAX_TAPS: usize = 4;
/// What a trace keeps of a frame: the Ethernet header and a tag.
pub(crate) const TRACED_BYTES: usize = 18;
/// The most frames that one trace follows.
pub const MAX_TRACED: u64 = 1000;
/// What may wait for a reader, in each lane.
const LANE_FRAMES: u64 = 16_384;
const LANE_BYTES: u64 = 4 << 20;

pub(crate) type Taps = Vec<Arc<Tap>>;

#[derive(Clone, Debug, Default)]
pub struct TapSpec {
    pub received: PortSet,
    pub sent: PortSet,
    pub filter: Filter,
    /// Whether to leave out the mesh's own frames.
    pub data_only: bool,
    /// The most bytes kept of each frame.
    pub snap: u16,
    /// The most frames to take.
    pub count: u64,
    /// Whether each received frame comes with its [`PacketTrace`].
    pub is_trace: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    Received,
    Sent,
}

#[derive(Clone, Copy, Debug)]
pub struct Seen {
    /// When the worker took up the frame's burst.
    pub time: Time,
    pub port: PortId,
    pub direction: Direction,
    /// Of the whole frame.
    pub length: usize,
}

#[derive(Debug, thiserror::Error)]
#[error("the switch is running its limit of {MAX_TAPS} captures and traces; end one, or try again")]
pub struct TooManyTaps;

pub(crate) struct Tap {
    pub spec: TapSpec,
    remaining: AtomicU64,
    lost: AtomicU64,
    /// Only its own worker ever takes a lane, so none waits.
    lanes: Vec<Mutex<LaneIn>>,
}

struct LaneIn(Producer<Seen>, Producer<u8>, Producer<PacketTrace>);
struct LaneOut(Consumer<Seen>, Consumer<u8>, Consumer<PacketTrace>);

impl Tap {
    pub fn wants(&self, port: PortId, direction: Direction, frame: &[u8]) -> bool {
        let ports = match direction {
            Direction::Received => self.spec.received,
            Direction::Sent => self.spec.sent,
        };
        ports.contains(port) && self.remaining.load(Relaxed) > 0 && self.spec.filter.matches(frame)
    }

    pub fn record(&self, worker: usize, seen: Seen, frame: &[u8], trace: Option<&PacketTrace>) {
        let kept = &frame[..frame.len().min(self.spec.snap.into())];
        let mut lane = self.lanes[worker].try_lock().ok();
        let has_room = |lane: &&mut LaneIn| !lane.0.is_full() && lane.1.slots() >= kept.len();
        let Some(LaneIn(frames, bytes, traces)) = lane.as_deref_mut().filter(has_room) else {
            self.lost.fetch_add(1, Relaxed);
            return;
        };
        let claim = |left: u64| left.checked_sub(1);
        if self.remaining.fetch_update(Relaxed, Relaxed, claim).is_ok() {
            // There is room. What the reader looks for comes last.
            let _ = bytes.push_entire_slice(kept);
            if let Some(trace) = trace {
                let _ = traces.push(trace.clone());
            }
            let _ = frames.push(seen);
        }
    }
}

/// The captures and traces that are running.
pub struct Shared {
    bridge: Arc<BridgeState>,
    pub(super) taps: ArcSwap<Taps>,
}

impl SharedFeature for Shared {
    fn new(bridge: &Arc<BridgeState>) -> Result<Self, TableError> {
        Ok(Self {
            bridge: bridge.clone(),
            taps: ArcSwap::default(),
        })
    }
}

impl Shared {
    /// For any thread. Returns how many there were before.
    fn change_taps(&self, change: impl Fn(&mut Taps)) -> usize {
        let before = self.taps.rcu(|taps| {
            let mut taps = Taps::clone(taps);
            change(&mut taps);
            taps
        });
        self.bridge.versions.raise();
        before.len()
    }
}

/// A running capture or trace, which ends when this is dropped.
pub struct TapReader {
    shared: Arc<Shared>,
    tap: Arc<Tap>,
    lanes: Vec<LaneOut>,
}

impl TapReader {
    pub(crate) fn start(shared: Arc<Shared>, mut spec: TapSpec) -> Result<Self, TooManyTaps> {
        let mut traces = 0;
        if spec.is_trace {
            (spec.sent, spec.count) = (PortSet::EMPTY, spec.count.min(MAX_TRACED));
            traces = spec.count;
            spec.snap = TRACED_BYTES as u16;
        }
        let frames = spec.count.min(LANE_FRAMES);
        let bytes = (frames * u64::from(spec.snap)).min(LANE_BYTES);
        let lane = |_| {
            let frames = RingBuffer::new(frames as usize);
            let bytes = RingBuffer::new(bytes as usize);
            let traces = RingBuffer::new(traces as usize);
            (
                Mutex::new(LaneIn(frames.0, bytes.0, traces.0)),
                LaneOut(frames.1, bytes.1, traces.1),
            )
        };
        let (ins, lanes) = (0..shared.bridge.counters.workers()).map(lane).unzip();
        let tap = Arc::new(Tap {
            remaining: spec.count.into(),
            lost: 0.into(),
            lanes: ins,
            spec,
        });
        let before = shared.change_taps(|taps| {
            taps.extend((taps.len() < MAX_TAPS).then(|| tap.clone()));
        });
        (before < MAX_TAPS)
            .then_some(Self { shared, tap, lanes })
            .ok_or(TooManyTaps)
    }

    /// The oldest frame that is waiting, with the bytes that were kept.
    pub fn take(&mut self) -> Option<(Seen, Vec<u8>, Option<PacketTrace>)> {
        let waiting =
            (self.lanes.iter_mut()).filter_map(|lane| Some((lane.0.peek().ok()?.time, lane)));
        let (_, LaneOut(frames, bytes, traces)) = waiting.min_by_key(|(time, _)| *time)?;
        let seen = frames.pop().ok()?;
        let mut kept = vec![0; seen.length.min(self.tap.spec.snap.into())];
        bytes.pop_entire_slice(&mut kept).ok()?;
        Some((seen, kept, traces.pop().ok()))
    }

    /// Frames that matched and found no room.
    pub fn lost(&self) -> u64 {
        self.tap.lost.load(Relaxed)
    }
}

impl Drop for TapReader {
    fn drop(&mut self) {
        (self.shared).change_taps(|taps| taps.retain(|tap| !Arc::ptr_eq(tap, &self.tap)));
    }
}
