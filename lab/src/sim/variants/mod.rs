//! Scenarios of special kinds, which now and then take the place of a family's usual ones.

mod clocks;
mod edges;
mod misfits;
mod plain;
#[cfg(test)]
mod tests;

use strum::{EnumIter, IntoEnumIterator};

use super::random::Maker;
use super::{Family, Scenario};

/// The variants that show a fault of today's switch. They run only with `--variant`. Whoever mends
/// the fault takes its variant off this list.
pub const KNOWN_FAULTS: [Variant; 2] = [Variant::CutBeforeCrowd, Variant::RingQueues];

#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumIter, clap::ValueEnum)]
pub enum Variant {
    /// Hosts behind plain learning switches
    PlainSwitches,
    /// Behind a loop of them that runs a spanning tree
    SpanningTree,
    /// Behind one that is attached twice
    DualHomed,
    /// Thousands of hosts
    Crowd,
    /// A link flaps until its ports' generations wrap
    Flaps,
    /// Outlasts the source locks' clock, or the default ageing time
    Minutes,
    /// Outlasts the clocks of the table and of the flood cache
    Days,
    /// Outlasts the clock of a packet ring's clients
    PacketRingDay,
    /// Two hosts have one address
    SharedAddress,
    /// Plain switches form a loop behind one port, or one reflects floods
    LoopBehindEdge,
    /// A plain switch loses the link that it used, and gets it back
    DualHomedFailover,
    /// A spanning tree moves its hosts to another Swerve
    SpanningTreeFailover,
    /// A link's ends have different native VLANs
    NativeVlanMismatch,
    /// A link's ends have different MTUs
    MtuMismatch,
    /// A cut in front of thousands of hosts, with a storm limit
    CutBeforeCrowd,
    /// A G.8032 ring whose ports have several receive queues
    RingQueues,
    /// Two trunks to a plain switch share only some VLANs
    DualHomedTrunks,
    /// Swerves with no cable between them join the same plain switches
    PlainLoop,
    /// More floods than a switch remembers
    FullCache,
}

impl Family {
    pub fn scenario(self, seed: u64) -> Scenario {
        match (Variant::of(self, seed), self) {
            (Some(variant), _) => variant.scenario(seed),
            (None, Self::Mesh) => Scenario::random(seed),
            (None, Self::Erps) => Scenario::erps(seed),
            (None, Self::Rpr) => Scenario::random_packet_ring(seed),
            (None, Self::Combined) => Scenario::combined(seed),
        }
    }
}

impl Variant {
    /// Its family, and one in how many of that family's seeds it takes. Costly ones are rare.
    fn share(self) -> (Family, u64) {
        match self {
            Self::PlainSwitches => (Family::Mesh, 23),
            Self::SpanningTree => (Family::Mesh, 53),
            Self::DualHomed => (Family::Mesh, 101),
            Self::Crowd | Self::CutBeforeCrowd => (Family::Mesh, 2003),
            Self::Flaps | Self::FullCache => (Family::Mesh, 401),
            Self::Minutes => (Family::Mesh, 307),
            Self::Days => (Family::Mesh, 10_007),
            Self::PacketRingDay => (Family::Rpr, 61),
            Self::RingQueues => (Family::Erps, 5),
            _ => (Family::Mesh, 103),
        }
    }

    /// The one that takes this seed of the family, if any does.
    fn of(family: Family, seed: u64) -> Option<Self> {
        let mut candidates = Self::iter().rev().filter(|it| !KNOWN_FAULTS.contains(it));
        candidates.find(|variant| {
            let (its_family, every) = variant.share();
            its_family == family && seed % every == every - 1 - *variant as u64 % every
        })
    }

    pub fn scenario(self, seed: u64) -> Scenario {
        let mut maker = Maker::new(seed);
        let topology = match self {
            Self::PlainSwitches => maker.plain_switches(),
            Self::SpanningTree => maker.spanning_tree(),
            Self::DualHomed => maker.dual_homed(),
            Self::DualHomedFailover => maker.dual_homed_failover(),
            Self::DualHomedTrunks => maker.dual_homed_trunks(),
            Self::PlainLoop => maker.plain_loop(),
            Self::SpanningTreeFailover => maker.spanning_tree_failover(),
            Self::LoopBehindEdge => maker.loop_behind_edge(),
            Self::Crowd => maker.crowd(),
            Self::CutBeforeCrowd => maker.cut_before_crowd(),
            Self::Flaps => maker.flaps(),
            Self::Minutes => maker.minutes(),
            Self::Days => maker.days(),
            Self::PacketRingDay => maker.packet_ring_day(),
            Self::FullCache => maker.full_cache(),
            Self::SharedAddress => maker.shared_address(),
            Self::NativeVlanMismatch => maker.native_vlan_mismatch(),
            Self::MtuMismatch => maker.mtu_mismatch(),
            Self::RingQueues => maker.ring_queues(),
        };
        maker.finish(topology)
    }
}
