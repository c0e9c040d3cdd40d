//! What a ring instance is told at the start, beyond the workers' share of its settings.

use std::time::Duration;

use serde::{Deserialize, Serialize};

#[derive(
    Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, strum::VariantNames,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum Role {
    /// Blocks the ring protection link (RPL) while the ring is whole.
    Owner,
    /// Blocks the RPL's other end.
    #[serde(alias = "neighbor")]
    Neighbour,
    #[default]
    Node,
}

/// What the state machine goes by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Rules {
    pub(crate) role: Role,
    /// The ring port on the RPL or, at other nodes, the one that starts blocked.
    pub(crate) rpl: usize,
    pub(crate) revertive: bool,
    pub(crate) guard: Duration,
    pub(crate) wait_to_restore: Duration,
}

/// One for each of [`swerve_dataplane::Settings::erps`], in order.
#[derive(Clone, Debug)]
pub struct Setup {
    pub(crate) ring_id: u8,
    pub(crate) version: u8,
    pub(crate) rules: Rules,
    pub(crate) hold_off: Duration,
    pub(crate) flood_hold: Duration,
    pub(crate) is_sub_ring: bool,
    /// The instances to which a sub-ring that ends here passes on its flushes.
    pub(crate) majors: Vec<usize>,
    /// None, or one for each port.
    pub(crate) endpoints: Vec<EndpointSetup>,
}

/// One port's end of a continuity check.
#[derive(Clone, Debug)]
pub struct EndpointSetup {
    /// Counts from 1 in [`super::continuity::CCM_INTERVALS`].
    pub(crate) interval_code: u8,
    pub(crate) level: u8,
    /// The name of the link's maintenance domain, if it has one.
    pub(crate) domain: Option<String>,
    pub(crate) association: String,
    /// Without one, it is made from the switch's address.
    pub(crate) id: Option<u16>,
    /// Without one, any other node will do.
    pub(crate) peer: Option<u16>,
}
