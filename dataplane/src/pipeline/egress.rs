//! Gathers frames into a burst for each port, transmits them, and deals with those refused.

use std::collections::VecDeque;

use super::classify::Accepted;
use super::{Io, Pipeline, Refusal};
use crate::counters::DropReason;
use crate::wire::ethernet::{self, ETHER_TYPE_VLAN, Header};
use crate::{BURST, Buffer, Burst, PortId, PortMode, PortSet, Report};

pub(super) struct Outbox<B> {
    bursts: Box<[Burst<B>]>,
    /// Ports whose burst is not empty.
    waiting: PortSet,
    /// Unicast that a core or ring port refused because its link had just died.
    stranded: VecDeque<Accepted<B>>,
}

impl<B> Outbox<B> {
    pub fn new(ports: usize, max_held: usize) -> Self {
        Self {
            bursts: (0..ports).map(|_| Burst::new()).collect(),
            waiting: PortSet::EMPTY,
            stranded: VecDeque::with_capacity(BURST + max_held),
        }
    }
}

impl<B: Buffer> Pipeline<B> {
    /// Sends a frame by one port, tagged as that port wants it.
    pub(super) fn send(
        &mut self,
        port: PortId,
        mut data: Accepted<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        if self.is_isolated_from(&data, port) {
            return self.discard(data.ingress, data.frame, DropReason::Isolated);
        }
        if self.view.ring_blocks(port, data.vlan) {
            return self.discard(port, data.frame, DropReason::PortBlocked);
        }
        if data.payload_len() > self.view.port(port).mtu.into() {
            return self.discard(port, data.frame, DropReason::Oversize);
        }
        let wanted = (!self.untagged_ports(&data).contains(port)).then_some(data.vlan);
        match ethernet::retag(&mut data.frame, data.header.tag.is_some(), wanted) {
            true => self.enqueue(port, data.frame, io),
            false => self.discard(port, data.frame, DropReason::NoBuffer),
        }
    }

    /// Where the frame leaves without a tag. On a trunk that would let an inner tag pick a VLAN.
    pub(super) fn untagged_ports(&mut self, data: &Accepted<B>) -> PortSet {
        let ports = self.view.members(data.vlan).untagged;
        if data.header.ether_type == ETHER_TYPE_VLAN {
            ports - self.view.trunks
        } else {
            ports
        }
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        if self.outbox.bursts[port.index()].is_full() {
            self.transmit(port, io);
        }
        self.outbox.bursts[port.index()].push(frame);
        self.outbox.waiting.insert(port);
    }

    #[inline]
    pub(super) fn enqueue_burst(
        &mut self,
        port: PortId,
        frames: &mut Burst<B>,
        io: &mut impl Io<Buffer = B>,
    ) {
        if !self.outbox.bursts[port.index()].is_empty() {
            self.transmit(port, io);
        }
        self.outbox.bursts[port.index()] = frames.take();
        self.outbox.waiting.insert(port);
    }

    /// Transmits everything. Each extra round means that another link has died.
    #[inline]
    pub(super) fn flush(&mut self, io: &mut impl Io<Buffer = B>) {
        while !self.outbox.waiting.is_empty() {
            for port in std::mem::take(&mut self.outbox.waiting).iter() {
                self.transmit(port, io);
            }
            while let Some(data) = self.outbox.stranded.pop_front() {
                match self.view.erps.contains(data.ingress) {
                    true => self.flood_stranded(data, io),
                    false => self.pass_back(data, io),
                }
            }
        }
    }

    /// Sends a control frame, behind the data that has been gathered for the port.
    pub(super) fn send_alone(&mut self, port: PortId, frame: B, io: &mut impl Io<Buffer = B>) {
        if !self.outbox.bursts[port.index()].is_empty() {
            self.transmit(port, io);
        }
        self.retry_control(self.priority.ports, io);
        if self.view.packet_rings.contains(port) {
            return self.originate_on_ring(port, frame, io);
        }
        if self.priority.ports.contains(port) {
            return self.wait_for_room(port, frame);
        }
        self.outbox.bursts[port.index()].push(frame);
        match self.offer(port, io) {
            Ok(()) => {}
            Err(Refusal::Full) => {
                if let Some(frame) = self.outbox.bursts[port.index()].pop() {
                    self.wait_for_room(port, frame);
                }
            }
            Err(refusal) => self.refused(port, refusal, false, io),
        }
    }

    #[inline(never)]
    fn transmit(&mut self, port: PortId, io: &mut impl Io<Buffer = B>) {
        if self.priority.ports.contains(port) {
            self.retry_control(PortSet::from_iter([port]), io);
        }
        if self.view.muted.contains(port) {
            for frame in self.outbox.bursts[port.index()].take() {
                self.discard(port, frame, DropReason::PortBlocked);
            }
        } else if self.view.packet_rings.contains(port) {
            let frames = self.outbox.bursts[port.index()].take();
            self.add_to_ring(port, frames, io);
        } else if let Err(refusal) = self.offer(port, io) {
            self.refused(port, refusal, true, io);
        }
    }

    #[inline]
    fn offer(&mut self, port: PortId, io: &mut impl Io<Buffer = B>) -> Result<(), Refusal> {
        let size = |burst: &Burst<B>| {
            (
                burst.len(),
                burst.iter().map(|frame| frame.bytes().len()).sum::<usize>(),
            )
        };
        let burst = &mut self.outbox.bursts[port.index()];
        let offered = size(burst);
        let result = self.view.observers.transmit(self.at.now, port, burst, io);
        let left = size(burst);
        let counters = &self.counters[port.index()];
        counters.tx_frames.add((offered.0 - left.0) as u64);
        // A port may have padded a frame that it then refused.
        counters
            .tx_bytes
            .add(offered.1.saturating_sub(left.1) as u64);
        if burst.is_empty() {
            Ok(())
        } else {
            result.and(Err(Refusal::Full))
        }
    }

    #[cold]
    fn refused(&mut self, port: PortId, why: Refusal, is_data: bool, io: &mut impl Io<Buffer = B>) {
        if why == Refusal::LinkDown && self.bridge.mode(port) != PortMode::Down {
            self.bridge.set_mode(port, PortMode::Down);
            // If there is no room, the control core sees the mode at its next timer.
            io.report(Report::LinkDown { port });
        }
        // The view stays as it is until the burst is done, and so still knows a core port.
        let view = self.view.port(port);
        let can_return =
            why == Refusal::LinkDown && is_data && (self.view.core | self.view.erps).contains(port);
        for frame in self.outbox.bursts[port.index()].take() {
            let unicast = Header::parse(frame.bytes()).filter(|header| {
                can_return && !header.destination.is_group() && !header.source.is_group()
            });
            match unicast.and_then(|header| Some((header, header.vlan(view.untagged)?))) {
                Some((header, vlan)) => {
                    let data = Accepted::new(frame, header, vlan, port);
                    self.outbox.stranded.push_back(data);
                }
                None => self.discard(port, frame, why.reason()),
            }
        }
    }
}
