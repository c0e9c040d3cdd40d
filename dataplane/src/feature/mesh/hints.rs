//! Reports that no frame waits for, and the watch for frames that circulate.

use std::time::Duration;

use super::worker::{HINTS, WithMesh};
use crate::bridge::{Io, Pipeline};
use crate::counters::Event;
use crate::hash::{GOLDEN, mix, spread};
use crate::wire::ethernet::Header;
use crate::{Host, PortId, Report};

/// A frame that starts this many bursts within `SAMPLE_TIME` may be circulating.
const SUSPICIOUS_REPEATS: u32 = 8;
const SAMPLE_TIME: Duration = Duration::from_millis(500);
/// The same hint is not given again within this time.
const HINT_PAUSE: Duration = Duration::from_millis(50);

/// The fuse's trigger. Hosts may repeat themselves, so the control core probes before it acts.
pub(super) fn watch_for_loop<F: WithMesh>(
    p: &mut Pipeline<F>,
    port: PortId,
    frame: &[u8],
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    let Some(mut header) = Header::parse(frame) else {
        return;
    };
    let Some(vlan) = header.vlan(p.view.port(port).untagged) else {
        return;
    };
    if header.destination == p.features.get().settings.group {
        return;
    }
    let digest = header.digest(frame, vlan, p.bridge.seed);
    let sample = &mut p.features.get_mut().samples[port];
    if p.at.now >= sample.until {
        (sample.digest, sample.until, sample.repeats) = (digest, p.at.now + SAMPLE_TIME, 0);
    }
    sample.repeats += u32::from(sample.digest == digest);
    if sample.digest == digest && sample.repeats == SUSPICIOUS_REPEATS {
        let flood = header.destination.is_group() || header.source.is_group();
        header.source.0[0] &= !1;
        let host = Host::new(
            vlan,
            if flood {
                header.source
            } else {
                header.destination
            },
        );
        hint(p, port, Report::Repeating { host, flood }, io);
    }
}

/// Makes a report that no frame waits for, unless it is fresh or `port` has caused too many.
pub(super) fn hint<F: WithMesh>(
    p: &mut Pipeline<F>,
    port: PortId,
    report: Report,
    io: &mut impl Io<Buffer = F::Buffer>,
) {
    // Each kind has a place of its own, as a host that keeps moving causes them in turn.
    let subject = match report {
        Report::Alternative { host, .. } => host.0,
        Report::Found { host } => host.0 ^ (1 << 60),
        Report::Arrived { host } => host.0 ^ (2 << 60),
        Report::Departed { host } => host.0 ^ (3 << 60),
        Report::Sought { host } => host.0 ^ (4 << 60),
        Report::Repeating { host, .. } => host.0 ^ (5 << 60),
        _ => port.index() as u64,
    };
    let (now, mesh) = (p.at.now, p.features.get_mut());
    let last = &mut mesh.hints[spread(mix(subject, GOLDEN).wrapping_mul(GOLDEN), HINTS as u64)];
    if last.is_some_and(|(last, until)| last == report && now < until) {
        return;
    }
    if mesh.shared.limits[port]
        .hints
        .allow(now, mesh.settings.repair_rate)
        && io.report(report)
    {
        *last = Some((report, now + HINT_PAUSE));
    } else {
        p.count(port, Event::ReportSkipped);
    }
}
