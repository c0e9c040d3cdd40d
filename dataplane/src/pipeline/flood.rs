//! Flooding: one buffer for each form of the frame, shared by all ports that send that form.

use arrayvec::ArrayVec;

use super::classify::Accepted;
use super::{Io, Pipeline};
use crate::bridge::{Arrival, Cast};
use crate::counters::{DropReason, Event};
use crate::fdb::Lock;
use crate::{Buffer, Host, PortId, PortMode, PortSet, Report, frame};

/// One form of a flooded frame, and the ports that send it.
struct Form {
    ports: PortSet,
    tagged: bool,
    marked: bool,
}

impl<B: Buffer> Pipeline<B> {
    /// A group frame, a marked flood, or unknown unicast with no mesh to ask.
    pub(super) fn flood_received(&mut self, data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let ingress = data.ingress;
        let cast = if data.marked {
            Cast::MarkedFlood
        } else {
            Cast::Flood
        };
        let between_switches = self.view.core | self.view.erps;
        let guarded = match self.watch.is_stale(ingress) && between_switches.contains(ingress) {
            true => Err(DropReason::Stale),
            false if self.is_search_in_our_hosts_name(&data) => Err(DropReason::Guard),
            false => match self.learn(&data, cast, io) {
                Err(DropReason::Guard) if self.bridge.ignores_locks => Ok(()),
                verdict => verdict,
            },
        };
        if let Err(reason) = guarded.and_then(|()| self.check_storm(ingress)) {
            return self.discard(ingress, data.frame, reason);
        }
        if data.marked
            && let Some(port) = self.local_port(data.destination())
        {
            self.hint(
                ingress,
                Report::Sought {
                    host: data.destination(),
                },
                io,
            );
            return self.replicate(data, PortSet::from_iter([port]), io);
        }
        let ports = self.other_ports(&data).without(ingress);
        self.replicate(data, ports, io);
    }

    /// An ARP request in the name of a host that is here, from a switch that has not heard of the
    /// host's move. It must not be taken for the host leaving.
    #[inline]
    fn is_search_in_our_hosts_name(&self, data: &Accepted<B>) -> bool {
        const ARP_LEN: usize = 28;
        let padding = data.frame.bytes().get(data.header.size() + ARP_LEN..);
        data.header.ether_type == frame::ETHER_TYPE_ARP
            && self.view.core.contains(data.ingress)
            && padding.is_some_and(|padding| padding.starts_with(&self.view.settings.mesh.group.0))
            && self.local_port(data.source()).is_some()
    }

    /// Floods unicast for which repair has found nobody. The frame may have come a long way, so
    /// it also leaves by the core port that it came by.
    pub(super) fn flood_unfound(&mut self, mut data: Accepted<B>, io: &mut impl Io<Buffer = B>) {
        let (ingress, source) = (data.ingress, data.source());
        let pinned = self.bridge.table.get(source).filter(|it| it.is_pinned());
        if pinned.is_some_and(|pinned| self.bridge.would_shut_out(pinned, ingress)) {
            return self.discard(ingress, data.frame, DropReason::Spoofed);
        }
        let local_port = self.local_port(source);
        let home = local_port.or_else(|| self.flushed_ring_port(source));
        let port = home.unwrap_or(ingress);
        if let Err(reason) = self.check_storm(self.payer(&data)) {
            return self.discard(ingress, data.frame, reason);
        }
        let locked = self.bridge.amend(source, |old| {
            (!self.bridge.is_locked_against(old, port, &self.at))
                .then(|| old.locked(Lock::Port(port), &self.at))
        });
        if !frame::set_flood_mark(&mut data.frame, true) {
            return self.discard(ingress, data.frame, DropReason::NoBuffer);
        }
        data.marked = true;
        // Only a lock on an edge port stops every echo of a frame that is not recorded itself.
        if self.note_flood(&data, None) != Arrival::First && !(locked && local_port.is_some()) {
            return self.discard(ingress, data.frame, DropReason::TableFull);
        }
        let mut ports = self.other_ports(&data);
        if self.view.edge.contains(ingress) {
            ports = ports.without(ingress);
        }
        self.replicate(data, ports, io);
    }

    pub(super) fn note_flood(&self, data: &Accepted<B>, port: Option<PortId>) -> Arrival {
        let digest = data
            .header
            .digest(data.frame.bytes(), data.vlan, self.bridge.seed);
        let tag = port.map(|port| self.view.port(port).tag);
        self.bridge
            .floods
            .arrive(digest, tag, self.at.now, self.view.settings.guard)
    }

    fn check_storm(&self, port: PortId) -> Result<(), DropReason> {
        let limit = self.view.settings.ports[port.index()].storm_limit;
        let allowed =
            limit.is_none_or(|rate| self.bridge.port(port).floods.allow(self.at.now, rate));
        if allowed {
            Ok(())
        } else {
            Err(DropReason::Storm)
        }
    }

    /// The flooding ports of the frame's VLAN, less its source's if a marked flood comes back there.
    pub(super) fn other_ports(&mut self, data: &Accepted<B>) -> PortSet {
        let ports = self.view.members(data.vlan).all & self.view.flooding;
        let ports = self.view.ring_lets_flood(data.ingress, data.vlan, ports);
        if !data.marked {
            return ports;
        }
        let ports = ports - self.ports_it_may_have_reached(data);
        match self.local_port(data.source()) {
            Some(port) => ports.without(port),
            None if self.flushed_ring_port(data.source()).is_some() => {
                ports - self.view.ports_where(|port| port.mode == PortMode::Ring)
            }
            None => ports,
        }
    }

    /// Where a frame may have been already, if it can have waited for a repair since before its
    /// source's port was flushed: that port, or all round a ring whose block has moved.
    pub(super) fn ports_it_may_have_reached(&self, data: &Accepted<B>) -> PortSet {
        let is_late = data.waited || self.view.core.contains(data.ingress);
        let record = self.bridge.table.get(data.source()).filter(|_| is_late);
        let home = record.map(|record| record.port()).filter(|port| {
            self.view.edge.contains(*port) && self.at.now < self.just_flushed_until[port.index()]
        });
        let rings =
            || self.view.ports_where(|port| port.mode == PortMode::Ring) - self.view.packet_rings;
        match home {
            Some(port) if rings().contains(port) => rings(),
            _ => home.into_iter().collect(),
        }
    }

    /// The ring port that a host was on before a flush. Either way round may lead to it now, so
    /// its late frames must stay off the ring: the nodes would learn the host on the wrong side.
    pub(super) fn flushed_ring_port(&self, host: Host) -> Option<PortId> {
        let record = self.bridge.table.get(host)?;
        (self.bridge.is_from_ring(record) && !self.bridge.is_route(record, &self.at))
            .then(|| record.port())
    }

    pub(super) fn replicate(
        &mut self,
        data: Accepted<B>,
        ports: PortSet,
        io: &mut impl Io<Buffer = B>,
    ) {
        let policed = match self.view.is_access_node() {
            true => self.police_flood(data, ports, io),
            false => Some((data, ports)),
        };
        let Some((data, ports)) = policed else { return };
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

    fn send_form(&mut self, mut data: Accepted<B>, form: &Form, io: &mut impl Io<Buffer = B>) {
        let wanted = form.tagged.then_some(data.vlan);
        if !frame::retag(&mut data.frame, data.header.tag.is_some(), wanted)
            || data.marked != form.marked && !frame::set_flood_mark(&mut data.frame, form.marked)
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
        ports
            .iter()
            .for_each(|port| self.counters[port.index()].dropped(reason).add(1));
    }
}
