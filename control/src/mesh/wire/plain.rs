//! The messages about plain switches. Those that cross one may be tagged.

use std::time::Duration;

use swerve_dataplane::wire::bytes::Reader;
use swerve_dataplane::{Host, Vlan, VlanSet};

use super::writer::{put_end, put_host};
use super::{HostReport, Kind, LinkEnd, reader};

/// VLAN ids are shifted modulo this.
const VLAN_IDS: u16 = 4096;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Plain {
    Beacon(Beacon),
    Notice(Box<Notice>),
    Hosts(HostList),
    /// Sent in a host's name, for plain switches to learn from.
    Teaching,
}

/// Shows other ports that they share a plain switch with the sender, and in which VLAN.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Beacon {
    pub sender: LinkEnd,
    /// That of the sender's latest probes.
    pub nonce: u32,
    pub interval: Duration,
    /// Counts the sender's passes over its VLANs.
    pub sweep: u8,
    pub vlan: Vlan,
}

/// What Swerves pass on about one port, in all of its VLANs at once.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Notice {
    pub subject: Subject,
    pub origin: LinkEnd,
    /// Random, so that only those whom a probe has reached can return it.
    pub nonce: u32,
    /// The edge port that it has last left by.
    pub sender: LinkEnd,
    /// From the origin's VLAN ids to the sender's.
    pub shift: Shift,
    /// How often it has been passed on, and how many of those times through plain switches.
    pub hops: u8,
    pub crossings: u8,
    /// By the sender's ids: those that it has been able to follow so far.
    pub vlans: VlanSet,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Subject {
    /// Is there another way back to the origin's switch?
    Probe(Claim),
    /// The origin has stopped forwarding.
    Resignation,
    /// The origin has taken another port's place. `far`: that may be on another plain switch.
    Takeover { far: bool },
    /// A spanning tree behind the origin has changed.
    TopologyChange,
}

/// How a probe's origin stands in the probe's VLANs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Claim {
    Forwarding,
    Waiting,
    /// It sends no probes, so a port that hears it has made this one.
    Unknown,
}

/// Hosts that a plain switch must learn by a new way.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct HostList {
    /// Those of the takeover that it answers. A switch that stops sends one unasked, with its own port.
    pub origin: LinkEnd,
    pub nonce: u32,
    pub hops: u8,
    /// They were behind the port that has failed, and so are beyond the new one.
    pub are_cut_off: bool,
    pub hosts: Vec<Host>,
}

/// The difference between two ids of one VLAN, where access or native VLANs of different ids meet.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct Shift(u16);

impl Shift {
    pub const NONE: Self = Self(0);

    pub fn between(from: Vlan, to: Vlan) -> Self {
        Self((to.id() + VLAN_IDS - from.id()) % VLAN_IDS)
    }

    pub fn then(self, next: Self) -> Self {
        Self((self.0 + next.0) % VLAN_IDS)
    }

    pub fn apply(self, vlans: &VlanSet) -> VlanSet {
        let shifted = |vlan: Vlan| Vlan::new((vlan.id() + self.0) % VLAN_IDS);
        match self {
            Self::NONE => vlans.clone(),
            _ => vlans.iter().filter_map(shifted).collect(),
        }
    }
}

impl Plain {
    /// The kind and the two flags.
    pub(super) fn fields(&self) -> (Kind, [bool; 2]) {
        match self {
            Self::Beacon(_) => (Kind::Beacon, [false; 2]),
            Self::Hosts(list) => (Kind::HostList, [list.are_cut_off, false]),
            Self::Teaching => (Kind::Teaching, [false; 2]),
            Self::Notice(notice) => match notice.subject {
                Subject::Probe(claim) => (
                    Kind::StandbyProbe,
                    [claim == Claim::Waiting, claim == Claim::Unknown],
                ),
                Subject::Resignation => (Kind::PortChange, [false, false]),
                Subject::TopologyChange => (Kind::PortChange, [false, true]),
                Subject::Takeover { far } => (Kind::PortChange, [true, far]),
            },
        }
    }

    pub(super) fn read(body: &mut Reader, kind: Kind, flags: [bool; 2]) -> Option<Self> {
        let subject = match (kind, flags) {
            (Kind::Beacon, _) => return Beacon::read(body).map(Self::Beacon),
            (Kind::HostList, [flag, _]) => return HostList::read(body, flag).map(Self::Hosts),
            (Kind::Teaching, _) => return Some(Self::Teaching),
            (Kind::StandbyProbe, [false, false]) => Subject::Probe(Claim::Forwarding),
            (Kind::StandbyProbe, [true, false]) => Subject::Probe(Claim::Waiting),
            (Kind::StandbyProbe, [false, true]) => Subject::Probe(Claim::Unknown),
            (Kind::PortChange, [false, false]) => Subject::Resignation,
            (Kind::PortChange, [false, true]) => Subject::TopologyChange,
            (Kind::PortChange, [true, far]) => Subject::Takeover { far },
            _ => return None,
        };
        Some(Self::Notice(Box::new(Notice {
            subject,
            origin: reader::end(body)?,
            nonce: body.u32()?,
            sender: reader::end(body)?,
            shift: body.u16().filter(|shift| *shift < VLAN_IDS).map(Shift)?,
            hops: body.u8()?,
            crossings: body.u8()?,
            vlans: read_vlans(body)?,
        })))
    }

    pub(super) fn emit(&self, out: &mut Vec<u8>) {
        match self {
            Self::Beacon(beacon) => {
                put_end(out, beacon.sender);
                out.extend(beacon.nonce.to_be_bytes());
                out.extend((beacon.interval.as_micros() as u32).to_be_bytes());
                out.push(beacon.sweep);
                out.extend(beacon.vlan.id().to_be_bytes());
            }
            Self::Notice(notice) => {
                put_end(out, notice.origin);
                out.extend(notice.nonce.to_be_bytes());
                put_end(out, notice.sender);
                out.extend(notice.shift.0.to_be_bytes());
                out.extend([notice.hops, notice.crossings]);
                put_vlans(out, &notice.vlans);
            }
            Self::Hosts(list) => {
                put_end(out, list.origin);
                out.extend(list.nonce.to_be_bytes());
                out.extend([list.hops, list.hosts.len() as u8]);
                list.hosts.iter().for_each(|host| put_host(out, *host));
            }
            Self::Teaching => {}
        }
    }
}

impl Beacon {
    fn read(body: &mut Reader) -> Option<Self> {
        Some(Self {
            sender: reader::end(body)?,
            nonce: body.u32()?,
            interval: Duration::from_micros(body.u32()?.into()),
            sweep: body.u8()?,
            vlan: Vlan::new(body.u16()?)?,
        })
    }
}

impl HostList {
    fn read(body: &mut Reader, are_cut_off: bool) -> Option<Self> {
        let (origin, nonce, hops) = (reader::end(body)?, body.u32()?, body.u8()?);
        let count = (body.u8()).filter(|count| usize::from(*count) <= HostReport::MAX_HOSTS)?;
        Some(Self {
            origin,
            nonce,
            hops,
            are_cut_off,
            hosts: (0..count)
                .map(|_| reader::host(body))
                .collect::<Option<_>>()?,
        })
    }
}

/// A mask of the words that follow, which are those with any VLAN.
fn put_vlans(out: &mut Vec<u8>, vlans: &VlanSet) {
    let words = || (0..).zip(vlans.words()).filter(|(_, word)| **word != 0);
    let mask = words().fold(0u64, |mask, (index, _): (u32, _)| mask | 1 << index);
    out.extend(mask.to_be_bytes());
    out.extend(words().flat_map(|(_, word)| word.to_be_bytes()));
}

fn read_vlans(body: &mut Reader) -> Option<VlanSet> {
    let (mask, mut words) = (body.u64()?, [0; 64]);
    for (index, word) in words.iter_mut().enumerate() {
        if mask >> index & 1 != 0 {
            *word = body.u64()?;
        }
    }
    VlanSet::from_words(words)
}
