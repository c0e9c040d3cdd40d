//! G.8032 in a worker: ring control frames, blocked VLANs, and frames stranded by a dead ring link.
//!
//! The fast path needs none of it. A blocked port has no live entries in the blocked VLANs, and
//! control frames go to a group, so both come to the slow path.

use std::sync::Arc;

use super::raps::{ETHER_TYPE_CFM, Raps};
use super::shared::Shared;
use super::{Gate, Gates, gate_at};
use crate::bridge::{Accepted, Cast, Features, Has, Hooks, Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortSet, Vlan};

trait WithErps: Features + Has<Worker> {}

impl<F: Features + Has<Worker>> WithErps for F {}

pub(crate) struct Worker {
    shared: Arc<Shared>,
    /// Those of all instances.
    ports: PortSet,
    /// By instance.
    gates: Vec<Gates>,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        let ports = shared.settings.iter().flat_map(|it| &it.ports);
        Self {
            ports: ports.copied().collect(),
            gates: vec![Gates::default(); shared.settings.len()],
            shared,
        }
    }

    #[inline]
    fn gate(&self, port: PortId, vlan: Vlan) -> Gate {
        match self.ports.has(port) {
            true => gate_at(&self.shared.settings, |index| self.gates[index], port, vlan),
            false => Gate::Open,
        }
    }

    /// The instance, and its side, whose control frame this is.
    #[inline]
    fn instance_of(&self, port: PortId, header: &Header) -> Option<(usize, usize)> {
        if header.ether_type != ETHER_TYPE_CFM {
            return None;
        }
        let vlan = header.vlan(None)?;
        let instances = self.shared.settings.iter().enumerate();
        instances
            .filter(|(_, instance)| instance.control_vlan == vlan)
            .find_map(|(index, instance)| Some((index, instance.side_of(port)?)))
    }
}

impl<F: WithErps> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let (erps, policy) = (p.features.get_mut(), &mut p.view.policy);
        // After the generations, which must never be newer than the blocks.
        for (index, gates) in erps.gates.iter_mut().enumerate() {
            *gates = erps.shared.gates(index);
        }
        policy.gated = policy.gated | erps.ports;
        policy.inter_switch = policy.inter_switch | erps.ports;
    }

    /// Keeps a ring's control frames, and the data that it blocks, from the features after it.
    #[inline]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.features.get().ports.has(*port) && p.view.policy.sees_all_data {
            p.stage = "ring";
            // A control VLAN counts as blocked.
            p.classify_blocked(*port, frames, io);
        }
    }

    /// Nothing says whether the next node can receive super-frames.
    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        !p.features.get().ports.has(port)
    }

    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let Some(instance) = p.features.get().instance_of(port, header) else {
            return Some(frame);
        };
        take_ring_control(p, instance, header, frame, io);
        None
    }

    #[inline]
    fn blocks(p: &Pipeline<F>, port: PortId, vlan: Vlan) -> bool {
        p.features.get().gate(port, vlan) == Gate::Blocked
    }

    /// Unicast may have queued at a blocked port, which opened while the worker stalled. It would
    /// be the second copy of a flood. A port that stayed open still knows the source.
    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        let may_be_copy = cast == Cast::Unicast
            && p.features.get().ports.has(data.ingress)
            && p.is_stale(data.ingress)
            && p.route_port(data.source()) != Some(data.ingress);
        may_be_copy.then_some(Err(DropReason::Stale))
    }

    /// Holds floods back while a port has only just opened.
    #[inline(always)]
    fn flood_ports(p: &mut Pipeline<F>, data: &Accepted<F::Buffer>, ports: PortSet) -> PortSet {
        let (erps, ingress, vlan) = (p.features.get(), data.ingress, data.vlan);
        match erps.gate(ingress, vlan) {
            Gate::Open | Gate::Blocked => ports,
            Gate::NoFloodsIn => PortSet::EMPTY,
            Gate::NoFloodsThrough => {
                let instances = erps.shared.settings.iter();
                let own =
                    instances.filter(|it| it.vlans.contains(vlan) && it.ports.contains(&ingress));
                ports - own.flat_map(|it| it.ports.iter().copied()).collect()
            }
        }
    }

    /// The control core's frames leave even by a blocked port, but no data that the ring blocks.
    fn originate(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let erps = p.features.get();
        if !erps.ports.has(port) {
            return Some(frame);
        }
        let control =
            Header::parse(frame.bytes()).and_then(|header| erps.instance_of(port, &header));
        let is_shut = p.view.settings.ports[port.index()].shutdown;
        if (control.is_none() || is_shut) && p.blocks_frame(port, frame.bytes()) {
            p.discard(port, frame, DropReason::PortBlocked);
        } else if p.is_stale(port) {
            // A message that waited out a stall may outlive the guard timers, and open the last block.
            p.discard(port, frame, DropReason::Stale);
        } else {
            return Some(frame);
        }
        None
    }

    /// Floods unicast that a dead ring port has refused, if this is its only copy.
    fn on_stranded(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let dead = data.ingress;
        if !p.features.get().ports.has(dead) {
            return Some(data);
        }
        let entry = p.bridge.table.get(data.destination());
        let had_route = entry.is_some_and(|entry| entry.plain_epoch() == p.view.port(dead).epoch);
        match p.route_port(data.source()).filter(|_| had_route) {
            Some(came_by) => {
                let ports = p.members(data.vlan).all & p.view.edge;
                p.replicate(data, ports.without(dead).without(came_by), io);
            }
            None => p.discard(dead, data.frame, DropReason::LinkDown),
        }
        None
    }
}

/// Relays R-APS, and hands every control frame to the control core, which counts the bad ones.
#[cold]
fn take_ring_control<F: WithErps>(
    p: &mut Pipeline<F>,
    (index, side): (usize, usize),
    header: &Header,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let erps = p.features.get();
    let (shared, instance) = (&erps.shared, &erps.shared.settings[index]);
    let (port, onward) = (instance.ports[side], instance.ports.get(1 - side).copied());
    let message = Raps::parse(header, frame.bytes(), instance).ok();
    let Some(message) = message.filter(|message| message.node != p.view.settings.address) else {
        return p.consume(port, frame, io);
    };
    if p.is_stale(port) {
        // It may have outlived the guard timers, and would then open the ring's last block.
        shared.forget_pairs(index);
        shared.flush(index);
        return p.discard(port, frame, DropReason::Stale);
    }
    shared.note_arrival(index, side, &message, p.at.now);
    if shared.admits_copy(index, side, &message, p.at.now) {
        shared.flush_for(index, side, &message);
        let is_open = |port: &PortId| erps.gates[index].relays && p.view.edge.has(*port);
        if let Some(onward) = onward.filter(is_open) {
            p.count(port, Event::Copied);
            p.send_control(onward, frame.share(), io);
        }
    }
    p.consume(port, frame, io);
}
