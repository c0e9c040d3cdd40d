//! Reads the bodies of control frames. `None` stands for one that is cut short or makes no sense.

use std::time::Duration;

use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::{Host, MacAddress, Vlan};

use super::{Challenge, Hello, HostReport, Kind, LinkEnd, MAX_NAME, Path, Segment, Step, Trailer};
use crate::mesh::Config;
use crate::mesh::clock::Stamp;

fn station(body: &mut Reader) -> Option<MacAddress> {
    body.array()
        .map(MacAddress)
        .filter(|address| address.is_station())
}

fn stamp(body: &mut Reader) -> Option<Stamp> {
    Some(Stamp {
        time: body.u64()?,
        origin: station(body)?,
    })
}

pub fn end(body: &mut Reader) -> Option<LinkEnd> {
    let (switch, port) = (station(body)?, body.u16()?);
    let session = body.u32()?;
    (session != 0).then_some(LinkEnd {
        switch,
        port,
        session,
    })
}

fn name(body: &mut Reader) -> Option<String> {
    let len = body.u8().map(usize::from).filter(|len| *len <= MAX_NAME)?;
    String::from_utf8(body.take(len)?.to_vec()).ok()
}

pub fn hello(body: &mut Reader, [ready, edge_only]: [bool; 2], has_trailer: bool) -> Option<Hello> {
    let (sender, echo) = (end(body)?, body.u32()?);
    let interval = Duration::from_micros(body.u32()?.into());
    let (shortest, longest) = Config::HELLO_RANGE.into_inner();
    let clock = body.u64()?;
    let (switch_name, port_name) = (name(body)?, name(body)?);
    let hello = Hello {
        sender,
        echo,
        ready,
        edge_only,
        interval: interval.clamp(shortest, longest),
        clock,
        switch_name,
        port_name,
        trailer: match has_trailer {
            true => Some(Trailer::read(body)?),
            false => None,
        },
    };
    (!interval.is_zero()).then_some(hello)
}

pub fn host(body: &mut Reader) -> Option<Host> {
    Some(Host::new(Vlan::new(body.u16()?)?, station(body)?))
}

pub fn hosts(body: &mut Reader, [afresh, gone]: [bool; 2]) -> Option<HostReport> {
    let count = (body.u16()).filter(|count| usize::from(*count) <= HostReport::MAX_HOSTS)?;
    let hosts = (0..count).map(|_| host(body)).collect::<Option<_>>()?;
    Some(HostReport {
        afresh,
        gone,
        hosts,
    })
}

pub fn segment(body: &mut Reader, [follows_probes, _]: [bool; 2]) -> Option<Segment> {
    let (stamp, from, to) = (stamp(body)?, end(body)?, end(body)?);
    (from != to).then_some(Segment {
        stamp,
        from,
        to,
        follows_probes,
    })
}

pub fn challenge(body: &mut Reader) -> Option<Challenge> {
    let (index, nonce) = (body.u64()?, body.u64()?);
    Some(Challenge::Request { index, nonce })
}

pub fn response(body: &mut Reader) -> Option<Challenge> {
    body.u64().map(|nonce| Challenge::Response { nonce })
}

pub fn path(body: &mut Reader, kind: Kind, [first, second]: [bool; 2]) -> Option<Path> {
    let (stamp, host, other) = (stamp(body)?, host(body)?, MacAddress(body.array()?));
    let step = match kind {
        _ if other.is_group() => return None,
        Kind::PathFail => Step::Fail {
            source: other,
            proxy: first,
        },
        Kind::PathRequest if other.is_station() => Step::Seek {
            wanted: other,
            proxy: first,
            vouched: second,
        },
        Kind::PathRequest => second.then_some(Step::Request)?,
        Kind::PathReply => Step::Reply,
        Kind::PathCheck => Step::Check { routed: first },
        Kind::PathWithdraw => Step::Withdraw { moved: first },
        Kind::HostNotice => Step::Notice,
        Kind::LoopProbe => Step::Probe { flood: first },
        Kind::PathRecovery => Step::Recovery,
        Kind::RepairRequest => Step::Ask { source: other },
        Kind::RepairDecline => Step::Decline,
        _ => return None,
    };
    Some(Path { host, stamp, step })
}
