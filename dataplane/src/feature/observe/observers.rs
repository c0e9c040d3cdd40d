//! One worker's view of who watches which port, and the copying that serves them.

use std::sync::Arc;

use super::Mirror;
use super::tap::{Direction, Seen, Tap, Taps};
use crate::bridge::{Features, Hooks, Io, Pipeline, Refusal};
use crate::counters::{DropReason, Event};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortSet};

#[derive(Default)]
pub(super) struct Observers {
    /// Ports whose received frames somebody watches, and those of them that a trace does.
    pub receiving: PortSet,
    pub traced: PortSet,
    pub sending: PortSet,
    taps: Arc<Taps>,
    mirrors: Arc<Vec<Mirror>>,
}

impl Observers {
    pub fn new(taps: Arc<Taps>, mirrors: Arc<Vec<Mirror>>) -> Self {
        let [mut receiving, mut traced, mut sending] = [PortSet::EMPTY; 3];
        for spec in taps.iter().map(|tap| &tap.spec) {
            (receiving, sending) = (receiving | spec.received, sending | spec.sent);
            if spec.is_trace {
                traced = traced | spec.received;
            }
        }
        for mirror in mirrors.iter() {
            (receiving, sending) = (receiving | mirror.received, sending | mirror.sent);
        }
        Self {
            receiving,
            traced,
            sending,
            taps,
            mirrors,
        }
    }

    /// The traces, or the captures, that want this frame.
    pub fn takers<'a, F: Features>(
        &'a self,
        p: &'a Pipeline<F>,
        is_trace: bool,
        seen: Seen,
        frame: &'a [u8],
    ) -> impl Iterator<Item = &'a Arc<Tap>> {
        let is_control = move || {
            Header::parse(frame).is_some_and(|header| F::Hooks::is_link_control(p, &header))
        };
        self.taps.iter().filter(move |tap| {
            tap.spec.is_trace == is_trace
                && tap.wants(seen.port, seen.direction, frame)
                && !(tap.spec.data_only && is_control())
        })
    }

    /// The ports that send copies.
    pub fn mirror_ports(&self) -> PortSet {
        self.mirrors.iter().map(|each| each.to).collect()
    }

    pub fn show_received<F: Features>(
        &self,
        p: &Pipeline<F>,
        port: PortId,
        frames: &[F::Buffer],
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        self.capture(p, port, Direction::Received, frames);
        for to in self.mirrors.iter().filter(|it| it.received.has(port)) {
            // The pipeline may yet change these frames.
            mirror(p, to.to, frames, Buffer::copy, io);
        }
    }

    /// [`Io::transmit`], showing the frames that the port takes to those who watch it.
    #[cold]
    #[inline(never)]
    pub fn transmit<F: Features>(
        &self,
        p: &Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), Refusal> {
        let mut sent: Burst<_> = frames.iter().map(Buffer::share).collect();
        let outcome = io.transmit(port, frames);
        sent.truncate(sent.len() - frames.len());
        self.capture(p, port, Direction::Sent, &sent);
        for to in self.mirrors.iter().filter(|it| it.sent.has(port)) {
            mirror(p, to.to, &sent, |frame| Some(frame.share()), io);
        }
        outcome
    }

    fn capture<F: Features>(
        &self,
        p: &Pipeline<F>,
        port: PortId,
        direction: Direction,
        frames: &[F::Buffer],
    ) {
        for frame in frames.iter().map(Buffer::bytes) {
            let seen = Seen {
                time: p.at.now,
                port,
                direction,
                length: frame.len(),
            };
            for tap in self.takers(p, false, seen, frame) {
                tap.record(p.worker, seen, frame, None);
            }
        }
    }
}

/// Copies are counted, from start to end, on the port that is to send them.
fn mirror<F: Features>(
    p: &Pipeline<F>,
    to: PortId,
    frames: &[F::Buffer],
    duplicate: fn(&F::Buffer) -> Option<F::Buffer>,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let (counters, mtu) = (
        &p.counters[to.index()],
        p.view.settings.ports[to.index()].mtu,
    );
    counters.event(Event::Copied).add(frames.len() as u64);
    counters.event(Event::Mirrored).add(frames.len() as u64);
    let copy_of = |frame: &F::Buffer| match Header::parse(frame.bytes()) {
        None => Err(DropReason::Runt),
        Some(header) if frame.bytes().len() - header.size() > mtu.into() => {
            Err(DropReason::Oversize)
        }
        Some(_) => duplicate(frame).ok_or(DropReason::NoBuffer),
    };
    let mut copies = Burst::new();
    for frame in frames {
        match copy_of(frame) {
            Ok(copy) => copies.push(copy),
            Err(reason) => counters.dropped(reason).add(1),
        }
    }
    if copies.is_empty() {
        return;
    }
    let size =
        |burst: &[F::Buffer]| -> u64 { burst.iter().map(|frame| frame.bytes().len() as u64).sum() };
    let (count, bytes) = (copies.len(), size(&copies));
    // No mirror watches a port that sends copies, so this goes one level deep.
    let refusal = p.transmit_now(to, &mut copies, io).err();
    counters.tx_frames.add((count - copies.len()) as u64);
    counters.tx_bytes.add(bytes - size(&copies));
    let reason = refusal.unwrap_or(Refusal::Full).reason();
    counters.dropped(reason).add(copies.len() as u64);
}
