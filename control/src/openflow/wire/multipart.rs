//! Statistics and descriptions (7.3.5). A reply is encoded a part at a time, as it is taken.

use std::time::Duration;

use strum::{FromRepr, IntoEnumIterator};
use swerve_dataplane::feature::openflow::{
    Counts, Field, FlowStats, GroupStats, MAX_FLOWS, MAX_GROUPS, Selector, TABLES, TableStats,
};

use super::actions::{ACTIONS, GOTO, INSTRUCTIONS};
use super::reply::PortDescription;
use super::selection::{selector, some_groups};
use super::{Decoded, Failure, Kind, MAX_MESSAGE_BYTES, Reader, Writer, matching, message};

const MORE: u16 = 1;
const MAX_PART_BYTES: usize = MAX_MESSAGE_BYTES - 16;
/// All queues, and all meters.
const ALL: u32 = u32::MAX;
/// A counter that the switch does not have.
const UNKNOWN: u64 = u64::MAX;

#[derive(Clone, Copy, Debug, FromRepr)]
#[repr(u16)]
enum Subject {
    Description,
    Flows,
    Aggregate,
    Tables,
    PortCounts,
    Queues,
    GroupCounts,
    Groups,
    GroupFeatures,
    MeterCounts,
    Meters,
    MeterFeatures,
    TableFeatures,
    Ports,
    Experimenter = 0xffff,
}

#[derive(Debug)]
pub(crate) enum Query {
    Description,
    Flows(Selector),
    Aggregate(Selector),
    Tables,
    PortCounts {
        port: u32,
    },
    Queues {
        port: u32,
    },
    GroupCounts(Option<u32>),
    Groups,
    Ports,
    /// One whose answer never changes.
    Fixed(Reply),
}

pub(super) fn read(body: &mut Reader) -> Decoded<Query> {
    let (subject, flags) = (body.u16()?, body.u16()?);
    body.skip(4)?;
    let subject = Subject::from_repr(subject).ok_or(Failure::BadMultipart)?;
    let query = match subject {
        Subject::Description => Query::Description,
        Subject::Flows => Query::Flows(read_selector(body)?),
        Subject::Aggregate => Query::Aggregate(read_selector(body)?),
        Subject::Tables => Query::Tables,
        Subject::PortCounts => Query::PortCounts {
            port: padded_number(body)?,
        },
        Subject::Queues => {
            let port = body.u32()?;
            Failure::QueueNumber.unless(body.u32()? == ALL)?;
            Query::Queues { port }
        }
        Subject::GroupCounts => Query::GroupCounts(some_groups(padded_number(body)?)),
        Subject::Groups => Query::Groups,
        Subject::GroupFeatures => Query::Fixed(Reply::one(subject, group_features)),
        Subject::MeterCounts | Subject::Meters => {
            Failure::MeterUnknown.unless(padded_number(body)? == ALL)?;
            Query::Fixed(Reply::one(subject, |out| out))
        }
        Subject::MeterFeatures => Query::Fixed(Reply::one(subject, |out| out.pad(16))),
        Subject::TableFeatures => {
            Failure::TableFeaturesFixed.unless(body.is_empty())?;
            Query::Fixed(Reply::of(subject, 0..TABLES, table_features))
        }
        Subject::Ports => Query::Ports,
        Subject::Experimenter => return Err(Failure::BadExperimenter),
    };
    Failure::MultipartOverflow.unless(flags & MORE == 0)?;
    Ok(query)
}

pub(super) fn sets_table_features(mut body: Reader) -> bool {
    body.u16() == Ok(Subject::TableFeatures as u16) && body.skip(6).is_ok_and(|it| !it.is_empty())
}

fn padded_number(body: &mut Reader) -> Decoded<u32> {
    let number = body.u32()?;
    body.skip(4).map(|_| number)
}

fn read_selector(body: &mut Reader) -> Decoded<Selector> {
    let by_place = selector(body.u8()?, body.skip(3)?.u32()?, body.u32()?);
    Failure::BadTable.unless(by_place.table.is_none_or(|table| table < TABLES))?;
    Ok(Selector {
        cookie: body.skip(4)?.u64()?,
        cookie_mask: body.u64()?,
        matches: matching::read(body)?,
        ..by_place
    })
}

pub(crate) struct PortCounts {
    pub number: u32,
    /// Frames, bytes, drops and errors, each received and sent.
    pub counts: [[u64; 2]; 4],
    pub age: Duration,
}

type Entries = Box<dyn Iterator<Item = Vec<u8>> + Send>;

pub(crate) struct Reply {
    subject: Subject,
    entries: std::iter::Peekable<Entries>,
}

impl std::fmt::Debug for Reply {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.subject.fmt(out)
    }
}

impl Reply {
    /// The next message, and whether another follows.
    pub fn next_part(&mut self, xid: u32) -> (Vec<u8>, bool) {
        let mut part = Vec::new();
        while let Some(entry) =
            (self.entries).next_if(|entry| part.len() + entry.len() <= MAX_PART_BYTES)
        {
            part.extend(entry);
        }
        let more = self.entries.peek().is_some();
        let bytes = message(Kind::MultipartReply, xid, |out| {
            out.u16(self.subject as u16)
                .u16(if more { MORE } else { 0 });
            out.pad(4).bytes(&part)
        });
        (bytes, more)
    }

    pub fn description(name: &str, serial: &str) -> Self {
        Self::one(Subject::Description, |out| {
            let texts = ["Swerve", "DPDK on x86-64", env!("CARGO_PKG_VERSION")];
            out.each(texts, |out, text| out.text(text, 256));
            out.text(serial, 32).text(name, 256)
        })
    }

    pub fn flows(flows: Vec<FlowStats>) -> Self {
        Self::of(
            Subject::Flows,
            flows,
            |out, FlowStats { flow, age, counts }| {
                out.sized(|out| {
                    out.u8(flow.table).pad(1).duration(age).u16(flow.priority);
                    out.u16(flow.idle_timeout).u16(flow.hard_timeout);
                    out.u16(flow.flags).pad(4).u64(flow.cookie).counts(counts);
                    out.matches(flow.matches.fields());
                    out.instructions(&flow.instructions)
                })
            },
        )
    }

    pub fn aggregate(flows: &[FlowStats]) -> Self {
        let sum = |pick: fn(Counts) -> u64| flows.iter().map(|flow| pick(flow.counts)).sum();
        Self::one(Subject::Aggregate, |out| {
            out.u64(sum(|counts| counts.packets));
            out.u64(sum(|counts| counts.bytes));
            out.u32(flows.len() as u32).pad(4)
        })
    }

    pub fn tables(tables: Vec<TableStats>) -> Self {
        Self::of(
            Subject::Tables,
            (0..TABLES).zip(tables),
            |out, (id, table)| {
                out.u8(id).pad(3).u32(table.flows as u32);
                out.u64(table.lookups).u64(table.matches)
            },
        )
    }

    pub fn port_counts(ports: Vec<PortCounts>) -> Self {
        Self::of(Subject::PortCounts, ports, |out, port| {
            out.u32(port.number).pad(4);
            out.each(port.counts.into_iter().flatten(), Writer::u64);
            out.each([UNKNOWN; 4], Writer::u64).duration(port.age)
        })
    }

    pub fn no_queues() -> Self {
        Self::one(Subject::Queues, |out| out)
    }

    pub fn group_counts(groups: Vec<GroupStats>) -> Self {
        Self::of(Subject::GroupCounts, groups, |out, group| {
            out.sized(|out| {
                out.pad(2).u32(group.id).u32(group.references as u32).pad(4);
                out.counts(group.counts).duration(group.age);
                out.each(group.buckets, Writer::counts)
            })
        })
    }

    pub fn groups(groups: Vec<GroupStats>) -> Self {
        Self::of(
            Subject::Groups,
            groups,
            |out, GroupStats { id, group, .. }| {
                out.sized(|out| {
                    out.u8(group.kind as u8).pad(1).u32(id);
                    out.each(&group.buckets, Writer::bucket)
                })
            },
        )
    }

    pub fn ports(ports: Vec<PortDescription>) -> Self {
        Self::of(Subject::Ports, ports, |out, port| out.port(&port))
    }

    fn one(subject: Subject, write: impl FnOnce(&mut Writer) -> &mut Writer) -> Self {
        Self::of(subject, [Writer::build(write)], |out, body| {
            out.bytes(&body)
        })
    }

    /// No item may be longer than a part.
    fn of<T: 'static>(
        subject: Subject,
        items: impl IntoIterator<Item = T, IntoIter: Send + 'static>,
        write: fn(&mut Writer, T) -> &mut Writer,
    ) -> Self {
        let encode = move |item| Writer::build(|out| write(out, item));
        let entries: Entries = Box::new(items.into_iter().map(encode));
        let entries = entries.peekable();
        Self { subject, entries }
    }
}

impl Writer {
    fn counts(&mut self, counts: Counts) -> &mut Self {
        self.u64(counts.packets).u64(counts.bytes)
    }

    fn property(&mut self, kind: u16, list: impl FnOnce(&mut Self) -> &mut Self) -> &mut Self {
        self.element(kind, list).align()
    }
}

fn group_features(out: &mut Writer) -> &mut Writer {
    // All four types; and weights, liveness, chaining and its checks.
    out.u32(0b1111).u32(0b1111);
    let actions = ACTIONS.iter().map(|kind| 1 << kind).sum();
    out.each([MAX_GROUPS as u32; 4], Writer::u32)
        .each([actions; 4], Writer::u32)
}

/// A table-miss flow can do what any other can, so its properties are left out.
fn table_features(out: &mut Writer, table: u8) -> &mut Writer {
    const USABLE_INSTRUCTIONS: u16 = 0;
    const NEXT_TABLES: u16 = 2;
    const WRITTEN_AND_APPLIED_ACTIONS: [u16; 2] = [4, 6];
    const MATCHED_FIELDS: u16 = 8;
    const OPTIONAL_FIELDS: u16 = 10;
    const WRITTEN_AND_APPLIED_FIELDS: [u16; 2] = [12, 14];
    fn header(out: &mut Writer, kind: u16) -> &mut Writer {
        out.element(kind, |out| out)
    }
    fn unmasked(out: &mut Writer, field: Field) -> &mut Writer {
        out.field_header(field, false)
    }
    let later = table + 1..TABLES;
    let instructions = (INSTRUCTIONS.into_iter()).filter(|kind| *kind != GOTO || !later.is_empty());
    out.sized(|out| {
        out.u8(table).pad(5).text(&format!("table{table}"), 32);
        let (metadata_bits, config) = (u64::MAX, 0);
        out.u64(metadata_bits).u64(metadata_bits);
        out.u32(config).u32(MAX_FLOWS as u32);
        out.property(USABLE_INSTRUCTIONS, |out| out.each(instructions, header));
        out.property(NEXT_TABLES, |out| out.each(later.clone(), Writer::u8));
        for kind in WRITTEN_AND_APPLIED_ACTIONS {
            out.property(kind, |out| out.each(ACTIONS, header));
        }
        out.property(MATCHED_FIELDS, |out| {
            out.each(Field::iter(), |out, field| {
                out.field_header(field, field.is_maskable())
            })
        });
        out.property(OPTIONAL_FIELDS, |out| out.each(Field::iter(), unmasked));
        out.each(WRITTEN_AND_APPLIED_FIELDS, |out, kind| {
            let settable = Field::iter().filter(|field| field.is_settable());
            out.property(kind, |out| out.each(settable, unmasked))
        })
    })
}
