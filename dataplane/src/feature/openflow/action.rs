//! What flows and groups do to a frame.

use arrayvec::ArrayVec;
use strum::EnumCount;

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

impl Instructions {
    pub(super) fn actions(&self) -> impl Iterator<Item = &Action> {
        self.apply.iter().chain(&self.write)
    }
}

/// At most one action of each kind, in the order in which a set runs (OpenFlow 1.3, section 5.10).
#[derive(Default)]
pub(crate) struct ActionSet<'a>(ArrayVec<&'a Action, { Field::COUNT + 6 }>);

impl<'a> ActionSet<'a> {
    fn rank(action: &Action) -> u8 {
        match action {
            Action::PopVlan => 0,
            Action::PushVlan(_) => 1,
            Action::DecrementIpTtl => 2,
            Action::SetIpTtl(_) => 3,
            Action::SetField(field, _) => 4 + *field as u8,
            Action::Group(_) => u8::MAX - 1,
            Action::Output(_) => u8::MAX,
        }
    }

    pub fn clear(&mut self) {
        self.0.clear();
    }

    pub fn write(&mut self, actions: &'a [Action]) {
        for action in actions {
            match self
                .0
                .binary_search_by_key(&Self::rank(action), |held| Self::rank(held))
            {
                Ok(at) => self.0[at] = action,
                Err(at) => self.0.insert(at, action),
            }
        }
    }

    /// A group takes the place of an output.
    pub fn actions(&self) -> impl Iterator<Item = &'a Action> {
        let has_both = matches!(self.0[..], [.., Action::Group(_), Action::Output(_)]);
        self.0[..self.0.len() - usize::from(has_both)]
            .iter()
            .copied()
    }
}

impl Output {
    /// Whether both have the same port number.
    pub(super) fn is_port(self, other: Self) -> bool {
        self == other
            || matches!(
                (self, other),
                (Self::Controller { .. }, Self::Controller { .. })
            )
    }
}
