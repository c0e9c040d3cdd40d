//! Where the access node meets the pipeline. Each hook first asks whether the switch is one.

use super::worker::{WithAccess, Worker, divert};
use super::{policy, stage};
use crate::bridge::{Accepted, Cast, Hooks, Io, Pipeline};
use crate::counters::DropReason;
use crate::{Burst, PortId, PortSet, SuperFrame};

impl<F: WithAccess> Hooks<F> for Worker {
    fn renew(p: &mut Pipeline<F>) {
        let (access, policy) = (p.features.get_mut(), &mut p.view.policy);
        access.settings = p.view.settings.of();
        access.leased = access.shared.leased.load_full();
        access.subscribers = access.settings.subscriber_ports();
        policy.sees_all_data |= access.is_on();
        policy.untrusted = policy.untrusted | access.subscribers;
        policy.bound = policy.bound | access.subscribers;
        if access.settings.isolation {
            policy.isolated = policy.isolated | access.subscribers;
        }
    }

    #[inline]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        if p.features.get().is_on() {
            p.stage = "access";
            stage::screen(p, *port, frames, io);
        }
    }

    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        !p.features.get().is_on() || stage::passes_whole(p, port, frame)
    }

    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        _: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        (p.features.get().is_on()).then(|| policy::instead_of_learning(p, data, cast))?
    }

    fn for_switch(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let content = data.content();
        if !policy::is_for_control(p, &data, content) {
            return Some(data);
        }
        divert(p, data.ingress, content, data.frame, io);
        None
    }

    #[inline(always)]
    fn before_replicating(
        p: &mut Pipeline<F>,
        mut data: Accepted<F::Buffer>,
        ports: &mut PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        if p.features.get().is_on() {
            (data, *ports) = policy::police_flood(p, data, *ports, io)?;
        }
        Some(data)
    }

    fn inject(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        policy::send_if_own(p, port, frame, io)
    }
}
