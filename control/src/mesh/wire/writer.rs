//! Writes the payloads of control frames.

use swerve_dataplane::Host;

use super::{Challenge, HAS_TRAILER, LinkEnd, MAX_NAME, Message, VERSION};
use crate::mesh::clock::Stamp;

impl Message {
    pub fn emit(&self) -> Vec<u8> {
        let flags = match self {
            Self::Hello(hello) => [hello.ready, hello.edge_only],
            Self::Path(path) => path.step.fields().1,
            Self::Segment(segment) => [segment.follows_probes, false],
            Self::Plain(plain) => plain.fields().1,
            Self::Challenge(_) => [false; 2],
            Self::Hosts(report) => [report.afresh, report.gone],
        };
        let mut out = Vec::with_capacity(48);
        out.extend((self.kind() as u16).to_be_bytes());
        out.extend([VERSION, u8::from(flags[0]) | u8::from(flags[1]) << 1]);
        match self {
            Self::Hello(hello) => {
                put_end(&mut out, hello.sender);
                out.extend(hello.echo.to_be_bytes());
                out.extend(
                    u32::try_from(hello.interval.as_micros())
                        .unwrap_or(u32::MAX)
                        .to_be_bytes(),
                );
                out.extend(hello.clock.to_be_bytes());
                for name in [&hello.switch_name, &hello.port_name] {
                    let name = &name[..name.floor_char_boundary(MAX_NAME)];
                    out.push(name.len() as u8);
                    out.extend(name.as_bytes());
                }
                if let Some(trailer) = &hello.trailer {
                    out[3] |= HAS_TRAILER;
                    trailer.emit(&mut out);
                }
            }
            Self::Path(path) => {
                put_stamp(&mut out, path.stamp);
                put_host(&mut out, path.host);
                out.extend(path.step.fields().2.0);
            }
            Self::Hosts(report) => {
                out.extend((report.hosts.len() as u16).to_be_bytes());
                report
                    .hosts
                    .iter()
                    .for_each(|host| put_host(&mut out, *host));
            }
            Self::Challenge(Challenge::Request { index, nonce }) => {
                out.extend([*index, *nonce].map(u64::to_be_bytes).as_flattened());
            }
            Self::Challenge(Challenge::Response { nonce }) => out.extend(nonce.to_be_bytes()),
            Self::Plain(plain) => plain.emit(&mut out),
            Self::Segment(segment) => {
                put_stamp(&mut out, segment.stamp);
                put_end(&mut out, segment.from);
                put_end(&mut out, segment.to);
            }
        }
        out
    }
}

pub fn put_host(out: &mut Vec<u8>, host: Host) {
    out.extend(
        host.vlan()
            .id()
            .to_be_bytes()
            .iter()
            .chain(&host.address().0),
    );
}

pub fn put_stamp(out: &mut Vec<u8>, stamp: Stamp) {
    out.extend(stamp.time.to_be_bytes().iter().chain(&stamp.origin.0));
}

pub fn put_end(out: &mut Vec<u8>, end: LinkEnd) {
    out.extend(
        end.switch
            .0
            .iter()
            .chain(&end.port.to_be_bytes())
            .chain(&end.session.to_be_bytes()),
    );
}
