//! Flooding: one buffer for each form of the frame, shared by all ports that send that form.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use crate::bridge::io::Io;
use crate::bridge::learning::Cast;
use crate::counters::{DropReason, Event};
use crate::wire::ethernet;
use crate::{Buffer, PortId, PortSet};

/// How a port wants a flooded frame.
#[derive(Clone, Copy)]
struct Form {
    tagged: bool,
    marked: bool,
}

impl<F: Features> Pipeline<F> {
    /// A group frame, a marked flood, or unknown unicast that no feature looks for.
    pub(super) fn flood_received(
        &mut self,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let ingress = data.ingress;
        let cast = if data.marked {
            Cast::MarkedFlood
        } else {
            Cast::Flood
        };
        let guarded = match self.is_stale(ingress) && self.view.policy.inter_switch.has(ingress) {
            true => Err(DropReason::Stale),
            false => self.learn(&data, cast, io),
        };
        if let Err(reason) = guarded.and_then(|()| self.check_storm(ingress)) {
            return self.discard(ingress, data.frame, reason);
        }
        if let Some(data) = F::Hooks::on_flood(self, data, io) {
            let ports = self.flood_ports(&data).without(ingress);
            self.replicate(data, ports, io);
        }
    }

    /// Spends one flood of the port's storm limit.
    #[inline]
    pub fn check_storm(&self, port: PortId) -> Result<(), DropReason> {
        let limit = self.view.settings.ports[port.index()].storm_limit;
        let allowed =
            limit.is_none_or(|rate| self.bridge.port(port).floods.allow(self.at.now, rate));
        if allowed {
            Ok(())
        } else {
            Err(DropReason::Storm)
        }
    }

    /// The flooding ports of the frame's VLAN that the features allow it. Its own is among them.
    #[inline(always)]
    pub fn flood_ports(&mut self, data: &Accepted<F::Buffer>) -> PortSet {
        let ports = self.members(data.vlan).all & self.view.flooding;
        F::Hooks::flood_ports(self, data, ports)
    }

    #[inline(always)]
    pub fn replicate(
        &mut self,
        data: Accepted<F::Buffer>,
        mut ports: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let Some(data) = F::Hooks::before_replicating(self, data, &mut ports, io) else {
            return;
        };
        let ingress = data.ingress;
        if ports.is_empty() {
            return self.discard(ingress, data.frame, DropReason::NoEgress);
        }
        let is_unicast = !data.is_for_group();
        let counters = &self.counters[ingress.index()];
        counters.event(Event::Flooded).add(1);
        counters.event(Event::FloodedUnknown).add(is_unicast.into());

        let untagged = ports & self.untagged_ports(&data);
        let is_one_form = !is_unicast && (untagged == ports || untagged.is_empty());
        if is_one_form && data.payload_len() <= self.view.least_mtu.into() {
            let form = Form {
                tagged: untagged.is_empty(),
                marked: false,
            };
            let copies = self.send_form(data, ports, form, io) - 1;
            self.counters[ingress.index()]
                .event(Event::Copied)
                .add(copies);
        } else {
            self.send_forms(data, ports, untagged, io);
        }
    }

    #[inline(never)]
    fn send_forms(
        &mut self,
        data: Accepted<F::Buffer>,
        ports: PortSet,
        untagged: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let copies = ports.len() as u64 - 1;
        self.counters[data.ingress.index()]
            .event(Event::Copied)
            .add(copies);
        let (payload, mut left) = (data.payload_len(), ports);
        if payload > self.view.least_mtu.into() {
            left = ports & self.view.ports_where(|port| payload <= port.mtu.into());
            self.count_drops(ports - left, DropReason::Oversize);
        }
        let marking = match data.is_for_group() {
            true => PortSet::EMPTY,
            false => self.view.core,
        };
        for (tagged, alike) in [(false, left & untagged), (true, left - untagged)] {
            for (marked, alike) in [(false, alike - marking), (true, alike & marking)] {
                if alike.is_empty() {
                    continue;
                }
                left = left - alike;
                if left.is_empty() {
                    self.send_form(data, alike, Form { tagged, marked }, io);
                    return;
                }
                match data.frame.copy() {
                    Some(frame) => {
                        _ = self.send_form(
                            data.with_frame(frame),
                            alike,
                            Form { tagged, marked },
                            io,
                        )
                    }
                    None => self.count_drops(alike, DropReason::NoBuffer),
                }
            }
        }
    }

    /// Returns how many `ports` there are, which is cheaper to count on the way.
    #[inline(always)]
    fn send_form(
        &mut self,
        mut data: Accepted<F::Buffer>,
        ports: PortSet,
        form: Form,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> u64 {
        let wanted = form.tagged.then_some(data.vlan);
        if !ethernet::retag(&mut data.frame, data.tagged, wanted)
            || data.marked != form.marked && !ethernet::set_flood_mark(&mut data.frame, form.marked)
        {
            self.count_drops(ports, DropReason::NoBuffer);
            return ports.len() as u64;
        }
        let (mut ports, mut count) = (ports.iter(), 1);
        let Some(first) = ports.next() else { return 0 };
        for port in ports {
            self.enqueue(port, data.frame.share(), io);
            count += 1;
        }
        self.enqueue(first, data.frame, io);
        count
    }

    #[cold]
    fn count_drops(&self, ports: PortSet, reason: DropReason) {
        ports.iter().for_each(|port| self.count_drop(port, reason));
    }
}
