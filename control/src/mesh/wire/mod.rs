//! The mesh's control frames as bytes. `docs/mesh.md` has the layout.

mod plain;
mod reader;
mod trailer;
mod writer;

use std::time::Duration;

use serde::Serialize;
use strum::{EnumCount, EnumIter, FromRepr, IntoStaticStr};
use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::wire::ethernet::Header;
use swerve_dataplane::{Host, MacAddress, Settings};

use super::auth::SEAL_LEN;
use super::clock::Stamp;
pub use plain::{Beacon, Claim, HostList, Notice, Plain, Shift, Subject};
pub use trailer::{PortVlans, Trailer};

pub const VERSION: u8 = 1;
/// The most bytes of a name in a hello.
const MAX_NAME: usize = 64;
/// With the longest names, a seal, and a trailer that has no VLANs.
pub const MAX_BARE_HELLO: usize = 55 + 2 * MAX_NAME + SEAL_LEN;
/// A hello's third flag.
const HAS_TRAILER: u8 = 4;

/// The first two bytes after the EtherType.
#[derive(
    Clone,
    Copy,
    Debug,
    PartialEq,
    Eq,
    PartialOrd,
    Ord,
    Serialize,
    EnumCount,
    EnumIter,
    FromRepr,
    IntoStaticStr,
)]
#[serde(rename_all = "kebab-case")]
#[strum(serialize_all = "kebab-case")]
#[repr(u16)]
pub enum Kind {
    PathRecovery = 1,
    Hello = 2,
    PathFail = 3,
    PathRequest = 4,
    PathReply = 5,
    PathCheck = 6,
    PathWithdraw = 7,
    HostNotice = 8,
    LoopProbe = 9,
    Segment = 10,
    RepairRequest = 11,
    RepairDecline = 12,
    HostReport = 13,
    Beacon = 15,
    StandbyProbe = 16,
    PortChange = 17,
    HostList = 18,
    Teaching = 19,
    Challenge = 20,
    ChallengeResponse = 21,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Message {
    Hello(Hello),
    Path(Path),
    Segment(Segment),
    Hosts(HostReport),
    Challenge(Challenge),
    Plain(Plain),
}

/// Shows that a port which seals its frames is on this link now.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Challenge {
    /// To the port whose seals have this index.
    Request {
        index: u64,
        nonce: u64,
    },
    Response {
        nonce: u64,
    },
}

/// One port of one switch, since it last lost a neighbour.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct LinkEnd {
    pub switch: MacAddress,
    pub port: u16,
    pub session: u32,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Hello {
    pub sender: LinkEnd,
    /// The session of the neighbour that the sender hears, or 0.
    pub echo: u32,
    /// The sender takes data frames on this link.
    pub ready: bool,
    /// The sender's port can never become a core port.
    pub edge_only: bool,
    pub interval: Duration,
    pub clock: u64,
    pub switch_name: String,
    pub port_name: String,
    /// Only a neighbour gets one. A switch that sends one reads them too.
    pub trailer: Option<Trailer>,
}

/// A message about the way to one host.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Path {
    pub host: Host,
    /// Numbers a flood, and orders the offers of a route.
    pub stamp: Stamp,
    pub step: Step,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    /// Path Fail: who has the host? Frames from `source` are waiting.
    Fail { source: MacAddress, proxy: bool },
    /// Path Request in the host's name, asking for `wanted`. `vouched` makes it an offer too.
    Seek {
        wanted: MacAddress,
        proxy: bool,
        vouched: bool,
    },
    /// Path Request in the host's name: an offer of a route, to everybody.
    Request,
    /// An offer of a route, to a neighbour that has asked.
    Reply,
    /// Do you still reach the host? `routed`: the sender's route leads through you.
    Check { routed: bool },
    /// The sender does not reach the host. `moved`: nor does anybody who routes through it.
    Withdraw { moved: bool },
    /// The host is now on the stamp's switch.
    Notice,
    /// Follows the host's route, or its floods' locks, to see whether they go round.
    Probe { flood: bool },
    /// As `Request`, prompted by a controller. From a controller, it is that prompt.
    Recovery,
    /// Repair Request, to a controller. Its answer keeps the stamp.
    Ask { source: MacAddress },
    /// The controller cannot help the stamp's switch, or the switch that it prompted cannot.
    Decline,
}

/// Tells a controller of hosts on the sender's edge ports.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HostReport {
    /// Earlier reports no longer hold.
    pub afresh: bool,
    pub gone: bool,
    pub hosts: Vec<Host>,
}

impl HostReport {
    /// So that a report fits an ordinary frame.
    pub const MAX_HOSTS: usize = 128;
}

/// Two ports that hear each other through a plain switch, of which only one may forward.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Segment {
    pub stamp: Stamp,
    pub from: LinkEnd,
    pub to: LinkEnd,
    /// Every switch on its way passes on probes too. An earlier release clears the flag.
    pub follows_probes: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WireError {
    Malformed,
    UnknownVersion,
    UnknownKind,
    /// A Path Recovery with none of our fields.
    Bare,
}

impl Message {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Hello(_) => Kind::Hello,
            Self::Segment(_) => Kind::Segment,
            Self::Hosts(_) => Kind::HostReport,
            Self::Plain(plain) => plain.fields().0,
            Self::Challenge(Challenge::Request { .. }) => Kind::Challenge,
            Self::Challenge(Challenge::Response { .. }) => Kind::ChallengeResponse,
            Self::Path(path) => path.step.fields().0,
        }
    }

    /// Reads what follows the EtherType. Trailing bytes and unknown flags are for later releases.
    pub fn parse(payload: &[u8]) -> Result<Self, WireError> {
        if matches!(payload, [0, 1] | [0, 1, 0, ..]) {
            return Err(WireError::Bare);
        }
        let body = &mut Reader::new(payload);
        let [kind_high, kind_low, version, flags] = body.array().ok_or(WireError::Malformed)?;
        if version != VERSION {
            return Err(WireError::UnknownVersion);
        }
        let kind = Kind::from_repr(u16::from_be_bytes([kind_high, kind_low]));
        let has_trailer = flags & HAS_TRAILER != 0;
        let flags = [flags & 1 != 0, flags & 2 != 0];
        let message = match kind.ok_or(WireError::UnknownKind)? {
            Kind::Hello => reader::hello(body, flags, has_trailer).map(Self::Hello),
            Kind::Segment => reader::segment(body, flags).map(Self::Segment),
            Kind::HostReport => reader::hosts(body, flags).map(Self::Hosts),
            Kind::Challenge => reader::challenge(body).map(Self::Challenge),
            Kind::ChallengeResponse => reader::response(body).map(Self::Challenge),
            kind @ (Kind::Beacon
            | Kind::StandbyProbe
            | Kind::PortChange
            | Kind::HostList
            | Kind::Teaching) => Plain::read(body, kind, flags).map(Self::Plain),
            kind => reader::path(body, kind, flags).map(Self::Path),
        };
        message.ok_or(WireError::Malformed)
    }
}

impl Step {
    pub fn offer_to_all(is_recovery: bool) -> Self {
        if is_recovery {
            Self::Recovery
        } else {
            Self::Request
        }
    }

    /// The kind, the two flags and the second address.
    fn fields(self) -> (Kind, [bool; 2], MacAddress) {
        let nobody = MacAddress::default();
        match self {
            Self::Fail { source, proxy } => (Kind::PathFail, [proxy, false], source),
            Self::Seek {
                wanted,
                proxy,
                vouched,
            } => (Kind::PathRequest, [proxy, vouched], wanted),
            Self::Request => (Kind::PathRequest, [false, true], nobody),
            Self::Reply => (Kind::PathReply, [false; 2], nobody),
            Self::Check { routed } => (Kind::PathCheck, [routed, false], nobody),
            Self::Withdraw { moved } => (Kind::PathWithdraw, [moved, false], nobody),
            Self::Notice => (Kind::HostNotice, [false; 2], nobody),
            Self::Probe { flood } => (Kind::LoopProbe, [flood, false], nobody),
            Self::Recovery => (Kind::PathRecovery, [false; 2], nobody),
            Self::Ask { source } => (Kind::RepairRequest, [false; 2], source),
            Self::Decline => (Kind::RepairDecline, [false; 2], nobody),
        }
    }
}

/// Whether a frame from a controller is for the mesh itself, and not to be forwarded.
pub fn is_control_frame(settings: &Settings, frame: &[u8]) -> bool {
    Header::parse(frame).is_some_and(|header| {
        header.destination == settings.mesh.group && header.ether_type == settings.mesh.ether_type
    })
}

/// The kind of the control frame whose payload this is, and the host that it asks for or offers.
pub fn subject_of(payload: &[u8]) -> Option<(Kind, Option<Host>)> {
    let message = Message::parse(payload).ok()?;
    let host = match message {
        Message::Path(Path {
            host,
            step: Step::Seek { wanted, .. },
            ..
        }) => Some(Host::new(host.vlan(), wanted)),
        Message::Path(path) => Some(path.host),
        _ => None,
    };
    Some((message.kind(), host))
}
