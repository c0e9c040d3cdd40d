//! Makes a list of features into one.
//!
//! The first is nearest the wire: frames meet them in order on their way in, and in reverse in
//! `tick` and `egress`. A feature that takes a frame hides it from those after it.

use super::Pipeline;
use super::accepted::Accepted;
use super::hooks::{Features, Hooks, Miss, Repeat};
use crate::bridge::io::{Io, Refusal};
use crate::bridge::learning::{Cast, LearnResult};
use crate::counters::DropReason;
use crate::fdb::FdbEntry;
use crate::wire::ethernet::Header;
use crate::{Burst, PortId, PortSet, SuperFrame, Time, Vlan};

impl<F: Features> Hooks<F> for () {}

impl<F: Features, First: Hooks<F>, Rest: Hooks<F>> Hooks<F> for (First, Rest) {
    #[inline(always)]
    fn renew(p: &mut Pipeline<F>) {
        First::renew(p);
        Rest::renew(p);
    }

    #[inline(always)]
    fn tick(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) -> Option<Time> {
        let rest = Rest::tick(p, io);
        [First::tick(p, io), rest].into_iter().flatten().min()
    }

    #[inline(always)]
    fn inspect(
        p: &mut Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        First::inspect(p, port, frames, io);
        Rest::inspect(p, port, frames, io);
    }

    #[inline(always)]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        First::receive(p, port, frames, io);
        if !frames.is_empty() {
            Rest::receive(p, port, frames, io);
        }
    }

    #[inline(always)]
    fn before_bridging(p: &mut Pipeline<F>, port: PortId, frames: &Burst<F::Buffer>) {
        First::before_bridging(p, port, frames);
        Rest::before_bridging(p, port, frames);
    }

    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let frame = First::take_control(p, port, header, frame, io)?;
        Rest::take_control(p, port, header, frame, io)
    }

    #[inline(always)]
    fn is_link_control(p: &Pipeline<F>, header: &Header) -> bool {
        First::is_link_control(p, header) || Rest::is_link_control(p, header)
    }

    #[inline(always)]
    fn blocks(p: &Pipeline<F>, port: PortId, vlan: Vlan) -> bool {
        First::blocks(p, port, vlan) || Rest::blocks(p, port, vlan)
    }

    #[inline(always)]
    fn on_repeat(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        repeat: Repeat,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        First::on_repeat(p, data, repeat, io);
        Rest::on_repeat(p, data, repeat, io);
    }

    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        match First::before_learning(p, data, cast, io) {
            None => Rest::before_learning(p, data, cast, io),
            taken => taken,
        }
    }

    #[inline(always)]
    fn after_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        result: LearnResult,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
        First::after_learning(p, data, cast, result, io);
        Rest::after_learning(p, data, cast, result, io);
    }

    #[inline(always)]
    fn finds_routes(p: &mut Pipeline<F>, vlan: Vlan) -> bool {
        First::finds_routes(p, vlan) || Rest::finds_routes(p, vlan)
    }

    #[inline(always)]
    fn on_hit(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        route: FdbEntry,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::on_hit(p, data, route, io)?;
        Rest::on_hit(p, data, route, io)
    }

    #[inline(always)]
    fn on_miss(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        miss: Miss,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::on_miss(p, data, miss, io)?;
        Rest::on_miss(p, data, miss, io)
    }

    #[inline(always)]
    fn for_switch(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::for_switch(p, data, io)?;
        Rest::for_switch(p, data, io)
    }

    #[inline(always)]
    fn on_flood(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::on_flood(p, data, io)?;
        Rest::on_flood(p, data, io)
    }

    #[inline(always)]
    fn flood_ports(p: &mut Pipeline<F>, data: &Accepted<F::Buffer>, ports: PortSet) -> PortSet {
        let ports = First::flood_ports(p, data, ports);
        Rest::flood_ports(p, data, ports)
    }

    #[inline(always)]
    fn before_replicating(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        ports: &mut PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::before_replicating(p, data, ports, io)?;
        Rest::before_replicating(p, data, ports, io)
    }

    #[inline(always)]
    fn inject(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let frame = First::inject(p, port, frame, io)?;
        Rest::inject(p, port, frame, io)
    }

    #[inline(always)]
    fn originate(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        let frame = First::originate(p, port, frame, io)?;
        Rest::originate(p, port, frame, io)
    }

    #[inline(always)]
    fn egress(p: &mut Pipeline<F>, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) -> bool {
        Rest::egress(p, port, io) || First::egress(p, port, io)
    }

    #[inline(always)]
    fn transmit(
        p: &Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), Refusal>> {
        match First::transmit(p, port, frames, io) {
            None => Rest::transmit(p, port, frames, io),
            taken => taken,
        }
    }

    #[inline(always)]
    fn on_stranded(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        let data = First::on_stranded(p, data, io)?;
        Rest::on_stranded(p, data, io)
    }

    #[inline(always)]
    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        First::admits_whole(p, port, frame, io) && Rest::admits_whole(p, port, frame, io)
    }

    #[inline(always)]
    fn forward_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<bool> {
        First::forward_whole(p, port, frame, io).or_else(|| Rest::forward_whole(p, port, frame, io))
    }

    #[inline(always)]
    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        First::sends_whole(p, port) && Rest::sends_whole(p, port)
    }
}
