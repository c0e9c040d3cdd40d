//! What a switch sends, other than statistics (7.3 and 7.4).

use swerve_dataplane::MacAddress;
use swerve_dataplane::feature::openflow::{Field, PacketIn, PacketInReason, Removed, TABLES};

use super::{Kind, MAX_MESSAGE_BYTES, NO_BUFFER, Role, Subscriptions, Writer, message, port};

/// Flow, table, port and group statistics, and ports that are blocked to prevent loops.
const CAPABILITIES: u32 = 0b1111 | 1 << 8;
/// Leaves room for the longest headers of a Packet-In.
const MAX_FRAME_BYTES: usize = MAX_MESSAGE_BYTES - 64;

/// Why a Port-Status is sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum PortReason {
    Added,
    Deleted,
    Modified,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PortDescription {
    pub number: u32,
    pub address: MacAddress,
    pub name: String,
    pub config: u32,
    pub state: u32,
    pub megabits: Option<u32>,
}

impl PortDescription {
    pub const DOWN: u32 = 1;
    pub const NO_RECEIVE: u32 = 1 << 2;
    pub const NO_FORWARD: u32 = 1 << 5;
    pub const NO_PACKET_IN: u32 = 1 << 6;

    pub const LINK_DOWN: u32 = 1;
    pub const BLOCKED: u32 = 1 << 1;
    pub const LIVE: u32 = 1 << 2;
}

impl Writer {
    pub(super) fn port(&mut self, port: &PortDescription) -> &mut Self {
        let full_duplex_rate = match port.megabits {
            None => 0,
            Some(10) => 1 << 1,
            Some(100) => 1 << 3,
            Some(1000) => 1 << 5,
            Some(10_000) => 1 << 6,
            Some(40_000) => 1 << 7,
            Some(100_000) => 1 << 8,
            Some(_) => 1 << 10,
        };
        let kilobits = port.megabits.unwrap_or(0).saturating_mul(1000);
        self.u32(port.number).pad(4).bytes(&port.address.0).pad(2);
        self.text(&port.name, 16).u32(port.config).u32(port.state);
        // What is advertised, supported and offered by the peer is not known.
        self.u32(full_duplex_rate).pad(12);
        self.u32(kilobits).u32(kilobits)
    }
}

pub(crate) fn features(xid: u32, datapath: u64) -> Vec<u8> {
    message(Kind::FeaturesReply, xid, |out| {
        let buffers = 0;
        out.u64(datapath).u32(buffers).u8(TABLES).pad(3);
        out.u32(CAPABILITIES).pad(4)
    })
}

pub(crate) fn config(xid: u32, miss_length: u16) -> Vec<u8> {
    message(Kind::GetConfigReply, xid, |out| out.u16(0).u16(miss_length))
}

pub(crate) fn role(xid: u32, role: Role, generation: Option<u64>) -> Vec<u8> {
    message(Kind::RoleReply, xid, |out| {
        out.u32(role as u32).pad(4);
        out.u64(generation.unwrap_or(u64::MAX))
    })
}

pub(crate) fn subscriptions(xid: u32, masks: Subscriptions) -> Vec<u8> {
    message(Kind::GetAsyncReply, xid, |out| {
        out.each(masks.0, Writer::u32)
    })
}

pub(crate) fn no_queues(xid: u32, port: u32) -> Vec<u8> {
    message(Kind::QueueGetConfigReply, xid, |out| out.u32(port).pad(4))
}

pub(crate) fn port_status(reason: PortReason, port: &PortDescription) -> Vec<u8> {
    message(Kind::PortStatus, 0, |out| {
        out.u8(reason as u8).pad(7).port(port)
    })
}

pub(crate) fn flow_removed(removed: &Removed) -> Vec<u8> {
    let (flow, counts) = (&removed.stats.flow, removed.stats.counts);
    message(Kind::FlowRemoved, 0, |out| {
        out.u64(flow.cookie).u16(flow.priority);
        out.u8(removed.reason as u8).u8(flow.table);
        out.duration(removed.stats.age);
        out.u16(flow.idle_timeout).u16(flow.hard_timeout);
        out.u64(counts.packets).u64(counts.bytes);
        out.matches(flow.matches.fields())
    })
}

pub(crate) fn packet_in(packet: &PacketIn) -> Vec<u8> {
    let origin = (packet.reason, packet.table, packet.cookie);
    let in_port = packet.ingress.number();
    frame_in(origin, in_port, packet.metadata, &packet.frame)
}

/// A Packet-In with a frame of the switch's own.
pub(crate) fn local_frame(frame: &[u8]) -> Vec<u8> {
    frame_in((PacketInReason::Action, 0, u64::MAX), port::LOCAL, 0, frame)
}

fn frame_in(
    (reason, table, cookie): (PacketInReason, u8, u64),
    in_port: u32,
    metadata: u64,
    frame: &[u8],
) -> Vec<u8> {
    let in_port = (Field::InPort, in_port.into(), None);
    let metadata = (metadata != 0).then_some((Field::Metadata, metadata.into(), None));
    message(Kind::PacketIn, 0, |out| {
        let length = u16::try_from(frame.len()).unwrap_or(u16::MAX);
        out.u32(NO_BUFFER).u16(length);
        out.u8(reason as u8).u8(table).u64(cookie);
        out.matches([in_port].into_iter().chain(metadata));
        out.pad(2).bytes(&frame[..frame.len().min(MAX_FRAME_BYTES)])
    })
}
