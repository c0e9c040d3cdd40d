//! The bodies of control frames, for the fuzz targets.

use swerve_dataplane::feature::rpr::Header;

use super::wire::Message;

/// Reads a control frame, and writes it anew.
pub fn rewrite_ring_message(frame: &[u8]) -> Option<Vec<u8>> {
    let header = Header::parse(frame)?;
    Some(header.frame(&Message::parse(header.kind, frame)?.body()))
}
