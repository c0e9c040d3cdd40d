//! The bridge's frames on their way onto the ring: directed or flooded, then shaped.

use super::{Context, RingWorker, rewrite, size};
use crate::counters::{DropReason, Event};
use crate::feature::rpr::clients::{Rules, Sending};
use crate::feature::rpr::shaper::Turn;
use crate::feature::rpr::{Bridging, HEADER_LEN, Header, Kind, Ringlet};
use crate::{Buffer, Burst, Io, Time};

impl<B: Buffer> RingWorker<B> {
    /// Puts a burst of clients' frames on the ring, and leaves it empty.
    pub fn add<I: Io<Buffer = B>>(&mut self, frames: &mut Burst<B>, cx: &mut Context<I>) {
        self.catch_up();
        let (port, source, rules) = (self.port(), cx.settings.address, self.rules(cx));
        for frame in frames.drain(..) {
            let sending = self.choose(frame.bytes(), &rules, cx);
            let Some(frame) = with_room_for_header(frame) else {
                cx.count_drops(port, DropReason::NoBuffer, 1);
                continue;
            };
            if let Sending::Directed(place) = sending
                && let Some(station) = self.map.station(place)
            {
                let (ringlet, hops) = self.map.way(place);
                let header = Header::new(Kind::Data, source, ringlet, hops).to(station);
                cx.count(port, Event::RingDirected, 1);
                self.admit(frame, &header, cx);
            } else {
                cx.count(port, Event::RingFlooded, 1);
                cx.count(port, Event::RingFnt, (sending == Sending::FloodNext).into());
                self.flood(frame, Header::new(Kind::Data, source, Ringlet::East, 0), cx);
            }
        }
        self.shape(cx);
    }

    /// Sends the waiting frames whose time has come, and says when more may go.
    #[inline]
    pub fn release<I: Io<Buffer = B>>(&mut self, cx: &mut Context<I>) -> Option<Time> {
        let next = Ringlet::BOTH.map(|ringlet| match self.waiting[ringlet as usize].is_empty() {
            true => None,
            false => self.release_on(ringlet, cx),
        });
        next.into_iter().flatten().min()
    }

    #[inline]
    fn choose<I: Io>(&self, frame: &[u8], rules: &Rules, cx: &Context<I>) -> Sending {
        let (settings, clients) = (&self.ring.settings, &self.ring.clients);
        let is_enhanced = settings.bridging == Bridging::Enhanced;
        let ends = (is_enhanced || settings.learning_frames).then(|| self.ends(frame, cx.settings));
        let Some(ends) = ends.flatten() else {
            return Sending::Unknown;
        };
        let moved = clients.learn_own(ends.source, settings.learning_frames, &self.map, rules);
        cx.count(self.port(), Event::RingContradicted, moved.into());
        match is_enhanced && !ends.destination.address().is_group() {
            true => clients.sending(ends.destination, &self.map, rules),
            false => Sending::Unknown,
        }
    }

    /// Admits a copy for each ringlet that the map floods by, with `header` made to suit it.
    pub(super) fn flood<I: Io<Buffer = B>>(&mut self, frame: B, header: Header, cx: &Context<I>) {
        let mut headers = self.map.flood_ways().map(|(ringlet, ttl)| Header {
            reflooded: header.reflooded,
            ..Header::new(header.kind, header.source, ringlet, ttl)
        });
        let Some(first) = headers.next() else {
            return cx.count_drops(self.port(), DropReason::NoEgress, 1);
        };
        if let Some(second) = headers.next()
            && let Some(copy) = cx.copy(self.port(), &frame)
        {
            self.admit(copy, &second, cx);
        }
        self.admit(frame, &first, cx);
    }

    /// One call admits at most one frame to a ringlet for each frame of its burst.
    #[inline]
    fn admit<I: Io>(&mut self, mut frame: B, header: &Header, cx: &Context<I>) {
        match rewrite(&mut frame, header) {
            true => self.admitted[header.ringlet as usize].push(frame),
            false => cx.count_drops(self.port(), DropReason::NoBuffer, 1),
        }
    }

    /// Sends what has been admitted, or has it wait.
    pub(super) fn shape<I: Io<Buffer = B>>(&mut self, cx: &mut Context<I>) {
        for ringlet in Ringlet::BOTH {
            if self.admitted[ringlet as usize].is_empty() {
                continue;
            }
            let mut frames = self.admitted[ringlet as usize].take();
            let (port, shaper) = (self.ring.settings.exit(ringlet), self.ring.shaper(ringlet));
            let waiting = &mut self.waiting[ringlet as usize];
            shaper.note_offered(&frames);
            if waiting.is_empty() && shaper.admits_all(cx.at.now, &frames) {
                let bytes = size(&frames);
                self.send(ringlet, &mut frames, bytes, cx);
                continue;
            }
            for frame in frames {
                match waiting.push(shaper, cx.at.now, frame) {
                    true => cx.count(port, Event::Held, 1),
                    false => cx.count_drops(port, DropReason::RingCongested, 1),
                }
            }
            self.release_on(ringlet, cx);
        }
    }

    /// Sends up to a burst.
    #[inline(never)]
    fn release_on<I: Io<Buffer = B>>(
        &mut self,
        ringlet: Ringlet,
        cx: &mut Context<I>,
    ) -> Option<Time> {
        let (port, shaper) = (self.ring.settings.exit(ringlet), self.ring.shaper(ringlet));
        let (mut frames, mut next) = (Burst::new(), Some(cx.at.now));
        while !frames.is_full() {
            match self.waiting[ringlet as usize].next(shaper, cx.at.now) {
                Turn::Send(frame) => frames.push(frame),
                Turn::Expired => cx.count_drops(port, DropReason::RingCongested, 1),
                Turn::Wait(until) => {
                    next = until;
                    break;
                }
            }
            cx.count(port, Event::Released, 1);
        }
        if !frames.is_empty() {
            let bytes = size(&frames);
            self.catch_up();
            self.send(ringlet, &mut frames, bytes, cx);
        }
        next
    }
}

/// A flood is shared with other ports, and only then is the frame copied.
#[inline]
fn with_room_for_header<B: Buffer>(mut frame: B) -> Option<B> {
    if frame.grow_front(HEADER_LEN) {
        return Some(frame);
    }
    let mut copy = frame.copy()?;
    copy.grow_front(HEADER_LEN).then_some(copy)
}
