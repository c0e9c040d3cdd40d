//! Where features plug into the pipeline.
//!
//! Hooks are dispatched statically, so one that a feature leaves alone costs nothing, and one of a
//! feature that is off costs a test. Only `inspect`, `receive`, `before_bridging`, `egress` and
//! `transmit` are on the fast path, once for each burst. A hook that is given a frame gives it back
//! unless it has dealt with it, and then it has counted it.
//!
//! Where a group's frames go is remembered until the view is renewed. So for those, `take_control`,
//! `on_flood`, `flood_ports` and `before_replicating` may go only by the port, the VLAN, the group
//! and the EtherType, unless the feature sets the policy's `sees_all_data`.
//!
//! A super-frame that stays whole meets only the hooks that are named for it. So a feature with a
//! hook on the fast path must say there when it needs wire frames.

use std::time::Duration;

use super::Pipeline;
use super::accepted::Accepted;
use crate::bridge::io::{Io, Refusal};
use crate::bridge::learning::{Cast, LearnResult};
use crate::counters::DropReason;
use crate::fdb::FdbEntry;
use crate::wire::ethernet::Header;
use crate::{Buffer, Burst, PortId, PortSet, SuperFrame, Time, Vlan};

/// The state of all features in one worker.
pub(crate) trait Features: Sized {
    type Buffer: Buffer;
    /// All of them, chained as `(First, (Second, ()))`.
    type Hooks: Hooks<Self>;
}

/// How a feature finds its own state, and no other's, in `Pipeline::features`.
pub(crate) trait Has<T> {
    fn get(&self) -> &T;
    fn get_mut(&mut self) -> &mut T;
}

#[derive(Clone, Copy)]
pub(crate) enum Miss {
    /// The destination's route leads back by the frame's own port.
    SamePort(FdbEntry),
    /// The destination has no route.
    NoRoute {
        /// One that was a route.
        entry: Option<FdbEntry>,
        /// The frame is known to have come by its source's route, which saves looking that up.
        is_from_source: bool,
    },
}

/// A flood whose bytes have passed within the guard time.
#[derive(Clone, Copy)]
pub(crate) struct Repeat {
    /// They came by another port.
    pub is_copy: bool,
    /// Since they last passed.
    pub age: Duration,
}

#[allow(unused_variables, reason = "the defaults do nothing")]
pub(crate) trait Hooks<F: Features> {
    /// The view is being renewed: copy settings and shared state, and add to the view's `policy`.
    /// It comes after the ports' epochs have been read.
    #[inline(always)]
    fn renew(p: &mut Pipeline<F>) {}

    /// Once in each round of the worker. Says when it must be called again.
    #[inline(always)]
    fn tick(p: &mut Pipeline<F>, io: &mut impl Io<Buffer = F::Buffer>) -> Option<Time> {
        None
    }

    /// A burst as it came off the wire, even by a shut port.
    #[inline(always)]
    fn inspect(
        p: &mut Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
    }

    /// A received burst. The feature may change its frames and the port that they count as coming
    /// by, and takes out those that it drops, punts or sends itself. The rest go on in order.
    #[inline(always)]
    fn receive(
        p: &mut Pipeline<F>,
        port: &mut PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
    }

    /// What all features have left of a burst.
    #[inline(always)]
    fn before_bridging(p: &mut Pipeline<F>, port: PortId, frames: &Burst<F::Buffer>) {}

    /// A frame on the slow path, before any check. The feature takes its protocol's own.
    #[inline(always)]
    fn take_control(
        p: &mut Pipeline<F>,
        port: PortId,
        header: &Header,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        Some(frame)
    }

    /// Whether the frame is one that switches send each other on any port, and so never data.
    #[inline(always)]
    fn is_link_control(p: &Pipeline<F>, header: &Header) -> bool {
        false
    }

    /// Whether data of `vlan` may neither enter nor leave by one of the policy's `gated` ports.
    #[inline(always)]
    fn blocks(p: &Pipeline<F>, port: PortId, vlan: Vlan) -> bool {
        false
    }

    /// An edge or ring port brings a flood that is not new, whatever the guard will make of it.
    #[inline(always)]
    fn on_repeat(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        repeat: Repeat,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
    }

    /// The verdict on the frame's source, in place of the bridge's learning.
    #[inline(always)]
    fn before_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), DropReason>> {
        None
    }

    /// The frame has changed its source's route, or shown a way to it.
    #[inline(always)]
    fn after_learning(
        p: &mut Pipeline<F>,
        data: &Accepted<F::Buffer>,
        cast: Cast,
        result: LearnResult,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) {
    }

    /// Whether unknown unicast in `vlan` goes to [`Self::on_miss`], rather than being flooded.
    #[inline(always)]
    fn finds_routes(p: &mut Pipeline<F>, vlan: Vlan) -> bool {
        false
    }

    /// Unicast on the slow path that is about to follow `route`.
    #[inline(always)]
    fn on_hit(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        route: FdbEntry,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// Unicast with no route, or whose route is the port that it came by.
    #[inline(always)]
    fn on_miss(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        miss: Miss,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// Unicast for the switch's own address.
    #[inline(always)]
    fn for_switch(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// A received flood that has passed the source lock and storm control.
    #[inline(always)]
    fn on_flood(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// Narrows the ports that a flood goes to, from those of its VLAN.
    #[inline(always)]
    fn flood_ports(p: &mut Pipeline<F>, data: &Accepted<F::Buffer>, ports: PortSet) -> PortSet {
        ports
    }

    /// Any frame that is about to be copied to `ports`, whoever chose them.
    #[inline(always)]
    fn before_replicating(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        ports: &mut PortSet,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// A frame of the control core's that is to be bridged as if `port` had received it.
    #[inline(always)]
    fn inject(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        Some(frame)
    }

    /// A frame of the control core's that is to leave by `port`.
    #[inline(always)]
    fn originate(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: F::Buffer,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<F::Buffer> {
        Some(frame)
    }

    /// A port's gathered burst is due. True if the feature has taken it, by `take_gathered`.
    #[inline(always)]
    fn egress(p: &mut Pipeline<F>, port: PortId, io: &mut impl Io<Buffer = F::Buffer>) -> bool {
        false
    }

    /// The outcome, if the feature calls [`Io::transmit`] itself.
    #[inline(always)]
    fn transmit(
        p: &Pipeline<F>,
        port: PortId,
        frames: &mut Burst<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Result<(), Refusal>> {
        None
    }

    /// Unicast that the `inter_switch` port `data.ingress` has refused, as its link has just died.
    #[inline(always)]
    fn on_stranded(
        p: &mut Pipeline<F>,
        data: Accepted<F::Buffer>,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<Accepted<F::Buffer>> {
        Some(data)
    }

    /// Whether `inspect` and `receive` can do without the segments of this unicast super-frame.
    #[inline(always)]
    fn admits_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> bool {
        true
    }

    /// Whether the super-frame has been sent, if the feature decides its way in place of the bridge.
    #[inline(always)]
    fn forward_whole(
        p: &mut Pipeline<F>,
        port: PortId,
        frame: SuperFrame,
        io: &mut impl Io<Buffer = F::Buffer>,
    ) -> Option<bool> {
        None
    }

    /// Whether `egress` and `transmit` can do without the segments of what leaves by `port`.
    #[inline(always)]
    fn sends_whole(p: &Pipeline<F>, port: PortId) -> bool {
        true
    }
}
