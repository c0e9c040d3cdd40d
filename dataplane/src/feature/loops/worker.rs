//! Looks for the signs, all of which are on the slow path, and obeys the blocks.

use std::sync::Arc;
use std::time::Duration;

use super::{Probe, Shared};
use crate::bridge::{Accepted, Features, Has, Hooks, Io, Pipeline, Repeat};
use crate::counters::{DropReason, Event};
use crate::port_id::PerPort;
use crate::wire::bpdu;
use crate::wire::ethernet::Header;
use crate::{Buffer, Host, Limiter, LoopSign, MacAddress, PortId, PortSet, Report, Time, Vlan};

/// Reports a second for each port: of the signs that block it, and of those that call for a probe.
const REPORT_RATE: u32 = 100;
/// A host may repeat itself, so this many repeats in `REPEAT_TIME` only call for a probe.
const SUSPICIOUS_REPEATS: u32 = 8;
const REPEAT_TIME: Duration = Duration::from_millis(250);

trait WithLoops: Features + Has<Worker> {}

impl<F: Features + Has<Worker>> WithLoops for F {}

#[derive(Default)]
struct Watch {
    proofs: Limiter,
    others: Limiter,
    repeats: u32,
    repeats_until: Time,
    /// The digest of one flood that the port has brought while blocked.
    sample: u64,
    sample_until: Time,
}

impl Watch {
    /// Follows one flood for as long as it keeps coming, and then another.
    fn has_returned(&mut self, digest: u64, now: Time, guard: Duration) -> bool {
        let is_following = now < self.sample_until;
        if is_following && self.sample != digest {
            return false;
        }
        (self.sample, self.sample_until) = (digest, now + guard);
        is_following
    }
}

pub(crate) struct Worker {
    shared: Arc<Shared>,
    blocked: PortSet,
    /// The blocked ports, and those with a BPDU guard.
    watched: PortSet,
    watches: PerPort<Watch>,
}

impl Worker {
    pub fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            blocked: PortSet::EMPTY,
            watched: PortSet::EMPTY,
            watches: PerPort::default(),
        }
    }
}

impl<F: WithLoops> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let (loops, view) = (p.features.get_mut(), &mut p.view);
        // A port that has yet to open is watched too, so that it need not open into a loop.
        let candidates = view.ports_where(|port| port.mode.may_face_hosts());
        let is_guarded = |port: &PortId| view.settings.ports[port.index()].bpdu_guard;
        loops.blocked = **loops.shared.blocked.load() & candidates;
        loops.watched = loops.blocked | candidates.iter().filter(is_guarded).collect();
        view.policy.gated = view.policy.gated | loops.blocked;
    }

    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        match is_for_switches(p, header) || p.features.get().watched.has(port) {
            true => examine(p, port, header, frame, io),
            false => Some(frame),
        }
    }

    /// Our own probes may be tagged.
    #[inline(always)]
    fn is_link_control(p: &Pipeline<F>, header: &Header) -> bool {
        is_for_switches(p, header) && header.source == p.view.settings.address
    }

    #[inline(always)]
    fn blocks(p: &Pipeline<F>, port: PortId, _: Vlan) -> bool {
        p.features.get().blocked.has(port)
    }

    #[inline(never)]
    fn on_repeat(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        repeat: Repeat,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        let (port, now) = (data.ingress, p.at.now);
        let sign = if repeat.is_copy {
            LoopSign::Copy { age: repeat.age }
        } else {
            let watch = &mut p.features.get_mut().watches[port];
            if now >= watch.repeats_until {
                (watch.repeats, watch.repeats_until) = (0, now + REPEAT_TIME);
            }
            watch.repeats += 1;
            if watch.repeats != SUSPICIOUS_REPEATS {
                return;
            }
            LoopSign::Repeats
        };
        report(p, (port, Some(data.vlan)), sign, io);
    }
}

#[inline(always)]
fn is_for_switches<F: WithLoops>(p: &Pipeline<F>, header: &Header) -> bool {
    let policy = &p.view.policy;
    Some(header.destination) == policy.reserved_group
        || Some(header.ether_type) == policy.reserved_type
            && header.destination == MacAddress::BROADCAST
}

#[inline(never)]
fn examine<F: WithLoops>(
    p: &mut Pipeline<F>,
    port: PortId,
    header: &Header,
    frame: F::Buffer,
    io: &mut impl Io<Buffer = F::Buffer>,
) -> Option<F::Buffer> {
    let settings = &p.view.settings.ports[port.index()];
    let vlan = (header.vlan(settings.untagged)).filter(|vlan| settings.vlans.contains(*vlan));
    if is_for_switches(p, header) {
        let is_own = header.source == p.view.settings.address;
        let Some(probe) = Probe::parse(&frame.bytes()[header.size()..]) else {
            if is_own {
                report(p, (port, vlan), LoopSign::Suspicion, io);
            }
            return Some(frame);
        };
        // A firewall that joins two VLANs of a trunk makes no loop, unless the port sends frames back.
        if is_own && probe.port == port && (probe.vlan == vlan || settings.hairpin) {
            report(p, (port, vlan), LoopSign::Probe { sent: probe.sent }, io);
        }
        p.count(port, Event::Consumed);
        return None;
    }
    let is_bpdu = bpdu::is_group(header.destination);
    if is_bpdu && settings.bpdu_guard {
        report(p, (port, vlan), LoopSign::Bpdu, io);
        p.discard(port, frame, DropReason::BpduGuard);
        return None;
    }
    // The flood cache has forgotten what still goes round, but its sender is known to be elsewhere.
    if p.features.get().blocked.has(port)
        && header.destination.is_group()
        && let Some(vlan) = vlan
        && (p.route_port(Host::new(vlan, header.source))).is_some_and(|home| home != port)
    {
        // So is a host that shares its address, but that sends different frames.
        let digest = header.digest(frame.bytes(), vlan, p.bridge.seed);
        let (now, guard) = (p.at.now, p.view.settings.guard);
        if p.features.get_mut().watches[port].has_returned(digest, now, guard) {
            report(p, (port, Some(vlan)), LoopSign::Copy { age: guard }, io);
        }
    }
    Some(frame)
}

fn report<F: WithLoops>(
    p: &Pipeline<F>,
    (port, vlan): (PortId, Option<Vlan>),
    sign: LoopSign,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let watch = &p.features.get().watches[port];
    let limiter = match sign {
        LoopSign::Probe { .. } | LoopSign::Bpdu => &watch.proofs,
        LoopSign::Copy { .. } | LoopSign::Suspicion | LoopSign::Repeats => &watch.others,
    };
    if p.view.port(port).mode.may_face_hosts()
        && limiter.allow(p.at.now, REPORT_RATE)
        && !io.report(Report::LoopSign { port, vlan, sign })
    {
        p.count(port, Event::ReportSkipped);
    }
}
