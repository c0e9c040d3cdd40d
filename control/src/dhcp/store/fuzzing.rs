//! The bindings file without its thread or a clock, for the fuzz targets.

use std::path::Path;

use swerve_dataplane::Time;

use super::stamp::Stamp;
use super::{format, restore};
use crate::dhcp::AccessNode;

pub const HEADING: &[u8] = format::HEADING;

/// Restores the bindings in `directory`, and writes their file anew, as a start does.
pub fn start(directory: &Path, node: &mut AccessNode, now: Time) {
    let stamp = Stamp {
        boot: 1,
        boot_millis: 1_000_000,
        wall_millis: 1_800_000_000_000,
    };
    restore::restore(directory, node, (now, stamp)).keep_up((now, stamp));
}

/// The file's records, each read and written anew, and whether the file is whole.
pub fn records(file: &[u8]) -> (Vec<Vec<u8>>, bool) {
    let mut records = Vec::new();
    let is_whole = format::read(file, |record| {
        let mut bytes = Vec::new();
        format::write(&mut bytes, record);
        records.push(bytes);
    });
    (records, is_whole)
}
