//! What flows and groups do to a frame.

use super::Field;
use crate::PortId;

/// Where a frame came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ingress {
    Port(PortId),
    Controller,
}

impl Ingress {
    /// The value of [`Field::InPort`]: ports count from 1.
    #[inline]
    pub fn number(self) -> u32 {
        match self {
            Self::Port(port) => port.index() as u32 + 1,
            Self::Controller => 0xffff_fffd,
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Output {
    /// Unless the frame came by it.
    Port(PortId),
    InPort,
    /// The first table. Only for a Packet-Out.
    Table,
    /// The bridge, as if there were no flows.
    Normal,
    /// Every other forwarding port of the frame's VLAN.
    Flood,
    /// Every other forwarding port.
    All,
    /// Nothing is buffered, so the whole frame goes, whatever `max_len` says.
    Controller {
        max_len: u16,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Action {
    Output(Output),
    Group(u32),
    /// With this EtherType: 0x8100 or 0x88a8.
    PushVlan(u16),
    PopVlan,
    SetField(Field, u128),
    SetIpTtl(u8),
    DecrementIpTtl,
}

/// A flow's instructions, in the order in which they run. With none, the flow ends the search.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Instructions {
    pub apply: Vec<Action>,
    /// Empties the action set.
    pub clear: bool,
    /// Joins the action set, which runs after the last table.
    pub write: Vec<Action>,
    /// Value and mask.
    pub metadata: Option<(u64, u64)>,
    pub goto: Option<u8>,
}

/// Numbered as on the wire.
#[derive(Clone, Copy, Debug, PartialEq, Eq, strum::FromRepr)]
#[repr(u8)]
pub enum GroupKind {
    /// Every bucket gets a copy.
    All,
    /// One live bucket, by weight and a hash of the frame's addresses and ports.
    Select,
    /// Its only bucket.
    Indirect,
    /// The first live bucket.
    FastFailover,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Bucket {
    pub weight: u16,
    pub watch_port: Option<PortId>,
    pub watch_group: Option<u32>,
    pub actions: Vec<Action>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Group {
    pub kind: GroupKind,
    pub buckets: Vec<Bucket>,
}
