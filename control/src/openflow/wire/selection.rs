//! Which flows and groups a request means.

use swerve_dataplane::feature::openflow::{Output, Selector};

use super::{ANY_GROUP, actions, port};

pub(super) const ALL_TABLES: u8 = 0xff;
const ALL_GROUPS: u32 = 0xffff_fffc;

/// Picks flows by table and by where they lead.
pub(super) fn selector(table: u8, out_port: u32, out_group: u32) -> Selector {
    // No flow leads to a port that cannot exist, just as none leads to the first table.
    let output = || actions::output(out_port, 0).unwrap_or(Output::Table);
    Selector {
        table: Some(table).filter(|table| *table != ALL_TABLES),
        out_port: (out_port != port::ANY).then(output),
        out_group: Some(out_group).filter(|group| *group != ANY_GROUP),
        ..Selector::default()
    }
}

/// One group, or `None` for all.
pub(super) fn some_groups(id: u32) -> Option<u32> {
    Some(id).filter(|id| *id != ALL_GROUPS)
}
