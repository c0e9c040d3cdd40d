//! What a controller asks of a switch (7.3).

use strum::FromRepr;
use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::openflow::{Action, Flow, Group, GroupKind, Selector, TABLES};

use super::multipart::{self, Query};
use super::roles::{Role, Subscriptions};
use super::selection::{ALL_TABLES, selector, some_groups};
use super::{
    ANY_GROUP, Decoded, Failure, Kind, MAX_MESSAGE_BYTES, Message, NO_BUFFER, Reader, actions,
    matching, port,
};

/// What chose a miss's fate in earlier versions. Controllers still set these bits.
const DEPRECATED_TABLE_CONFIG: u32 = 0b11;
const FLOW_FLAGS: u16 = 0x1f;
pub(crate) const SEND_FLOW_REMOVED: u16 = 1;
/// The highest number that is not reserved.
const MAX_MISS_LENGTH: u16 = 0xffe5;

#[derive(Debug)]
pub(crate) enum Request {
    Features,
    GetConfig,
    SetConfig {
        miss_length: u16,
    },
    Barrier,
    /// With no role, it only asks.
    Role(Option<Role>, u64),
    GetAsync,
    SetAsync(Subscriptions),
    PacketOut {
        in_port: u32,
        /// They do not matter if the frame is for the switch itself.
        actions: Decoded<Vec<Action>>,
        frame: Vec<u8>,
    },
    AddFlow(Flow),
    ModifyFlows(Selector, Flow),
    DeleteFlows(Selector),
    AddGroup(u32, Group),
    ModifyGroup(u32, Group),
    /// One, or all.
    DeleteGroups(Option<u32>),
    PortMod(PortMod),
    QueueConfig {
        port: u32,
    },
    Query(Query),
    /// A change that leaves everything as it is, such as deleting all meters.
    NoChange,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct PortMod {
    pub port: u32,
    pub address: MacAddress,
    pub config: u32,
    pub mask: u32,
    pub advertise: u32,
}

impl Message {
    /// Whether a slave may not send it.
    pub fn changes_the_switch(&self) -> bool {
        use Kind::*;
        match self.kind() {
            Some(SetConfig | PacketOut | FlowMod | GroupMod | PortMod | TableMod | MeterMod) => {
                true
            }
            Some(MultipartRequest) => multipart::sets_table_features(self.body()),
            _ => false,
        }
    }

    pub fn request(&self) -> Decoded<Request> {
        let body = &mut self.body();
        let request = match self.kind() {
            Some(Kind::FeaturesRequest) => Request::Features,
            Some(Kind::GetConfigRequest) => Request::GetConfig,
            Some(Kind::SetConfig) => set_config(body)?,
            Some(Kind::BarrierRequest) => Request::Barrier,
            Some(Kind::RoleRequest) => role(body)?,
            Some(Kind::GetAsyncRequest) => Request::GetAsync,
            Some(Kind::SetAsync) => set_async(body)?,
            Some(Kind::PacketOut) => packet_out(body)?,
            Some(Kind::FlowMod) => flow_mod(body)?,
            Some(Kind::GroupMod) => group_mod(body)?,
            Some(Kind::PortMod) => port_mod(body)?,
            Some(Kind::TableMod) => table_mod(body)?,
            Some(Kind::MeterMod) => meter_mod(body)?,
            Some(Kind::MultipartRequest) => Request::Query(multipart::read(body)?),
            Some(Kind::QueueGetConfigRequest) => {
                let port = body.u32()?;
                body.skip(4).map(|_| Request::QueueConfig { port })?
            }
            Some(Kind::Experimenter) => return body.skip(8).and(Err(Failure::BadExperimenter)),
            _ => return Err(Failure::BadType),
        };
        body.end(0).map(|()| request)
    }
}

fn set_config(body: &mut Reader) -> Decoded<Request> {
    let (flags, miss_length) = (body.u16()?, body.u16()?);
    // Fragments are neither dropped nor reassembled.
    Failure::ConfigFlags.unless(flags == 0)?;
    Failure::ConfigLength.unless(miss_length <= MAX_MISS_LENGTH || miss_length == u16::MAX)?;
    Ok(Request::SetConfig { miss_length })
}

fn role(body: &mut Reader) -> Decoded<Request> {
    let (role, generation) = (body.u32()?, body.skip(4)?.u64()?);
    Failure::RoleUnknown.unless(role <= Role::Slave as u32)?;
    Ok(Request::Role(Role::from_repr(role), generation))
}

fn set_async(body: &mut Reader) -> Decoded<Request> {
    let mut masks = [0; 6];
    for mask in &mut masks {
        *mask = body.u32()?;
    }
    Ok(Request::SetAsync(Subscriptions(masks)))
}

fn packet_out(body: &mut Reader) -> Decoded<Request> {
    let (buffer, in_port, length) = (body.u32()?, body.u32()?, body.u16()?);
    let actions = actions::read_actions(body.skip(6)?.take(length.into())?);
    Failure::BufferUnknown.unless(buffer == NO_BUFFER)?;
    Ok(Request::PacketOut {
        in_port,
        actions,
        frame: body.rest().to_vec(),
    })
}

fn flow_mod(body: &mut Reader) -> Decoded<Request> {
    #[derive(Clone, Copy, PartialEq, FromRepr)]
    #[repr(u8)]
    enum Command {
        Add,
        Modify,
        ModifyStrict,
        Delete,
        DeleteStrict,
    }
    let (cookie, cookie_mask, table, command) = (body.u64()?, body.u64()?, body.u8()?, body.u8()?);
    let (idle_timeout, hard_timeout, priority) = (body.u16()?, body.u16()?, body.u16()?);
    let (buffer, out_port, out_group) = (body.u32()?, body.u32()?, body.u32()?);
    let (flags, matches) = (body.u16()?, matching::read(body.skip(2)?)?);
    let command = Command::from_repr(command).ok_or(Failure::FlowCommand)?;
    let is_strict = matches!(command, Command::ModifyStrict | Command::DeleteStrict);
    let select = |out_port, out_group| Selector {
        matches,
        strict: is_strict.then_some(priority),
        cookie,
        cookie_mask,
        ..selector(table, out_port, out_group)
    };
    let instructions = body.rest();
    if matches!(command, Command::Delete | Command::DeleteStrict) {
        return Ok(Request::DeleteFlows(select(out_port, out_group)));
    }
    Failure::FlowTable.unless(table < TABLES)?;
    Failure::FlowFlags.unless(flags & !FLOW_FLAGS == 0)?;
    let flow = Flow {
        table,
        priority,
        matches,
        instructions: actions::read_instructions(instructions)?,
        cookie,
        idle_timeout,
        hard_timeout,
        flags,
    };
    Failure::BufferUnknown.unless(buffer == NO_BUFFER)?;
    Ok(match command {
        Command::Add => Request::AddFlow(flow),
        _ => Request::ModifyFlows(select(port::ANY, ANY_GROUP), flow),
    })
}

fn group_mod(body: &mut Reader) -> Decoded<Request> {
    let (command, kind, id) = (body.u16()?, body.u8()?, body.skip(1)?.u32()?);
    let buckets = body.rest();
    let group = || {
        // The group must fit in one part of a reply, whose headers are longer than these.
        Failure::OutOfBuckets.unless(buckets.len() + 24 <= MAX_MESSAGE_BYTES)?;
        let kind = GroupKind::from_repr(kind).ok_or(Failure::GroupType)?;
        actions::read_buckets(kind, buckets).map(|buckets| Group { kind, buckets })
    };
    match command {
        0 => Ok(Request::AddGroup(id, group()?)),
        1 => Ok(Request::ModifyGroup(id, group()?)),
        2 => Ok(Request::DeleteGroups(some_groups(id))),
        _ => Err(Failure::GroupCommand),
    }
}

fn port_mod(body: &mut Reader) -> Decoded<Request> {
    let change = PortMod {
        port: body.u32()?,
        address: MacAddress(body.skip(4)?.array()?),
        config: body.skip(2)?.u32()?,
        mask: body.u32()?,
        advertise: body.u32()?,
    };
    body.skip(4).map(|_| Request::PortMod(change))
}

fn table_mod(body: &mut Reader) -> Decoded<Request> {
    let (table, config) = (body.u8()?, body.skip(3)?.u32()?);
    Failure::TableNumber.unless(table < TABLES || table == ALL_TABLES)?;
    Failure::TableConfig.unless(config & !DEPRECATED_TABLE_CONFIG == 0)?;
    Ok(Request::NoChange)
}

/// The switch has room for no meters.
fn meter_mod(body: &mut Reader) -> Decoded<Request> {
    let command = body.u16()?;
    body.skip(6)?.rest();
    match command {
        0 => Err(Failure::OutOfMeters),
        1 => Err(Failure::MeterUnknown),
        2 => Ok(Request::NoChange),
        _ => Err(Failure::MeterCommand),
    }
}
