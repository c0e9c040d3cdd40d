//! The states of a port, as operators see them.

use serde::Serialize;
use strum::IntoStaticStr;
use swerve_dataplane::PortMode;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, IntoStaticStr)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
pub enum LinkState {
    /// No carrier.
    Down,
    /// Has just come up.
    Listening,
    Edge,
    /// An edge port, blocked because another one serves the same plain switch.
    Standby,
    /// Blocked: a neighbour is expected, and the link does not work both ways.
    Silent,
    /// Blocked: a neighbour is heard, and has yet to hear us, or this switch has only just started.
    Greeting,
    /// The neighbour hears us, and has yet to open its port.
    Joining,
    Core,
    /// The port belongs to a ring, and not to the mesh.
    Ring,
}

impl LinkState {
    pub fn mode(self) -> PortMode {
        match self {
            Self::Down => PortMode::Down,
            Self::Listening | Self::Standby | Self::Silent | Self::Greeting => PortMode::Blocked,
            Self::Edge => PortMode::Edge,
            Self::Joining => PortMode::Joining,
            Self::Core => PortMode::Core,
            Self::Ring => PortMode::Ring,
        }
    }

    pub(super) fn may_serve_hosts(self) -> bool {
        matches!(self, Self::Listening | Self::Edge | Self::Standby)
    }
}
