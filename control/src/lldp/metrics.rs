//! LLDP's metrics.

use super::Status;
use crate::exporter::{Families, Sample};

pub(crate) fn add(out: &mut Families, status: &Status) {
    let heard = [Sample::new(status.neighbours as u64)];
    out.gauge("lldp_neighbours", "Neighbours heard by LLDP.", heard);
    let frames = Sample::each("outcome", status.frames);
    out.counter("lldp_frames_total", "LLDP frames.", frames);
}
