//! All of it is on the slow path: a port has no route in a VLAN that it blocks.

use std::collections::BTreeMap;
use std::ops::RangeFrom;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::Shared;
use crate::bridge::{Features, Has, Hooks, Io, Pipeline};
use crate::counters::{DropReason, Event};
use crate::wire::bpdu;
use crate::wire::bytes::Reader;
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortSet, Report, Vlan, VlanSet};

/// The kinds of control frame that may be tagged, and the one that is only for plain switches.
const TAGGED_KINDS: RangeFrom<u16> = 15..;
const TEACHING: u16 = 19;
/// Tagged control frames a second that a port may bring: enough for a sweep of every VLAN at once.
const CONTROL_RATE: u32 = 20_000;
/// Topology changes a second that are reported for a port. A tree for each VLAN has many.
const CHANGE_RATE: u32 = 1_000;

trait WithStandby: Features + Has<Worker> {}

impl<F: Features + Has<Worker>> WithStandby for F {}

pub(crate) struct Worker {
    shared: Arc<Shared>,
    blocked: Arc<BTreeMap<PortId, VlanSet>>,
    /// The ports that face hosts or may yet, and those of them that block some VLAN.
    edges: PortSet,
    gated: PortSet,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            blocked: Arc::default(),
            edges: PortSet::EMPTY,
            gated: PortSet::EMPTY,
        }
    }
}

impl<F: WithStandby> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let (standby, view) = (p.features.get_mut(), &mut p.view);
        standby.blocked = standby.shared.blocked.load_full();
        standby.edges = view.ports_where(|it| it.mode.may_face_hosts());
        standby.gated = standby.edges & standby.blocked.keys().copied().collect();
        view.policy.gated = view.policy.gated | standby.gated;
    }

    /// Keeps the data that a port blocks from the features after this one.
    #[inline]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.view.policy.sees_all_data && p.features.get().gated.has(*port) {
            p.stage = "standby";
            p.classify_blocked(*port, frames, io);
        }
    }

    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        if Some(header.destination) == p.view.policy.reserved_group {
            return take_own(p, port, header, frame, io);
        }
        if bpdu::is_group(header.destination) {
            read_bpdu(p, port, header, frame.bytes(), io);
        }
        if p.features.get().edges.has(port)
            && let Some(vlan) = header.vlan(None)
        {
            // Written once for each time that the control core takes it.
            let active = &p.features.get().shared.ports[port].active_vlan;
            if active.load(Relaxed) == 0 {
                active.store(vlan.id(), Relaxed);
            }
        }
        Some(frame)
    }

    #[inline(always)]
    fn is_link_control(p: &Pipeline<F>, header: &Header) -> bool {
        header.tag.is_some() && Some(header.destination) == p.view.policy.reserved_group
    }

    #[inline]
    fn blocks(p: &Pipeline<F>, port: PortId, vlan: Vlan) -> bool {
        let standby = p.features.get();
        standby.gated.has(port) && (standby.blocked.get(&port)).is_some_and(|it| it.contains(vlan))
    }
}

/// Gives back an untagged control frame, which the mesh takes.
#[inline(never)]
fn take_own<F: WithStandby>(
    p: &mut Pipeline<F>,
    port: PortId,
    header: &Header,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<F::Buffer> {
    let untagged = Header {
        tag: None,
        ..*header
    };
    let is_taken = p.features.get().edges.has(port)
        && !p.view.policy.untrusted.has(port)
        && F::Hooks::is_link_control(p, &untagged);
    let kind = Reader::new(&frame.bytes()[header.size()..]).u16();
    match kind.filter(|_| is_taken) {
        Some(TEACHING) => p.count(port, Event::Consumed),
        Some(kind) if TAGGED_KINDS.contains(&kind) && header.tag.is_some() => {
            let limiter = &p.features.get().shared.ports[port].control_frames;
            match limiter.allow(p.at.now, CONTROL_RATE) && io.punt(port, frame) {
                true => p.count(port, Event::Consumed),
                false => p.count_drop(port, DropReason::ControlOverload),
            }
        }
        _ => return Some(frame),
    }
    None
}

/// The BPDU goes on as data.
#[inline(never)]
fn read_bpdu<F: WithStandby>(
    p: &Pipeline<F>,
    port: PortId,
    header: &Header,
    frame: &[u8],
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let settings = &p.view.settings.ports[port.index()];
    let is_believed =
        !(p.view.core.has(port) || p.view.policy.untrusted.has(port) || settings.bpdu_guard);
    let vlan = match header.vlan(settings.untagged) {
        // The common tree is for all VLANs, even on a trunk that drops its BPDUs.
        _ if header.vlan(None).is_none() && header.destination != bpdu::PER_VLAN_GROUP => None,
        Some(vlan) if settings.vlans.contains(vlan) => Some(vlan),
        _ => return,
    };
    if is_believed && bpdu::announces_change(header, frame) {
        let limiter = &p.features.get().shared.ports[port].changes;
        if !(limiter.allow(p.at.now, CHANGE_RATE)
            && io.report(Report::TopologyChange { port, vlan }))
        {
            p.count(port, Event::ReportSkipped);
        }
    }
}
