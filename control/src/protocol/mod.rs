//! What a protocol is to its switch. It does no I/O and reads no clock: it takes events and the
//! time, and gives actions and its next deadline.

mod deadlines;
mod names;

use std::any::Any;
use std::sync::Arc;

use swerve_dataplane::{Bridge, Host, PortId, PortSet, Report, Settings, Time};

pub(crate) use deadlines::Deadlines;
pub(crate) use names::PortNames;

pub(crate) trait Protocol: Any + Send + Sync {
    /// Whether a control frame is this protocol's. The first in the list that wants it gets it.
    fn wants(&self, _port: PortId, _frame: &[u8]) -> bool {
        false
    }

    fn handle(&mut self, now: Time, event: Event);

    /// Drained after each event.
    fn poll(&mut self) -> Option<Action> {
        None
    }

    /// Asked in every turn of the control core, so it must not pass over the ports.
    fn next_deadline(&self) -> Option<Time> {
        None
    }
}

/// What every protocol starts with, beside its own settings.
pub(crate) struct Start<'a> {
    pub bridge: &'a Arc<Bridge>,
    pub switch_name: &'a str,
    pub port_names: &'a PortNames,
    /// Different at each start.
    pub seed: u64,
    pub now: Time,
}

/// All but a frame go to every protocol.
#[derive(Clone, Copy)]
pub(crate) enum Event<'a> {
    /// A control frame that the protocol wants.
    Frame(PortId, &'a [u8]),
    /// A host's frame, which a worker has taken out of the bridge's way.
    Diverted(PortId, &'a [u8]),
    /// Whether the port can be used, changed or not. A shut port cannot.
    Link(PortId, bool),
    /// A worker has found the link dead, perhaps some time ago. The port's mode reads `Down` until
    /// its protocol sets it again. A `Link` follows, even if that has not changed.
    LinkFault(PortId),
    /// In megabits a second, if it is known.
    Speed(PortId, Option<u32>),
    /// The bridge's settings have a new MTU for the port.
    Mtu(PortId),
    Report(Report),
    /// Some protocol's deadline may have come.
    Timeout,
    /// The bridge still has the old settings, and the ports their old names.
    Changing(&'a Transition<'a>),
    Changed(&'a Transition<'a>),
}

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Action {
    /// It is dropped if the port is shut.
    Transmit(PortId, Vec<u8>),
    /// It leaves even by a port that has just been shut or removed.
    Farewell(PortId, Vec<u8>),
    /// A frame to be bridged as if the port had received it.
    Inject(PortId, Vec<u8>),
    WakeWorkers,
}

/// One change to a running switch.
pub(crate) struct Transition<'a> {
    /// Both have the same number of slots.
    pub old: &'a Settings,
    pub new: &'a Settings,
    /// Slots that become occupied, that become vacant, and whose port only changes its name.
    pub added: PortSet,
    pub removed: PortSet,
    pub renamed: PortSet,
    /// Static entries that go (`None`), and those that come.
    pub statics: &'a [(Host, Option<PortId>)],
    /// The new settings of the protocols that can take any while they run, each of its own type.
    pub setups: &'a [&'a dyn Any],
}

impl Transition<'_> {
    pub fn setup<T: Any>(&self) -> Option<&T> {
        self.setups.iter().find_map(|setup| setup.downcast_ref())
    }

    pub fn slots(&self) -> impl Iterator<Item = PortId> + use<> {
        PortId::all(self.new.ports.len())
    }
}

#[cfg(test)]
impl<'a> Transition<'a> {
    /// In which no port comes, goes or is renamed.
    pub fn between(old: &'a Settings, new: &'a Settings) -> Self {
        Self {
            old,
            new,
            added: PortSet::EMPTY,
            removed: PortSet::EMPTY,
            renamed: PortSet::EMPTY,
            statics: &[],
            setups: &[],
        }
    }
}
