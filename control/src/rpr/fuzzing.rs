//! The bodies of control frames, for the fuzz targets.

use swerve_dataplane::Time;
use swerve_dataplane::rpr::Header;

use super::wire::Message;
use crate::Switch;

/// Reads a control frame, and writes it anew.
pub fn rewrite_ring_message(frame: &[u8]) -> Option<Vec<u8>> {
    let header = Header::parse(frame)?;
    Some(header.frame(&Message::parse(header.kind, frame)?.body()))
}

/// False if the station is unknown or out of reach.
pub fn start_echo(switch: &mut Switch, now: Time, station: &str) -> bool {
    switch.rpr.start_echo(now, station, None).is_ok()
}
