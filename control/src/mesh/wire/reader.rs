//! Reads the bodies of control frames. `None` stands for one that is cut short or makes no sense.

use std::time::Duration;

use swerve_dataplane::{Host, MacAddress, Vlan};

use super::{Hello, HostReport, Kind, LinkEnd, MAX_NAME, Path, Segment, Step};
use crate::mesh::clock::Stamp;

pub struct Reader<'a>(pub &'a [u8]);

impl Reader<'_> {
    pub fn take<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.0.split_off(..N)?.try_into().ok()
    }

    fn station(&mut self) -> Option<MacAddress> {
        self.take()
            .map(MacAddress)
            .filter(|address| address.is_station())
    }

    fn stamp(&mut self) -> Option<Stamp> {
        Some(Stamp {
            time: u64::from_be_bytes(self.take()?),
            origin: self.station()?,
        })
    }

    fn end(&mut self) -> Option<LinkEnd> {
        let (switch, port) = (self.station()?, u16::from_be_bytes(self.take()?));
        let session = u32::from_be_bytes(self.take()?);
        (session != 0).then_some(LinkEnd {
            switch,
            port,
            session,
        })
    }

    fn name(&mut self) -> Option<String> {
        let len = self
            .take()
            .map(|[len]| usize::from(len))
            .filter(|len| *len <= MAX_NAME)?;
        String::from_utf8(self.0.split_off(..len)?.to_vec()).ok()
    }

    pub fn hello(&mut self, [ready, edge_only]: [bool; 2]) -> Option<Hello> {
        let (sender, echo) = (self.end()?, u32::from_be_bytes(self.take()?));
        let interval = Duration::from_micros(u32::from_be_bytes(self.take()?).into());
        let clock = u64::from_be_bytes(self.take()?);
        let (switch_name, port_name) = (self.name()?, self.name()?);
        let hello = Hello {
            sender,
            echo,
            ready,
            edge_only,
            interval,
            clock,
            switch_name,
            port_name,
        };
        (!interval.is_zero()).then_some(hello)
    }

    fn host(&mut self) -> Option<Host> {
        Some(Host::new(
            Vlan::new(u16::from_be_bytes(self.take()?))?,
            self.station()?,
        ))
    }

    pub fn hosts(&mut self, [afresh, gone]: [bool; 2]) -> Option<HostReport> {
        let count = u16::from_be_bytes(self.take()?);
        let hosts = (0..count).map(|_| self.host()).collect::<Option<_>>()?;
        Some(HostReport {
            afresh,
            gone,
            hosts,
        })
    }

    pub fn segment(&mut self) -> Option<Segment> {
        Some(Segment {
            stamp: self.stamp()?,
            from: self.end()?,
            to: self.end()?,
        })
    }

    pub fn path(&mut self, kind: Kind, [first, second]: [bool; 2]) -> Option<Path> {
        let (stamp, host, other) = (self.stamp()?, self.host()?, MacAddress(self.take()?));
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
            Kind::Hello | Kind::Segment | Kind::HostReport => return None,
        };
        Some(Path { host, stamp, step })
    }
}
