//! Ports that somebody watches. A traced frame goes through the ordinary pipeline on its own, and
//! the counters that move meanwhile tell what became of it.

use arrayvec::ArrayVec;

use super::{Io, Pipeline};
use crate::feature::observe::{
    Direction, Effect, Lookup, MAX_TAPS, PacketTrace, Seen, Stage, TRACED_BYTES,
};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, Host, PortId};

pub(super) struct Tracer {
    /// While a traced frame is under way: how far it has come.
    progress: Option<(Stage, Option<Lookup>)>,
    /// Every counter of this worker, before that frame.
    before: Vec<u64>,
}

impl Tracer {
    pub fn new(ports: usize) -> Self {
        Self {
            progress: None,
            before: Vec::with_capacity(ports * Effect::all().count()),
        }
    }
}

impl<B: Buffer> Pipeline<B> {
    #[cold]
    #[inline(never)]
    pub(super) fn receive_watched(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        let time = self.at.now;
        self.view.observers.show_received(time, port, frames, io);
        if self.view.observers.traced.contains(port) {
            for frame in frames.take() {
                let seen = Seen {
                    time,
                    port,
                    direction: Direction::Received,
                    length: frame.bytes().len(),
                };
                let takers = self.view.observers.takers(true, seen, frame.bytes());
                let takers: ArrayVec<_, MAX_TAPS> = takers.cloned().collect();
                if takers.is_empty() {
                    frames.push(frame);
                    continue;
                }
                // Earlier frames go first, to keep the order and to keep out of the story.
                self.finish(port, frames, io);
                let start = frame.bytes().iter().copied().take(TRACED_BYTES);
                let start: ArrayVec<u8, TRACED_BYTES> = start.collect();
                let story = self.trace(port, frame, io);
                for tap in takers {
                    tap.record(self.worker, seen, &start, Some(&story));
                }
            }
        }
        self.finish(port, frames, io);
    }

    /// Notes that a traced frame, if one is under way and still in the burst, has come to `stage`.
    #[inline]
    pub(super) fn reach(&mut self, stage: Stage, port: PortId, frames: &Burst<B>) {
        if self.tracer.progress.is_some()
            && let Some(frame) = frames.first()
        {
            let lookup = (stage == Stage::Bridge).then(|| self.look_up(port, frame.bytes()));
            self.tracer.progress = Some((stage, lookup.flatten()));
        }
    }

    fn finish(&mut self, port: PortId, frames: &mut Burst<B>, io: &mut impl Io<Buffer = B>) {
        if !frames.is_empty() {
            self.pass_stages(port, frames, io);
            self.flush(io);
        }
    }

    fn trace(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) -> PacketTrace {
        let counters = self.counters.clone();
        let readings = || {
            PortId::all(counters.len()).flat_map(|port| {
                let counters = &counters[port.index()];
                Effect::all().map(move |effect| (port, effect, effect.counter(counters).get()))
            })
        };
        self.tracer.before.clear();
        (self.tracer.before).extend(readings().map(|(_, _, count)| count));
        self.tracer.progress = Some((Stage::Port, None));
        self.finish(port, &mut Burst::from_iter([frame]), io);

        let (stage, lookup) = self.tracer.progress.take().unwrap_or((Stage::Port, None));
        let mut story = PacketTrace {
            mode: self.view.port(port).mode,
            stage,
            lookup,
            effects: ArrayVec::new(),
        };
        let mirrors = self.view.observers.mirror_ports().without(port);
        let moved = (readings().zip(&self.tracer.before))
            .map(|((port, effect, count), before)| (port, effect, (count - before) as u32))
            .filter(|(port, _, count)| *count > 0 && !mirrors.contains(*port));
        story.effects.extend(moved.take(story.effects.capacity()));
        story
    }

    #[cold]
    fn look_up(&self, port: PortId, frame: &[u8]) -> Option<Lookup> {
        let (header, vlan, is_marked) =
            self.admit(port, Header::parse(frame)?, frame.len()).ok()?;
        let find = |address| {
            let host = Host::new(vlan, address);
            (host, self.bridge.entry(host, self.at.now))
        };
        (!self.view.settings.mesh.is_control(&header)).then(|| Lookup {
            source: find(header.source),
            destination: find(header.destination),
            is_marked,
        })
    }
}
