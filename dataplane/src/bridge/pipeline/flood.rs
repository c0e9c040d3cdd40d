//! Flooding: one buffer for each form of the frame, shared by all ports that send that form.

use arrayvec::ArrayVec;

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks};
use crate::bridge::io::Io;
use crate::bridge::learning::Cast;
use crate::counters::{DropReason, Event};
use crate::wire::ethernet;
use crate::{Buffer, PortId, PortSet};

/// One form of a flooded frame, and the ports that send it.
struct Form {
    ports: PortSet,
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
    #[inline]
    pub fn flood_ports(&mut self, data: &Accepted<F::Buffer>) -> PortSet {
        let ports = self.members(data.vlan).all & self.view.flooding;
        F::Hooks::flood_ports(self, data, ports)
    }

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
        let is_unicast = !data.header.destination.is_group();
        let counters = &self.counters[ingress.index()];
        counters.event(Event::Flooded).add(1);
        counters.event(Event::FloodedUnknown).add(is_unicast.into());
        counters.event(Event::Copied).add(ports.len() as u64 - 1);

        let payload = data.payload_len();
        let too_small = match payload > self.view.least_mtu.into() {
            true => ports & self.view.ports_where(|port| payload > port.mtu.into()),
            false => PortSet::EMPTY,
        };
        self.count_drops(too_small, DropReason::Oversize);

        let untagged = self.untagged_ports(&data);
        let marking = if is_unicast {
            self.view.core
        } else {
            PortSet::EMPTY
        };
        let mut forms = ArrayVec::<Form, 4>::new();
        for (tagged, ports) in [(false, ports & untagged), (true, ports - untagged)] {
            for (marked, ports) in [(false, ports - marking), (true, ports & marking)] {
                let ports = ports - too_small;
                forms.extend((!ports.is_empty()).then_some(Form {
                    ports,
                    tagged,
                    marked,
                }));
            }
        }
        let Some(last) = forms.pop() else { return };
        for form in forms {
            match data.frame.copy() {
                Some(frame) => self.send_form(Accepted { frame, ..data }, &form, io),
                None => self.count_drops(form.ports, DropReason::NoBuffer),
            }
        }
        self.send_form(data, &last, io);
    }

    fn send_form(
        &mut self,
        mut data: Accepted<F::Buffer>,
        form: &Form,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let wanted = form.tagged.then_some(data.vlan);
        if !ethernet::retag(&mut data.frame, data.header.tag.is_some(), wanted)
            || data.marked != form.marked && !ethernet::set_flood_mark(&mut data.frame, form.marked)
        {
            return self.count_drops(form.ports, DropReason::NoBuffer);
        }
        let mut ports = form.ports.iter();
        let Some(first) = ports.next() else { return };
        for port in ports {
            self.enqueue(port, data.frame.share(), io);
        }
        self.enqueue(first, data.frame, io);
    }

    fn count_drops(&self, ports: PortSet, reason: DropReason) {
        ports.iter().for_each(|port| self.count_drop(port, reason));
    }
}
