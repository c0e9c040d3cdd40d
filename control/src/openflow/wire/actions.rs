//! Actions (7.2.5), and the instructions (7.2.4) and buckets (7.3.4.3) that hold them.

use swerve_dataplane::feature::openflow::{Action, Bucket, GroupKind, Instructions, Output};

use super::{ANY_GROUP, Decoded, Failure, Reader, Writer, matching, port};

const OUTPUT: u16 = 0;
const PUSH_VLAN: u16 = 17;
const POP_VLAN: u16 = 18;
const SET_QUEUE: u16 = 21;
const GROUP: u16 = 22;
const SET_IP_TTL: u16 = 23;
const DECREMENT_IP_TTL: u16 = 24;
const SET_FIELD: u16 = 25;
pub(super) const ACTIONS: [u16; 7] = [
    OUTPUT,
    PUSH_VLAN,
    POP_VLAN,
    GROUP,
    SET_IP_TTL,
    DECREMENT_IP_TTL,
    SET_FIELD,
];

pub(super) const GOTO: u16 = 1;
const METADATA: u16 = 2;
const WRITE: u16 = 3;
const APPLY: u16 = 4;
const CLEAR: u16 = 5;
const METER: u16 = 6;
pub(super) const INSTRUCTIONS: [u16; 5] = [GOTO, METADATA, WRITE, APPLY, CLEAR];

const EXPERIMENTER: u16 = 0xffff;

pub(super) fn output(number: u32, max_len: u16) -> Option<Output> {
    Some(match number {
        port::IN_PORT => Output::InPort,
        port::TABLE => Output::Table,
        port::NORMAL => Output::Normal,
        port::FLOOD => Output::Flood,
        port::ALL => Output::All,
        port::CONTROLLER => Output::Controller { max_len },
        _ => Output::Port(port::id(number)?),
    })
}

pub(super) fn read_actions(bytes: &[u8]) -> Decoded<Vec<Action>> {
    let (mut list, mut actions) = (Reader::new(bytes, Failure::ActionLength), Vec::new());
    while !list.is_empty() {
        let (kind, body) = list.element()?;
        actions.push(read_action(kind, body)?);
    }
    Ok(actions)
}

fn read_action(kind: u16, mut body: Reader) -> Decoded<Action> {
    let (action, padding) = match kind {
        OUTPUT => {
            let output = output(body.u32()?, body.u16()?).ok_or(Failure::ActionPort)?;
            (Action::Output(output), 6)
        }
        PUSH_VLAN => (Action::PushVlan(body.u16()?), 2),
        POP_VLAN => (Action::PopVlan, 4),
        GROUP => (Action::Group(body.u32()?), 0),
        SET_IP_TTL => (Action::SetIpTtl(body.u8()?), 3),
        DECREMENT_IP_TTL => (Action::DecrementIpTtl, 4),
        SET_FIELD => return read_set_field(body.rest()),
        SET_QUEUE => return Err(Failure::ActionQueue),
        EXPERIMENTER => return Err(Failure::ActionExperimenter),
        _ => return Err(Failure::ActionType),
    };
    body.end(padding).map(|()| action)
}

fn read_set_field(bytes: &[u8]) -> Decoded<Action> {
    Failure::ActionLength.unless(bytes.len() % 8 == 4)?;
    match matching::read_term(&mut Reader::new(bytes, Failure::SetFieldLength))? {
        Some((field, value, None)) => Ok(Action::SetField(field, value)),
        Some(_) => Err(Failure::SetFieldArgument),
        None => Err(Failure::SetFieldType),
    }
}

pub(super) fn read_instructions(bytes: &[u8]) -> Decoded<Instructions> {
    let mut list = Reader::new(bytes, Failure::InstructionLength);
    let (mut instructions, mut seen) = (Instructions::default(), Vec::new());
    while !list.is_empty() {
        let (kind, mut body) = list.element()?;
        match kind {
            _ if seen.contains(&kind) => return Err(Failure::InstructionUnsupported),
            GOTO => instructions.goto = Some(body.array::<4>()?[0]),
            METADATA => instructions.metadata = Some((body.skip(4)?.u64()?, body.u64()?)),
            WRITE => instructions.write = read_actions(body.skip(4)?.rest())?,
            APPLY => instructions.apply = read_actions(body.skip(4)?.rest())?,
            CLEAR => instructions.clear = body.skip(4).map(|_| true)?,
            METER => return Err(Failure::InstructionUnsupported),
            EXPERIMENTER => return Err(Failure::InstructionExperimenter),
            _ => return Err(Failure::InstructionUnknown),
        }
        body.end(0)?;
        seen.push(kind);
    }
    Ok(instructions)
}

pub(super) fn read_buckets(kind: GroupKind, bytes: &[u8]) -> Decoded<Vec<Bucket>> {
    let (mut list, mut buckets) = (Reader::new(bytes, Failure::GroupBucket), Vec::new());
    while !list.is_empty() {
        let length = list.u16()?;
        let mut body = list.remainder(length, 2)?;
        let weight = body.u16()?;
        let (watch_port, watch_group) = match (kind, body.u32()?, body.u32()?) {
            // Only groups that choose a bucket watch, and there is no port 0: applications that
            // mean to watch nothing often write zeros.
            (GroupKind::All | GroupKind::Indirect, ..) | (GroupKind::Select, 0, 0) => {
                (port::ANY, ANY_GROUP)
            }
            (_, watch_port, watch_group) => (watch_port, watch_group),
        };
        buckets.push(Bucket {
            weight,
            watch_port: match watch_port {
                port::ANY => None,
                number => Some(port::id(number).ok_or(Failure::GroupWatch)?),
            },
            watch_group: Some(watch_group).filter(|group| *group != ANY_GROUP),
            actions: read_actions(body.skip(4)?.rest())?,
        });
    }
    Ok(buckets)
}

impl Writer {
    pub(super) fn output(&mut self, number: u32, max_len: u16) -> &mut Self {
        self.element(OUTPUT, |out| out.u32(number).u16(max_len).pad(6))
    }

    fn action(&mut self, action: &Action) -> &mut Self {
        match *action {
            Action::Output(output) => match output {
                Output::Port(id) => self.output(port::number(id), 0),
                Output::InPort => self.output(port::IN_PORT, 0),
                Output::Table => self.output(port::TABLE, 0),
                Output::Normal => self.output(port::NORMAL, 0),
                Output::Flood => self.output(port::FLOOD, 0),
                Output::All => self.output(port::ALL, 0),
                Output::Controller { max_len } => self.output(port::CONTROLLER, max_len),
            },
            Action::Group(group) => self.element(GROUP, |out| out.u32(group)),
            Action::PushVlan(kind) => self.element(PUSH_VLAN, |out| out.u16(kind).align()),
            Action::PopVlan => self.element(POP_VLAN, Self::align),
            Action::SetField(field, value) => {
                self.element(SET_FIELD, |out| out.term((field, value, None)).align())
            }
            Action::SetIpTtl(ttl) => self.element(SET_IP_TTL, |out| out.u8(ttl).align()),
            Action::DecrementIpTtl => self.element(DECREMENT_IP_TTL, Self::align),
        }
    }

    fn action_list(&mut self, kind: u16, actions: &[Action]) -> &mut Self {
        match actions {
            [] => self,
            _ => self.element(kind, |out| out.pad(4).each(actions, Self::action)),
        }
    }

    pub(super) fn instructions(&mut self, instructions: &Instructions) -> &mut Self {
        self.action_list(APPLY, &instructions.apply);
        if instructions.clear {
            self.element(CLEAR, Self::align);
        }
        self.action_list(WRITE, &instructions.write);
        if let Some((value, mask)) = instructions.metadata {
            self.element(METADATA, |out| out.pad(4).u64(value).u64(mask));
        }
        if let Some(table) = instructions.goto {
            self.element(GOTO, |out| out.u8(table).align());
        }
        self
    }

    pub(super) fn bucket(&mut self, bucket: &Bucket) -> &mut Self {
        self.sized(|out| {
            out.u16(bucket.weight)
                .u32(bucket.watch_port.map_or(port::ANY, port::number))
                .u32(bucket.watch_group.unwrap_or(ANY_GROUP))
                .pad(4)
                .each(&bucket.actions, Self::action)
        })
    }
}
