//! Where the mesh meets the pipeline.

use std::sync::atomic::Ordering::Relaxed;

use super::hints::{hint, watch_for_loop};
use super::settings::MeshSettings;
use super::worker::{WithMesh, Worker};
use super::{fallback, farewell, hold, learning, reverse};
use crate::bridge::{Accepted, Cast, Hooks, Io, LearnResult, Miss, Pipeline};
use crate::counters::DropReason;
use crate::fdb::FdbEntry;
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortMode, PortSet, Report, SuperFrame, Time, Vlan};

impl<F: WithMesh> Hooks<F> for Worker<F::Buffer> {
    fn renew(p: &mut Pipeline<F>) {
        let mesh = p.features.get_mut();
        mesh.settings = p.view.settings.of::<MeshSettings>();
        p.view.policy.reserved_group = Some(mesh.settings.group);
        p.view.policy.reserved_type = Some(mesh.settings.ether_type);
        let until = p.at.now + mesh.settings.repair_time * 5 / 4;
        for (slot, port) in p.view.ports.iter().enumerate() {
            match mesh.flushes.get_mut(slot) {
                Some((epoch, _)) if *epoch == port.epoch => {}
                Some(flush) => *flush = (port.epoch, until),
                None => mesh.flushes.push((port.epoch, Time::ZERO)),
            }
        }
    }

    #[inline]
    fn tick(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) -> Option<Time> {
        let mesh = p.features.get();
        if mesh.waiting.is_due(p.at.now, || mesh.shared.installs()) {
            hold::review(p, io);
            p.flush(io);
        }
        p.features.get().waiting.next_review
    }

    #[inline]
    fn inspect(
        p: &mut Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.view.core.has(port)
            && let Some(first) = frames.first()
        {
            watch_for_loop(p, port, first.bytes(), io);
        }
    }

    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        if p.view.core.has(port) {
            watch_for_loop(p, port, frame.received(), io);
        }
        true
    }

    /// Across a veth nothing cuts them, and the neighbour's driver may take only wire frames.
    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        !p.view.core.has(port) || p.features.get().shared.neighbour_takes_whole[port].load(Relaxed)
    }

    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        if Self::is_link_control(p, header) {
            if p.view.core.has(port) {
                farewell::close_if_forgotten(p, port, header, frame.bytes());
            }
            p.consume(port, frame, io);
            return None;
        }
        if p.view.port(port).mode == PortMode::Blocked {
            hint(p, port, Report::Unexpected { port }, io);
        }
        Some(frame)
    }

    #[inline(always)]
    fn is_link_control(p: &Pipeline<F>, header: &Header) -> bool {
        p.features.get().settings.is_control(header)
    }

    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        (p.view.core.has(data.ingress)).then(|| learning::learn_on_core(p, data, cast, io))
    }

    #[inline]
    fn after_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        result: LearnResult,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        learning::after_learning(p, data, cast, result, io);
    }

    #[inline(always)]
    fn finds_routes(p: &mut Pipeline<F>, vlan: Vlan) -> bool {
        !(p.view.core & p.members(vlan).all).is_empty()
    }

    #[inline]
    fn on_hit(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        route: FdbEntry,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        reverse::before_following(p, data, route, io)
    }

    #[inline(always)]
    fn on_miss(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        miss: Miss,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        match miss {
            Miss::SamePort(route) => reverse::take_returned(p, data, route, io),
            Miss::NoRoute {
                entry,
                is_from_source,
            } => reverse::take_unrouted(p, data, (entry, is_from_source), io),
        }
    }

    /// A marked flood for a host that is here goes no further than that host.
    #[inline(always)]
    fn on_flood(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let host = data.destination();
        let Some(port) = data.marked.then(|| p.local_port(host)).flatten() else {
            return Some(data);
        };
        hint(p, data.ingress, Report::Sought { host }, io);
        p.replicate(data, PortSet::only(port), io);
        None
    }

    #[inline(always)]
    fn flood_ports(p: &mut Pipeline<F>, data: &Accepted<F::Buffer>, ports: PortSet) -> PortSet {
        match data.marked {
            true => ports - fallback::ports_to_spare(p, data),
            false => ports,
        }
    }

    fn on_stranded(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        reverse::pass_back(p, data, io);
        None
    }
}
