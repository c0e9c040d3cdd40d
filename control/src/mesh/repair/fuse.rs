//! The last resort against a loop, which the rest of the protocol should never leave to it.
//!
//! When a worker sees one frame over and over, a probe follows the frame's way. It ends at an
//! edge port if a host was only repeating itself. If it goes round, the loop is broken.

use swerve_dataplane::feature::mesh::Route;
use swerve_dataplane::{PortSet, Time};

use super::Context;
use crate::mesh::wire::Path;

/// A probe may pass a switch twice while routes change under it, but not this often.
const LOOPING_VISITS: u8 = 4;

pub fn pass_probe(mesh: &mut Context, now: Time, probe: Path, flood: bool) {
    let host = probe.host;
    let way = match mesh.bridge.route(host, now) {
        _ if flood => mesh.bridge.features.mesh.flood_port(host, now),
        Route::Core(port) => Some(port),
        _ => None,
    };
    let (Some(way), Some(visits)) = (way, mesh.seen.visit(probe.stamp, now)) else {
        return;
    };
    if visits < LOOPING_VISITS {
        return mesh.sender.tell(PortSet::from_iter([way]), probe);
    }
    if flood {
        mesh.bridge.features.mesh.fuse_floods(host, now);
    } else {
        mesh.bridge.features.mesh.forget(host, way);
    }
    mesh.status.fuse_blown += 1;
    tracing::error!(%host, flood, "frames were circulating; the loop has been broken");
}
