//! The slow path's start: checks a frame, learns from its source and picks its way.

use super::{Io, Pipeline};
use crate::bridge::{Arrival, Cast, LearnInput, LearnResult};
use crate::counters::{DropReason, Event};
use crate::fdb::FdbEntry;
use crate::wire::ethernet::Header;
use crate::{Buffer, Host, MacAddress, PortId, PortMode, Report, Vlan};

/// Control frames a second that a port may bring. Hosts get enough for the fastest hellos.
const EDGE_CONTROL_RATE: u32 = 2_000;
const CORE_CONTROL_RATE: u32 = 200_000;

/// A data frame that its port has accepted.
pub(super) struct Accepted<B> {
    pub frame: B,
    /// Its source is the true one, without the flood mark.
    pub header: Header,
    pub vlan: Vlan,
    pub ingress: PortId,
    pub marked: bool,
    /// This switch sent it on, and the way turned out to be closed.
    pub came_back: bool,
    /// It has been in the repair queue.
    pub waited: bool,
}

impl<B: Buffer> Accepted<B> {
    #[inline]
    pub fn new(frame: B, header: Header, vlan: Vlan, ingress: PortId) -> Self {
        Self {
            frame,
            header,
            vlan,
            ingress,
            marked: false,
            came_back: false,
            waited: false,
        }
    }

    pub fn source(&self) -> Host {
        Host::new(self.vlan, self.header.source)
    }

    pub fn destination(&self) -> Host {
        Host::new(self.vlan, self.header.destination)
    }

    pub fn payload_len(&self) -> usize {
        self.frame.bytes().len() - self.header.size()
    }
}

impl<B: Buffer> Pipeline<B> {
    #[inline(never)]
    pub(super) fn classify(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        let Some(header) = Header::parse(frame.bytes()) else {
            return self.discard(port, frame, DropReason::Runt);
        };
        let hears_lldp = || self.view.settings.hears_lldp && !self.view.subscribers.contains(port);
        if self.view.settings.mesh.is_control(&header) || header.is_lldp() && hears_lldp() {
            return self.consume(port, frame, io);
        }
        if let Some(ring) = self.view.ring_of_control(port, &header) {
            return self.take_ring_control(ring, &header, frame, io);
        }
        if self.view.port(port).mode == PortMode::Blocked {
            self.hint(port, Report::Unexpected { port }, io);
        }
        let data = match self.admit(port, header, frame.bytes().len()) {
            Ok((header, vlan, marked)) => Accepted {
                marked,
                ..Accepted::new(frame, header, vlan, port)
            },
            Err(reason) => return self.discard(port, frame, reason),
        };
        if data.marked || header.destination.is_group() {
            self.flood_received(data, io);
        } else {
            self.forward_unicast(data, io);
        }
    }

    pub(super) fn consume(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        if self.view.subscribers.contains(port) {
            return self.discard(port, frame, DropReason::Untrusted);
        }
        let rate = if (self.view.core | self.view.erps).contains(port) {
            CORE_CONTROL_RATE
        } else {
            EDGE_CONTROL_RATE
        };
        let counters = &self.counters[port.index()];
        match self
            .bridge
            .port(port)
            .control_frames
            .allow(self.at.now, rate)
            && io.punt(port, frame)
        {
            true => counters.event(Event::Consumed).add(1),
            false => counters.dropped(DropReason::ControlOverload).add(1),
        }
    }

    /// The frame's header with its true source, its VLAN, and whether it is a marked flood.
    pub(super) fn admit(
        &self,
        port: PortId,
        mut header: Header,
        len: usize,
    ) -> Result<(Header, Vlan, bool), DropReason> {
        let (view, settings) = (self.view.port(port), &self.view.settings);
        if !view.mode.forwards() {
            return Err(DropReason::PortBlocked);
        }
        let destination = header.destination;
        let marked = view.mode.is_core() && header.source.is_group() && !destination.is_group();
        header.source.0[0] ^= u8::from(marked);
        if !header.source.is_station() {
            return Err(DropReason::BadSource);
        }
        let vlans = &settings.ports[port.index()].vlans;
        let vlan = header
            .vlan(view.untagged)
            .filter(|vlan| vlans.contains(*vlan));
        let vlan = vlan.ok_or(DropReason::VlanFilter)?;
        if self.view.ring_blocks(port, vlan) {
            return Err(DropReason::PortBlocked);
        }
        if len - header.size() > view.mtu.into() {
            return Err(DropReason::Oversize);
        }
        // A tagged frame to the mesh's address would become a control frame where its tag comes off.
        let reserved = destination.is_link_local() && destination != MacAddress::BRIDGE_GROUP;
        if reserved || destination == settings.mesh.group {
            return Err(DropReason::LinkLocal);
        }
        Ok((header, vlan, marked))
    }

    /// Learns from the frame's source and applies the guard.
    pub(super) fn learn(
        &mut self,
        data: &Accepted<B>,
        cast: Cast,
        io: &mut impl Io<Buffer = B>,
    ) -> Result<(), DropReason> {
        if self.view.is_access_node()
            && let Some(verdict) = self.instead_of_learning(data, cast)
        {
            return verdict;
        }
        let (port, host, view) = (data.ingress, data.source(), self.view.port(data.ingress));
        let (bridge, settings, at) = (&*self.bridge, &*self.view.settings, &self.at);
        let on_core = view.mode.is_core();
        let by_digest = on_core && cast != Cast::Unicast;
        let limit = settings.ports[port.index()].address_limit;
        let seen = LearnInput {
            port,
            tag: view.tag,
            cast,
            arrival: if by_digest {
                self.note_flood(data, Some(port))
            } else {
                Arrival::Unknown
            },
            saturated: by_digest && bridge.floods.is_saturated(at.now, settings.guard),
            at_limit: limit.is_some_and(|limit| bridge.addresses_on(port) >= limit),
        };
        let mut from = port;
        let lesson = bridge.update(host, |old| {
            from = old.map_or(port, FdbEntry::port);
            match on_core {
                true => bridge.see_on_core(old, seen, at),
                false => bridge.see_on_edge(old, seen, at),
            }
        });
        let Ok(lesson) = lesson else {
            return self.pass_unlearnt(data, seen);
        };

        match lesson? {
            LearnResult::Nothing => {}
            LearnResult::Alternative => self.hint(port, Report::Alternative { host, port }, io),
            LearnResult::Departed => self.hint(port, Report::Departed { host }, io),
            lesson @ (LearnResult::Learnt | LearnResult::Moved) => {
                self.count(
                    port,
                    if lesson == LearnResult::Moved {
                        Event::Moved
                    } else {
                        Event::Learnt
                    },
                );
                if lesson == LearnResult::Moved {
                    self.report_move(host, from, port, io);
                }
                if !on_core {
                    self.bridge.note_edge_host(host);
                }
                if !on_core && cast == Cast::Unicast && !self.view.core.is_empty() {
                    self.hint(port, Report::Arrived { host }, io);
                }
                if self.release_held(host, io) {
                    self.hint(port, Report::Found { host }, io);
                }
            }
        }
        Ok(())
    }

    /// With no room for its source, a flood passes only if the frame itself could be locked.
    fn pass_unlearnt(&self, data: &Accepted<B>, seen: LearnInput) -> Result<(), DropReason> {
        self.count(seen.port, Event::Refused);
        self.bridge
            .forget_something(self.at.now, &self.view.settings);
        let arrival = match seen.cast {
            Cast::Unicast => return Ok(()),
            _ if self.view.core.contains(seen.port) => seen.arrival,
            _ => self.note_flood(data, Some(seen.port)),
        };
        match arrival {
            Arrival::First => Ok(()),
            Arrival::Copy => Err(DropReason::Guard),
            Arrival::Unknown => Err(DropReason::TableFull),
        }
    }
}
