//! What a controller would send, for the fuzz targets.

use swerve_dataplane::feature::openflow::{Flow, Group};

use super::{ANY_GROUP, Kind, Message, NO_BUFFER, Request, Writer, message, port};

pub fn add_flow(flow: &Flow) -> Vec<u8> {
    message(Kind::FlowMod, 0, |out| {
        out.u64(flow.cookie).u64(0).u8(flow.table).u8(0);
        out.u16(flow.idle_timeout).u16(flow.hard_timeout);
        out.u16(flow.priority).u32(NO_BUFFER);
        out.u32(port::ANY).u32(ANY_GROUP).u16(flow.flags).pad(2);
        out.matches(flow.matches.fields());
        out.instructions(&flow.instructions)
    })
}

pub fn add_group(id: u32, group: &Group) -> Vec<u8> {
    message(Kind::GroupMod, 0, |out| {
        out.u16(0).u8(group.kind as u8).pad(1).u32(id);
        out.each(&group.buckets, Writer::bucket)
    })
}

/// Reads a request that adds a flow or a group, and writes it anew.
pub fn rewrite(bytes: &[u8]) -> Option<Vec<u8>> {
    match Message::first_of(bytes).ok()??.request().ok()? {
        Request::AddFlow(flow) => Some(add_flow(&flow)),
        Request::AddGroup(id, group) => Some(add_group(id, &group)),
        _ => None,
    }
}
