//! Frames from a span: passed on, unwrapped for the bridge, or handed to the control core.
//!
//! A frame loses one from its TTL at every station, so it dies whatever the ring's shape.

use super::{Context, Ends, RingWorker, size};
use crate::counters::{DropReason, Event};
use crate::feature::rpr::clients::Rules;
use crate::feature::rpr::{Bridging, HEADER_LEN, Header, Kind, Ringlet, wire};
use crate::{Buffer, Burst, Host, Io, PortId};

/// Control frames a second that one span may bring.
const CONTROL_RATE: u32 = 200_000;

/// One burst on its way through.
struct Pass<B> {
    port: PortId,
    ringlet: Ringlet,
    rules: Rules,
    onward: Burst<B>,
    delivered: Burst<B>,
}

impl<B: Buffer> RingWorker<B> {
    /// Leaves in `frames` the clients' frames that are for this station's bridge.
    #[inline]
    pub fn receive<I: Io<Buffer = B>>(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        cx: &mut Context<I>,
    ) {
        self.catch_up();
        let ringlet = match port == self.port() {
            true => Ringlet::East,
            false => Ringlet::West,
        };
        // A burst that is all transit stays where it is.
        let (station, mut transit, mut bytes) = (cx.settings.address, 0, 0);
        for frame in frames.iter_mut() {
            let Some(whole) = frame.bytes_mut() else {
                break;
            };
            match whole.first_chunk_mut() {
                Some(header) if wire::is_transit(header, ringlet, station) => {
                    wire::spend_hop(header)
                }
                _ => break,
            }
            (transit, bytes) = (transit + 1, bytes + whole.len());
        }
        match transit == frames.len() {
            true => self.pass_on(ringlet, frames, bytes, cx),
            false => self.sort(port, ringlet, frames, transit, cx),
        }
    }

    /// Deals with each frame after the first `transit`, which are ready to go on.
    #[inline(never)]
    fn sort<I: Io<Buffer = B>>(
        &mut self,
        port: PortId,
        ringlet: Ringlet,
        frames: &mut Burst<B>,
        transit: usize,
        cx: &mut Context<I>,
    ) {
        let mut rest = frames.drain(..);
        let mut pass = Pass {
            port,
            ringlet,
            rules: self.rules(cx),
            onward: rest.by_ref().take(transit).collect(),
            delivered: Burst::new(),
        };
        for frame in rest {
            if let Err(reason) = self.decide(frame, &mut pass, cx) {
                cx.count_drops(port, reason, 1);
            }
        }
        if !pass.onward.is_empty() {
            let bytes = size(&pass.onward);
            self.pass_on(ringlet, &mut pass.onward, bytes, cx);
        }
        self.shape(cx);
        *frames = pass.delivered;
    }

    #[inline]
    fn pass_on<I: Io<Buffer = B>>(
        &self,
        ringlet: Ringlet,
        frames: &mut Burst<B>,
        bytes: usize,
        cx: &mut Context<I>,
    ) {
        let exit = self.ring.settings.exit(ringlet);
        cx.count(exit, Event::RingTransit, frames.len());
        (self.ring.shaper(ringlet)).note_transit(cx.at.now, frames.len(), bytes);
        self.send(ringlet, frames, bytes, cx);
    }

    #[inline]
    fn decide<I: Io<Buffer = B>>(
        &mut self,
        frame: B,
        pass: &mut Pass<B>,
        cx: &mut Context<I>,
    ) -> Result<(), DropReason> {
        let header = Header::parse(frame.bytes()).ok_or(DropReason::RingHeader)?;
        let (station, is_data) = (cx.settings.address, header.kind == Kind::Data);
        let is_own = header.source == station;
        match header.kind {
            _ if header.ttl == 0 => return Err(DropReason::RingTtl),
            // The control core raises the alarms for miscabling and for a twin.
            Kind::Keepalive => return punt(pass.port, frame, cx),
            _ if header.ringlet != pass.ringlet => return Err(DropReason::RingMiscabled),
            Kind::Topology if is_own => return punt(pass.port, frame, cx),
            _ if is_own && !(is_data && (header.wrapped || header.reflooded)) => {
                return Err(DropReason::RingTtl);
            }
            _ => {}
        }

        let is_for_us = match header.is_flood() {
            true => header.ttl <= header.reach,
            false => header.destination == station,
        };
        if !is_for_us {
            return pass.forward(frame, &header);
        }
        if !header.is_flood() || header.ttl == 1 {
            return self.take(frame, &header, pass, cx);
        }
        let copy = cx.copy(pass.port, &frame);
        if let Err(reason) = pass.forward(frame, &header) {
            cx.count_drops(pass.port, reason, 1);
        }
        copy.map_or(Ok(()), |copy| self.take(copy, &header, pass, cx))
    }

    /// A frame, or a copy of a flood, that ends at this station.
    #[inline]
    fn take<I: Io<Buffer = B>>(
        &mut self,
        frame: B,
        header: &Header,
        pass: &mut Pass<B>,
        cx: &mut Context<I>,
    ) -> Result<(), DropReason> {
        match header.kind {
            Kind::Data if header.source != cx.settings.address => {
                return self.deliver(frame, header, pass, cx);
            }
            Kind::Data => {
                // Our own frame, which the station that we chose for it has had to flood.
                let ends = self.ends(&frame.bytes()[HEADER_LEN..], cx.settings);
                if let Some(ends) = ends.filter(|_| header.reflooded) {
                    self.ring.clients.delete(ends.destination);
                }
            }
            Kind::Learning => {
                let vlans = &cx.settings.ports[self.port().index()].vlans;
                for client in wire::lessons(frame.bytes()).filter(|it| vlans.contains(it.vlan())) {
                    self.learn(client, header, &pass.rules);
                }
            }
            _ => return punt(pass.port, frame, cx),
        }
        cx.count(pass.port, Event::Consumed, 1);
        Ok(())
    }

    #[inline]
    fn deliver<I: Io<Buffer = B>>(
        &mut self,
        mut frame: B,
        header: &Header,
        pass: &mut Pass<B>,
        cx: &mut Context<I>,
    ) -> Result<(), DropReason> {
        if let Some(ends) = self.ends(&frame.bytes()[HEADER_LEN..], cx.settings) {
            let moved = self.learn(ends.source, header, &pass.rules);
            let astray = !header.is_flood() && !self.is_behind_us(ends, cx);
            cx.count(
                self.port(),
                Event::RingContradicted,
                (moved || astray).into(),
            );
            if astray && let Some(copy) = cx.copy(pass.port, &frame) {
                let reflooded = true;
                self.flood(
                    copy,
                    Header {
                        reflooded,
                        ..*header
                    },
                    cx,
                );
            }
        }
        if !frame.shrink_front(HEADER_LEN) {
            return Err(DropReason::NoBuffer);
        }
        pass.delivered.push(frame);
        Ok(())
    }

    /// True if the table had the client elsewhere. Only its own frames can move it: a learning
    /// frame may come from a station that has not noticed it leave.
    #[inline]
    fn learn(&self, client: Host, header: &Header, rules: &Rules) -> bool {
        let (lesson, may_move) = ((client, header.source), header.kind == Kind::Data);
        self.ring.settings.bridging == Bridging::Enhanced
            && self.ring.clients.learn(lesson, may_move, &self.map, rules)
    }

    /// Whether the bridge knows the frame's destination to be on this side of the ring.
    #[inline]
    fn is_behind_us<I>(&self, Ends { destination, .. }: Ends, cx: &Context<I>) -> bool {
        let route = cx.bridge.route(destination, cx.at);
        route.is_some_and(|it| it.port() != self.port())
            || destination.address() == cx.settings.address
    }
}

impl<B: Buffer> Pass<B> {
    #[inline]
    fn forward(&mut self, mut frame: B, header: &Header) -> Result<(), DropReason> {
        if header.ttl == 1 {
            return Err(DropReason::RingTtl);
        }
        let bytes = frame.bytes_mut().and_then(<[u8]>::first_chunk_mut);
        wire::spend_hop(bytes.ok_or(DropReason::NoBuffer)?);
        self.onward.push(frame);
        Ok(())
    }
}

fn punt<I: Io>(port: PortId, frame: I::Buffer, cx: &mut Context<I>) -> Result<(), DropReason> {
    let limiter = &cx.bridge.port(port).control_frames;
    if !(limiter.allow(cx.at.now, CONTROL_RATE) && cx.io.punt(port, frame)) {
        return Err(DropReason::ControlOverload);
    }
    cx.count(port, Event::Consumed, 1);
    Ok(())
}
