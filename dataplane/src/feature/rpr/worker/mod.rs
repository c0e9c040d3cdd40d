//! One worker's share of a ring: `receive` takes frames from the spans, `add` puts the bridge's on
//! them, and this file transmits for both.

mod add;
mod receive;

use std::sync::Arc;
use std::sync::atomic::Ordering::Acquire;

use super::clients::Rules;
use super::shaper::Queues;
use super::{HEADER_LEN, Header, Kind, Ring, RingMap, Ringlet};
use crate::bridge::{BridgeSettings, BridgeState};
use crate::counters::{DropReason, Event, PortCounters};
use crate::fdb::Moment;
use crate::wire::ethernet;
use crate::{Buffer, Burst, Host, Io, PortId, Refusal};

/// What the pipeline lends for one call.
pub(crate) struct Context<'a, I> {
    pub bridge: &'a BridgeState,
    pub settings: &'a BridgeSettings,
    pub counters: &'a [PortCounters],
    pub at: &'a Moment,
    pub io: I,
}

impl<I: Io> Context<'_, I> {
    #[inline]
    fn count(&self, port: PortId, event: Event, frames: usize) {
        self.counters[port.index()].event(event).add(frames as u64);
    }

    fn count_drops(&self, port: PortId, reason: DropReason, frames: usize) {
        self.counters[port.index()]
            .dropped(reason)
            .add(frames as u64);
    }

    /// A private copy of a frame, counted whether or not there is a buffer for it.
    fn copy(&self, port: PortId, frame: &I::Buffer) -> Option<I::Buffer> {
        let copy = frame.copy();
        self.count(port, Event::Copied, 1);
        self.count_drops(port, DropReason::NoBuffer, copy.is_none().into());
        copy
    }

    /// Offers a burst of so many bytes, and leaves in it what is refused.
    #[inline]
    fn offer(
        &mut self,
        port: PortId,
        frames: &mut Burst<I::Buffer>,
        bytes: usize,
    ) -> Result<(), Refusal> {
        let offered = frames.len();
        let outcome = self.io.transmit(port, frames);
        let counters = &self.counters[port.index()];
        counters.tx_frames.add((offered - frames.len()) as u64);
        counters.tx_bytes.add((bytes - size(frames)) as u64);
        outcome
    }

    /// Drops what an offer has left.
    #[inline]
    fn give_up(&self, port: PortId, frames: &mut Burst<I::Buffer>, outcome: Result<(), Refusal>) {
        if !frames.is_empty() {
            let reason = match outcome {
                Err(Refusal::LinkDown) => DropReason::LinkDown,
                Err(Refusal::TooLong) => DropReason::Oversize,
                _ => DropReason::TxFull,
            };
            self.count_drops(port, reason, frames.len());
            frames.clear();
        }
    }
}

#[inline]
fn size(frames: &[impl Buffer]) -> usize {
    frames.iter().map(|frame| frame.bytes().len()).sum()
}

/// Replaces the header of a private frame that has one.
#[inline]
fn rewrite(frame: &mut impl Buffer, header: &Header) -> bool {
    let room = frame
        .bytes_mut()
        .and_then(<[u8]>::first_chunk_mut::<HEADER_LEN>);
    room.map(|room| *room = header.bytes()).is_some()
}

/// The two ends of a client's frame.
#[derive(Clone, Copy)]
struct Ends {
    source: Host,
    destination: Host,
}

pub(crate) struct RingWorker<B> {
    ring: Arc<Ring>,
    map: Arc<RingMap>,
    /// By ringlet: added frames that may go at the end of this call.
    admitted: [Burst<B>; 2],
    /// By ringlet: added frames that wait for the shaper.
    waiting: [Queues<B>; 2],
}

impl<B: Buffer> RingWorker<B> {
    pub fn new(ring: Arc<Ring>) -> Self {
        Self {
            map: ring.map(),
            ring,
            admitted: Default::default(),
            waiting: [Queues::new(), Queues::new()],
        }
    }

    /// The ring's port in the bridge.
    #[inline]
    pub fn port(&self) -> PortId {
        self.ring.settings.west
    }

    #[inline]
    pub fn has_port(&self, port: PortId) -> bool {
        self.ring.settings.leaving_by(port).is_some()
    }

    /// Sends a frame of the control core's: as it is, if it is the ring's own, and else as data.
    /// Gives back one of the ring's own that the port has no room for.
    pub fn originate<I: Io<Buffer = B>>(
        &mut self,
        port: PortId,
        frame: B,
        cx: &mut Context<I>,
    ) -> Option<B> {
        let is_control = is_control(frame.bytes());
        let mut frames = Burst::from_iter([frame]);
        if is_control {
            let bytes = size(&frames);
            let outcome = cx.offer(port, &mut frames, bytes);
            if outcome == Err(Refusal::Full) {
                return frames.pop();
            }
            cx.give_up(port, &mut frames, outcome);
        } else if port == self.port() {
            self.add(&mut frames, cx);
        } else {
            cx.count_drops(port, DropReason::PortBlocked, 1);
        }
        None
    }

    #[inline]
    fn catch_up(&mut self) {
        if self.map.generation != self.ring.generation.load(Acquire) {
            self.map = self.ring.map();
        }
    }

    fn rules<I>(&self, cx: &Context<I>) -> Rules {
        Rules::new(&self.ring.settings, cx.at.now, cx.settings.ageing)
    }

    /// `None` for a frame that the bridge would not take from the ring.
    #[inline]
    fn ends(&self, client_frame: &[u8], settings: &BridgeSettings) -> Option<Ends> {
        let port = &settings.ports[self.port().index()];
        let header = ethernet::Header::parse(client_frame)?;
        let vlan = header.vlan(port.untagged)?;
        (port.vlans.contains(vlan) && header.source.is_station()).then(|| Ends {
            source: Host::new(vlan, header.source),
            destination: Host::new(vlan, header.destination),
        })
    }

    /// Transmits a burst of so many bytes, and leaves it empty.
    #[inline]
    fn send<I: Io<Buffer = B>>(
        &self,
        ringlet: Ringlet,
        frames: &mut Burst<B>,
        bytes: usize,
        cx: &mut Context<I>,
    ) {
        let port = self.ring.settings.exit(ringlet);
        let outcome = cx.offer(port, frames, bytes);
        if outcome == Err(Refusal::LinkDown) {
            self.wrap(ringlet, frames, cx);
        }
        cx.give_up(port, frames, outcome);
    }

    /// Turns data that a dead link has refused the long way round to the stations beyond it, until
    /// its source steers. No other copy is bound for them, so none gets it twice. Leaves the rest.
    #[cold]
    fn wrap<I: Io<Buffer = B>>(&self, dead: Ringlet, frames: &mut Burst<B>, cx: &mut Context<I>) {
        let (detour, ringlet) = (self.map.detour(dead), dead.other());
        let mut wrapped = Burst::new();
        for mut frame in frames.take() {
            let header = Header::parse(frame.bytes())
                .filter(|old| old.kind == Kind::Data && !old.wrapped && old.ttl <= detour)
                .map(|old| Header {
                    ringlet,
                    ttl: match old.is_flood() {
                        true => detour,
                        false => detour - old.ttl + 1,
                    },
                    ttl_base: detour,
                    reach: old.ttl,
                    wrapped: true,
                    ..old
                });
            match header.is_some_and(|header| rewrite(&mut frame, &header)) {
                true => wrapped.push(frame),
                false => frames.push(frame),
            }
        }
        if !wrapped.is_empty() {
            let (port, bytes) = (self.ring.settings.exit(ringlet), size(&wrapped));
            cx.count(
                self.ring.settings.exit(dead),
                Event::RingWrapped,
                wrapped.len(),
            );
            (self.ring.shaper(ringlet)).note_transit(cx.at.now, wrapped.len(), bytes);
            let outcome = cx.offer(port, &mut wrapped, bytes);
            cx.give_up(port, &mut wrapped, outcome);
        }
    }
}

/// Whether a frame is one of the ring's own, and not a client's.
pub(crate) fn is_control(frame: &[u8]) -> bool {
    Header::parse(frame).is_some_and(|header| header.kind != Kind::Data)
}
