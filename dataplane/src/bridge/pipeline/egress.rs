//! Gathers frames into a burst for each port, transmits them, and deals with those refused.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use super::outbox::Gathered;
use crate::bridge::io::{Io, Refusal};
use crate::counters::DropReason;
use crate::wire::ethernet::{self, ETHER_TYPE_VLAN, Header};
use crate::{Buffer, Burst, PortId, PortSet, Report};

impl<F: Features> Pipeline<F> {
    /// Sends a frame by one port, tagged as that port wants it.
    #[inline(always)]
    pub fn send(
        &mut self,
        port: PortId,
        mut data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if self.view.policy.isolated.has(port) && self.is_from_isolated(&data) {
            return self.discard(data.ingress, data.frame, DropReason::Isolated);
        }
        if self.blocks(port, data.vlan) {
            return self.discard(port, data.frame, DropReason::PortBlocked);
        }
        if data.payload_len() > self.view.port(port).mtu.into() {
            return self.discard(port, data.frame, DropReason::Oversize);
        }
        let is_untagged = self.view.port(port).untagged == Some(data.vlan)
            && !(data.ether_type == ETHER_TYPE_VLAN && self.view.trunks.has(port));
        let wanted = (!is_untagged).then_some(data.vlan);
        match ethernet::retag(&mut data.frame, data.tagged, wanted) {
            true => self.enqueue(port, data.frame, io),
            false => self.discard(port, data.frame, DropReason::NoBuffer),
        }
    }

    /// An isolated host's unicast may have come back by another port.
    #[inline]
    pub(super) fn is_from_isolated(&self, data: &Accepted<F::Buffer>) -> bool {
        let isolated = &self.view.policy.isolated;
        let came_back = || (self.route_port(data.source())).is_some_and(|port| isolated.has(port));
        isolated.has(data.ingress) || !data.is_for_group() && !isolated.is_empty() && came_back()
    }

    /// Where the frame leaves without a tag. On a trunk that would let an inner tag pick a VLAN.
    #[inline(always)]
    pub fn untagged_ports(&mut self, data: &Accepted<F::Buffer>) -> PortSet {
        let ports = self.members(data.vlan).untagged;
        if data.ether_type == ETHER_TYPE_VLAN {
            ports - self.view.trunks
        } else {
            ports
        }
    }

    #[inline(always)]
    pub fn enqueue(
        &mut self,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if self.outbox.ports[port.index()].frames.is_full() {
            self.transmit(port, io);
        }
        let len = frame.bytes().len();
        self.outbox.touch(port).push(frame, len);
    }

    #[inline]
    pub(super) fn enqueue_burst(
        &mut self,
        port: PortId,
        (frames, bytes): (&mut Burst<F::Buffer>, usize),
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if !self.outbox.ports[port.index()].frames.is_empty() {
            self.transmit(port, io);
        }
        let gathered = self.outbox.touch(port);
        gathered.bytes = bytes;
        gathered.frames = frames.take();
    }

    /// Transmits everything. Each extra round means that another link has died.
    #[inline]
    pub fn flush(&mut self, io: &mut impl Io<Buffer = F::Buffer>) {
        while let Some(waiting) = self.outbox.take_waiting() {
            for port in waiting.iter() {
                self.transmit(port, io);
            }
            while let Some(data) = self.stranded.pop_front() {
                if let Some(data) = F::Hooks::on_stranded(self, data, io) {
                    self.discard(data.ingress, data.frame, DropReason::LinkDown);
                }
            }
        }
        self.has_flooded = false;
    }

    /// Sends what must leave ahead of a control frame for `port`.
    pub fn make_way(&mut self, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) {
        if !self.outbox.ports[port.index()].frames.is_empty() {
            self.transmit(port, io);
        }
        self.retry_control(self.priority.ports, io);
    }

    /// Sends a control frame, behind the data that has been gathered for the port.
    pub fn send_control(
        &mut self,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        self.make_way(port, io);
        if self.has_waiting_control(port) {
            return self.wait_for_room(port, frame);
        }
        self.outbox.ports[port.index()].bytes = frame.bytes().len();
        self.outbox.ports[port.index()].frames.push(frame);
        match self.offer(port, io) {
            Ok(()) => {}
            Err(Refusal::Full) => {
                if let Some(frame) = self.outbox.ports[port.index()].frames.pop() {
                    self.wait_for_room(port, frame);
                }
            }
            Err(refusal) => self.refused(port, refusal, false, io),
        }
    }

    pub fn take_gathered(&mut self, port: PortId) -> Burst<F::Buffer> {
        self.outbox.ports[port.index()].bytes = 0;
        self.outbox.ports[port.index()].frames.take()
    }

    /// Drops those of the frames gathered for `port` that are `unwanted`.
    #[inline(never)]
    pub fn drop_gathered(
        &mut self,
        port: PortId,
        why: DropReason,
        unwanted: impl Fn(&[u8]) -> bool,
    ) {
        let gathered = &self.outbox.ports[port.index()].frames;
        if !gathered.iter().any(|frame| unwanted(frame.bytes())) {
            return;
        }
        for frame in self.take_gathered(port) {
            let len = frame.bytes().len();
            match unwanted(frame.bytes()) {
                true => self.discard(port, frame, why),
                false => self.outbox.ports[port.index()].push(frame, len),
            }
        }
    }

    /// [`Io::transmit`], by way of the features that watch it. It counts nothing.
    #[inline(always)]
    pub fn transmit_now(
        &self,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), Refusal> {
        F::Hooks::transmit(self, port, frames, io).unwrap_or_else(|| io.transmit(port, frames))
    }

    #[inline(never)]
    fn transmit(&mut self, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) {
        if self.has_waiting_control(port) {
            self.retry_control(PortSet::only(port), io);
        }
        if self.has_flooded && self.view.policy.inter_switch.has(port) {
            self.drop_overdue_floods(port, io.now());
        }
        if !F::Hooks::egress(self, port, io)
            && let Err(refusal) = self.offer(port, io)
        {
            self.refused(port, refusal, true, io);
        }
    }

    #[inline(always)]
    fn offer(&mut self, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) -> Result<(), Refusal> {
        // Taken out and put back, as the features may look at the rest of the pipeline.
        let mut ports = std::mem::take(&mut self.outbox.ports);
        let Gathered { frames, bytes } = &mut ports[port.index()];
        let (mut count, mut bytes) = (frames.len(), std::mem::take(bytes));
        let mut result = self.transmit_now(port, frames, io);
        if frames.is_empty() {
            result = Ok(());
        } else {
            result = result.and(Err(Refusal::Full));
            count -= frames.len();
            // A port may have padded a frame that it then refused.
            bytes = bytes.saturating_sub(frames.iter().map(|frame| frame.bytes().len()).sum());
        }
        self.outbox.ports = ports;
        self.counters[port.index()].tx_frames.add(count as u64);
        self.counters[port.index()].tx_bytes.add(bytes as u64);
        result
    }

    #[cold]
    fn refused(
        &mut self,
        port: PortId,
        why: Refusal,
        is_data: bool,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if why == Refusal::LinkDown && self.bridge.fail(port) {
            // If there is no room, the control core takes the fault at its next turn.
            io.report(Report::LinkDown { port });
        }
        // The view stays as it is until the burst is done, and so still knows a core port.
        let view = self.view.port(port);
        let can_return =
            why == Refusal::LinkDown && is_data && self.view.policy.inter_switch.has(port);
        for frame in self.outbox.ports[port.index()].frames.take() {
            let unicast = Header::parse(frame.bytes()).filter(|header| {
                can_return && !header.destination.is_group() && !header.source.is_group()
            });
            match unicast.and_then(|header| Some((header, header.vlan(view.untagged)?))) {
                Some((header, vlan)) => {
                    let data = Accepted::new(frame, header, vlan, port);
                    self.stranded.push_back(data);
                }
                None => self.discard(port, frame, why.reason()),
            }
        }
    }
}
