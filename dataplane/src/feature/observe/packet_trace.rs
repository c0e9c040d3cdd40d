//! What became of one traced frame. It is read off the table and the counters, so it cannot
//! disagree with what the pipeline did.

use arrayvec::ArrayVec;
use strum::{EnumString, IntoEnumIterator, IntoStaticStr};

use crate::counters::{Counter, DropReason, Event, PortCounters};
use crate::{Entry, Host, MAX_PORTS, PortId, PortMode};

/// Enough for a flood that is both sent and dropped on every port.
const MAX_EFFECTS: usize = 2 * MAX_PORTS + 16;

#[derive(Clone, Debug)]
pub struct PacketTrace {
    /// Of the port that received the frame.
    pub mode: PortMode,
    /// The last that the frame reached.
    pub stage: Stage,
    /// `None` unless the bridge admitted the frame as data.
    pub lookup: Option<Lookup>,
    /// The counters that moved, and by how much.
    pub effects: ArrayVec<(PortId, Effect, u32), MAX_EFFECTS>,
}

/// In the order in which a frame meets them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, EnumString, IntoStaticStr)]
#[strum(serialize_all = "kebab-case")]
pub enum Stage {
    Port,
    Ring,
    Access,
    Flows,
    Bridge,
}

/// The table's entries for a frame's addresses, just before the bridge took it.
#[derive(Clone, Copy, Debug)]
pub struct Lookup {
    pub source: (Host, Option<Entry>),
    pub destination: (Host, Option<Entry>),
    /// Unicast that another switch of the mesh floods.
    pub is_marked: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Counted(Event),
    Sent,
    Dropped(DropReason),
}

impl Effect {
    pub(crate) fn all() -> impl Iterator<Item = Self> {
        (Event::iter().map(Self::Counted))
            .chain([Self::Sent])
            .chain(DropReason::iter().map(Self::Dropped))
    }

    pub(crate) fn counter(self, port: &PortCounters) -> &Counter {
        match self {
            Self::Counted(event) => port.event(event),
            Self::Sent => &port.tx_frames,
            Self::Dropped(reason) => port.dropped(reason),
        }
    }
}
