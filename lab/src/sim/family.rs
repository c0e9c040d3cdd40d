//! The kinds of network that the simulator knows: each has random scenarios, and checks of its own.
//!
//! The checks on single frames and on counters hold for all of them.

use super::site::Site;
use super::{Conditions, Scenario};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
#[non_exhaustive]
pub enum Family {
    /// Meshes of any shape
    #[default]
    Mesh,
    /// G.8032 rings and sub-rings
    Erps,
    /// Packet rings of 3 to 255 stations
    Rpr,
    /// A mesh with a controller, both kinds of ring, and DHCP subscribers
    #[value(alias = "all")]
    Combined,
}

impl Family {
    /// The family whose checks apply to these switches.
    pub(super) fn of(sites: &[Site], conditions: &Conditions) -> Self {
        if conditions.roll_call.is_some() {
            return Self::Combined;
        }
        if sites.iter().any(|site| !site.config.erps.is_empty()) {
            return Self::Erps;
        }
        if sites.iter().any(|site| !site.config.rpr.is_empty()) {
            return Self::Rpr;
        }
        Self::Mesh
    }

    pub fn scenario(self, seed: u64) -> Scenario {
        match self {
            Self::Mesh => Scenario::random(seed),
            Self::Erps => Scenario::erps(seed),
            Self::Rpr => Scenario::random_packet_ring(seed),
            Self::Combined => Scenario::combined(seed),
        }
    }

    /// What `swerve sim` must be told to choose it.
    pub(super) fn option(self) -> &'static str {
        match self {
            Self::Mesh => "",
            Self::Erps => "--family erps ",
            Self::Rpr => "--family rpr ",
            Self::Combined => "--family combined ",
        }
    }
}
