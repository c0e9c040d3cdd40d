//! One worker's view of who watches which port, and the copying that serves them.

use std::sync::Arc;

use super::{Direction, Mirror, Seen, Tap, Taps};
use crate::counters::{DropReason, Event, PortCounters};
use crate::wire::ethernet::Header;
use crate::{Bridge, Buffer, Burst, Io, PortId, PortSet, Refusal, Settings, Time};

pub(crate) struct Observers {
    /// Ports whose received frames somebody watches, and those of them that a trace does.
    pub receiving: PortSet,
    pub traced: PortSet,
    sending: PortSet,
    taps: Arc<Taps>,
    settings: Arc<Settings>,
    counters: Arc<[PortCounters]>,
    worker: usize,
}

impl Observers {
    pub fn new(bridge: &Bridge, settings: Arc<Settings>, worker: usize) -> Self {
        let [mut receiving, mut traced, mut sending] = [PortSet::EMPTY; 3];
        let taps = bridge.taps();
        for spec in taps.iter().map(|tap| &tap.spec) {
            (receiving, sending) = (receiving | spec.received, sending | spec.sent);
            if spec.is_trace {
                traced = traced | spec.received;
            }
        }
        for mirror in &settings.mirrors {
            (receiving, sending) = (receiving | mirror.received, sending | mirror.sent);
        }
        Self {
            receiving,
            traced,
            sending,
            taps,
            settings,
            counters: bridge.counters().of_worker(worker),
            worker,
        }
    }

    pub fn renew(&mut self, bridge: &Bridge, settings: Arc<Settings>) {
        *self = Self::new(bridge, settings, self.worker);
    }

    /// The traces, or the captures, that want this frame.
    pub fn takers<'a>(
        &'a self,
        is_trace: bool,
        seen: Seen,
        frame: &'a [u8],
    ) -> impl Iterator<Item = &'a Arc<Tap>> {
        let is_mesh = move || {
            Header::parse(frame).is_some_and(|header| self.settings.mesh.is_control(&header))
        };
        self.taps.iter().filter(move |tap| {
            tap.spec.is_trace == is_trace
                && tap.wants(seen.port, seen.direction, frame)
                && !(tap.spec.data_only && is_mesh())
        })
    }

    /// The ports that send copies.
    pub fn mirror_ports(&self) -> PortSet {
        self.settings.mirrors.iter().map(|each| each.to).collect()
    }

    pub fn show_received<I: Io>(&self, now: Time, port: PortId, frames: &[I::Buffer], io: &mut I) {
        self.capture(now, port, Direction::Received, frames);
        for mirror in self.mirrors(|mirror| mirror.received.contains(port)) {
            // The pipeline may yet change these frames.
            self.mirror(now, mirror.to, frames, Buffer::copy, io);
        }
    }

    /// [`Io::transmit`], showing the frames that the port takes to those who watch it.
    #[inline]
    pub fn transmit<I: Io>(
        &self,
        now: Time,
        port: PortId,
        frames: &mut Burst<I::Buffer>,
        io: &mut I,
    ) -> Result<(), Refusal> {
        match self.sending.contains(port) {
            true => self.transmit_watched(now, port, frames, io),
            false => io.transmit(port, frames),
        }
    }

    #[cold]
    #[inline(never)]
    fn transmit_watched<I: Io>(
        &self,
        now: Time,
        port: PortId,
        frames: &mut Burst<I::Buffer>,
        io: &mut I,
    ) -> Result<(), Refusal> {
        let mut sent: Burst<_> = frames.iter().map(Buffer::share).collect();
        let outcome = io.transmit(port, frames);
        sent.truncate(sent.len() - frames.len());
        self.capture(now, port, Direction::Sent, &sent);
        for mirror in self.mirrors(|mirror| mirror.sent.contains(port)) {
            self.mirror(now, mirror.to, &sent, |frame| Some(frame.share()), io);
        }
        outcome
    }

    fn mirrors(&self, wanted: impl Fn(&&Mirror) -> bool) -> impl Iterator<Item = &Mirror> {
        self.settings.mirrors.iter().filter(wanted)
    }

    fn capture(&self, time: Time, port: PortId, direction: Direction, frames: &[impl Buffer]) {
        for frame in frames.iter().map(Buffer::bytes) {
            let seen = Seen {
                time,
                port,
                direction,
                length: frame.len(),
            };
            for tap in self.takers(false, seen, frame) {
                tap.record(self.worker, seen, frame, None);
            }
        }
    }

    /// Copies are counted, from start to end, on the port that is to send them.
    fn mirror<I: Io>(
        &self,
        now: Time,
        to: PortId,
        frames: &[I::Buffer],
        duplicate: fn(&I::Buffer) -> Option<I::Buffer>,
        io: &mut I,
    ) {
        let (counters, mtu) = (
            &self.counters[to.index()],
            self.settings.ports[to.index()].mtu,
        );
        counters.event(Event::Copied).add(frames.len() as u64);
        counters.event(Event::Mirrored).add(frames.len() as u64);
        let copy_of = |frame: &I::Buffer| match Header::parse(frame.bytes()) {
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
        let size = |burst: &[I::Buffer]| -> u64 {
            burst.iter().map(|frame| frame.bytes().len() as u64).sum()
        };
        let (count, bytes) = (copies.len(), size(&copies));
        // No mirror watches a port that sends copies, so this goes one level deep.
        let refusal = self.transmit(now, to, &mut copies, io).err();
        counters.tx_frames.add((count - copies.len()) as u64);
        counters.tx_bytes.add(bytes - size(&copies));
        let reason = refusal.unwrap_or(Refusal::Full).reason();
        counters.dropped(reason).add(copies.len() as u64);
    }
}
