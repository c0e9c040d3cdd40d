//! The bodies of the ring's control frames. Numbers are big-endian, and later bytes are ignored.

use std::time::Duration;

use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::rpr::{Bridging, Choke, HEADER_LEN, Kind, MAX_CHOKES};
use swerve_dataplane::wire::bytes::Reader;

use super::Config;

const MAX_NAME_BYTES: usize = 64;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Keepalive {
    /// Different at each start, and never zero.
    pub session: u32,
    /// The session that the sender hears on this span, or zero.
    pub heard: u32,
    pub interval: Duration,
    /// On the ringlet that runs the other way, as the receiver counts hops. Nearest first.
    pub chokes: Vec<Choke>,
}

/// One end of a span that works both ways.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Edge {
    pub neighbour: MacAddress,
    pub waits_to_restore: bool,
}

/// What a station says of itself.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Announcement {
    pub session: u32,
    pub sequence: u32,
    pub bridging: Bridging,
    /// East, then west.
    pub edges: [Option<Edge>; 2],
    pub name: String,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) enum Message {
    Keepalive(Keepalive),
    Topology(Announcement),
    EchoRequest { number: u32 },
    EchoReply { number: u32 },
}

impl Message {
    pub fn kind(&self) -> Kind {
        match self {
            Self::Keepalive(_) => Kind::Keepalive,
            Self::Topology(_) => Kind::Topology,
            Self::EchoRequest { .. } => Kind::EchoRequest,
            Self::EchoReply { .. } => Kind::EchoReply,
        }
    }

    pub fn body(&self) -> Vec<u8> {
        let mut body = Vec::new();
        match self {
            Self::Keepalive(keepalive) => {
                let micros = keepalive.interval.as_micros() as u32;
                let numbers = [keepalive.session, keepalive.heard, micros];
                body.extend(numbers.map(u32::to_be_bytes).as_flattened());
                body.push(keepalive.chokes.len() as u8);
                for choke in &keepalive.chokes {
                    body.push(choke.hops);
                    body.extend(choke.kilobits.to_be_bytes());
                }
            }
            Self::Topology(station) => {
                let numbers = [station.session, station.sequence];
                body.extend(numbers.map(u32::to_be_bytes).as_flattened());
                body.push((station.bridging == Bridging::Enhanced).into());
                for edge in station.edges {
                    body.push(edge.map_or(0, |edge| 1 + u8::from(edge.waits_to_restore)));
                    body.extend(edge.map_or([0; 6], |edge| edge.neighbour.0));
                }
                let name = &station.name[..station.name.floor_char_boundary(MAX_NAME_BYTES)];
                body.push(name.len() as u8);
                body.extend(name.bytes());
            }
            Self::EchoRequest { number } | Self::EchoReply { number } => {
                body.extend(number.to_be_bytes());
            }
        }
        body
    }

    /// `None` if the frame is cut short or holds an impossible value.
    pub fn parse(kind: Kind, frame: &[u8]) -> Option<Self> {
        let body = &mut Reader::new(frame.get(HEADER_LEN..)?);
        match kind {
            Kind::Keepalive => keepalive(body).map(Self::Keepalive),
            Kind::Topology => announcement(body).map(Self::Topology),
            Kind::EchoRequest => body.u32().map(|number| Self::EchoRequest { number }),
            Kind::EchoReply => body.u32().map(|number| Self::EchoReply { number }),
            Kind::Data | Kind::Learning => None,
        }
    }
}

fn keepalive(body: &mut Reader) -> Option<Keepalive> {
    let (session, heard) = (body.u32()?, body.u32()?);
    let interval = Duration::from_micros(body.u32()?.into());
    let count = usize::from(body.u8()?).min(MAX_CHOKES);
    let chokes = (0..count).map(|_| {
        let (hops, kilobits) = (body.u8()?, body.u32()?);
        (kilobits > 0).then_some(Choke { hops, kilobits })
    });
    let chokes = chokes.collect::<Option<_>>()?;
    (session != 0 && Config::KEEPALIVE_RANGE.contains(&interval)).then_some(Keepalive {
        session,
        heard,
        interval,
        chokes,
    })
}

fn announcement(body: &mut Reader) -> Option<Announcement> {
    let (session, sequence) = (body.u32()?, body.u32()?);
    let bridging = [Bridging::Basic, Bridging::Enhanced][usize::from(body.u8()? & 1)];
    let mut edges = [None; 2];
    for edge in &mut edges {
        let (state, neighbour) = (body.u8()?, MacAddress(body.array()?));
        *edge = matches!(state, 1 | 2).then_some(Edge {
            neighbour,
            waits_to_restore: state == 2,
        });
    }
    let length = usize::from(body.u8()?).min(MAX_NAME_BYTES);
    Some(Announcement {
        session,
        sequence,
        bridging,
        edges,
        name: String::from_utf8_lossy(body.take(length)?).into_owned(),
    })
}
