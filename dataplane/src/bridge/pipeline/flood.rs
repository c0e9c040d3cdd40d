//! Flooding: one buffer for each form of the frame, shared by all ports that send that form.

use super::Pipeline;
use super::accepted::Accepted;
use super::flood_plans::Fanout;
use super::hooks::{Features, Hooks};
use crate::bridge::io::Io;
use crate::bridge::learning::Cast;
use crate::counters::{DropReason, Event};
use crate::wire::bpdu;
use crate::wire::ethernet::{self, Header};
use crate::{Buffer, MacAddress, PortId, PortSet, Time};

/// How a port wants a flooded frame.
#[derive(Clone, Copy)]
struct Form {
    tagged: bool,
    marked: bool,
}

impl<F: Features> Pipeline<F> {
    /// A group frame, a marked flood, or unknown unicast that no feature looks for.
    #[inline(never)]
    pub(super) fn flood_received(
        &mut self,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let ingress = data.ingress;
        if let Err(reason) = self.admit_flood::<false>(&data, io) {
            return self.discard(ingress, data.frame, reason);
        }
        let Some(data) = F::Hooks::on_flood(self, data, io) else {
            return;
        };
        let (ports, group) = (self.flood_ports(&data), data.destination().address());
        let mut ports = self.view.reach.onward(ports, ingress);
        if let Some(carrying) = self.view.link_local_ports(group, data.ether_type) {
            ports = ports & carrying;
            if ports.is_empty() {
                return self.discard(ingress, data.frame, DropReason::LinkLocal);
            }
        }
        if let Some((data, fanout)) = self.plan(data, ports, io) {
            // Features read each BPDU, and each frame for the nearest bridge.
            let is_read = bpdu::is_group(group) || group == MacAddress::NEAREST_BRIDGE;
            if data.is_for_group() && !is_read && !self.view.policy.sees_all_data {
                self.flood_plans.keep(&data, fanout);
            }
            self.send_copies(data, &fanout, io);
        }
    }

    /// A known host's frame to a group. It is given back unless one like it has been flooded.
    #[inline(always)]
    pub(super) fn flood_as_before(
        &mut self,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let Some(&fanout) = self.flood_plans.get(&data) else {
            return Some(data);
        };
        match self.admit_flood::<true>(&data, io) {
            Ok(()) => self.send_copies(data, &fanout, io),
            Err(reason) => self.discard(data.ingress, data.frame, reason),
        }
        None
    }

    /// Learns the flood's source, and says whether the guard and the storm limit let it pass.
    #[inline(always)]
    fn admit_flood<const KNOWN: bool>(
        &mut self,
        data: &Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Result<(), DropReason> {
        let ingress = data.ingress;
        if self.is_stale(ingress) && self.view.policy.inter_switch.has(ingress) {
            return Err(DropReason::Stale);
        }
        match data.marked {
            _ if KNOWN => self.learn_known_flood(data, io),
            true => self.learn(data, Cast::MarkedFlood, io),
            false => self.learn(data, Cast::Flood, io),
        }?;
        self.check_storm(ingress)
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

    #[inline(never)]
    pub fn replicate(
        &mut self,
        data: Accepted<F::Buffer>,
        ports: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if let Some((data, fanout)) = self.plan(data, ports, io) {
            self.send_copies(data, &fanout, io);
        }
    }

    /// `None` if the frame has been dealt with.
    #[inline(always)]
    fn plan(
        &mut self,
        data: Accepted<F::Buffer>,
        mut ports: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<(Accepted<F::Buffer>, Fanout)> {
        let data = F::Hooks::before_replicating(self, data, &mut ports, io)?;
        if ports.is_empty() {
            self.discard(data.ingress, data.frame, DropReason::NoEgress);
            return None;
        }
        if self.is_from_isolated(&data) {
            ports = ports - self.view.policy.isolated;
            if ports.is_empty() {
                self.discard(data.ingress, data.frame, DropReason::Isolated);
                return None;
            }
        }
        let fanout = Fanout::new(ports, self.untagged_ports(&data));
        Some((data, fanout))
    }

    #[inline(always)]
    fn send_copies(
        &mut self,
        data: Accepted<F::Buffer>,
        fanout: &Fanout,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let (ingress, is_unicast) = (data.ingress, !data.is_for_group());
        self.has_flooded = true;
        self.count(ingress, Event::Flooded);
        if is_unicast {
            self.count(ingress, Event::FloodedUnknown);
        }
        let copies = self.counters[ingress.index()].event(Event::Copied);
        copies.add(fanout.count as u64 - 1);
        match fanout.one_form {
            Some(tagged) if !is_unicast && data.payload_len() <= self.view.least_mtu.into() => {
                let marked = false;
                self.send_form(
                    data,
                    (fanout.all, fanout.count),
                    Form { tagged, marked },
                    io,
                );
            }
            _ => self.send_forms(data, fanout.all, io),
        }
    }

    #[inline(never)]
    fn send_forms(
        &mut self,
        data: Accepted<F::Buffer>,
        ports: PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let untagged = self.untagged_ports(&data);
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
                let (form, counted) = (Form { tagged, marked }, (alike, alike.len()));
                if left.is_empty() {
                    return self.send_form(data, counted, form, io);
                }
                match data.frame.copy() {
                    Some(frame) => self.send_form(data.with_frame(frame), counted, form, io),
                    None => self.count_drops(alike, DropReason::NoBuffer),
                }
            }
        }
    }

    /// To `count` ports, which is at least one.
    #[inline(always)]
    fn send_form(
        &mut self,
        mut data: Accepted<F::Buffer>,
        (ports, count): (PortSet, usize),
        form: Form,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let wanted = form.tagged.then_some(data.vlan);
        if !ethernet::retag(&mut data.frame, data.tagged, wanted)
            || data.marked != form.marked && !ethernet::set_flood_mark(&mut data.frame, form.marked)
        {
            return self.count_drops(ports, DropReason::NoBuffer);
        }
        let mut ports = ports.iter();
        let Some(first) = ports.next() else { return };
        for (share, port) in data.frame.shares(count - 1).zip(ports) {
            self.enqueue(port, share, io);
        }
        self.enqueue(first, data.frame, io);
    }

    /// A worker can stall between deciding on a flood and sending it. The next switch would have
    /// forgotten the copies that came by other ways.
    #[inline(never)]
    pub(super) fn drop_overdue_floods(&mut self, port: PortId, now: Option<Time>) {
        if now.is_none_or(|now| now - self.at.now <= self.view.settings.guard / 2) {
            return;
        }
        self.drop_gathered(port, DropReason::Stale, |frame| {
            Header::parse(frame).is_some_and(|it| it.destination.is_group() || it.source.is_group())
        });
    }

    #[cold]
    fn count_drops(&self, ports: PortSet, reason: DropReason) {
        ports.iter().for_each(|port| self.count_drop(port, reason));
    }
}
