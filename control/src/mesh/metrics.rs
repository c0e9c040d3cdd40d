//! The metrics of the mesh's neighbours and repairs.

use strum::IntoEnumIterator;

use super::{LinkSetting, LinkStatus, RepairStatus};
use crate::exporter::{Families, Sample};

pub(crate) fn neighbours(out: &mut Families, links: &[LinkStatus]) {
    let described = links.iter().filter_map(|link| {
        let neighbour = link.neighbour.as_ref()?;
        let sample = Sample::real(1.0)
            .with("port", &link.port)
            .with("name", &neighbour.name)
            .with("address", neighbour.address)
            .with("remote_port", &neighbour.port);
        Some(sample)
    });
    let described: Vec<_> = described.collect();
    let count = Sample::new(described.len() as u64);
    out.gauge(
        "neighbours",
        "Ports on which another Swerve is heard.",
        [count],
    );
    out.gauge("neighbour_info", "The Swerve that a port hears.", described);
    let compared = (links.iter()).filter(|it| it.neighbour.is_some() || !it.mismatches.is_empty());
    let mismatches = compared.flat_map(|link| {
        LinkSetting::iter().map(|setting| {
            let differs = link.mismatches.iter().any(|it| it.setting == setting);
            Sample::new(u64::from(differs))
                .with("port", &link.port)
                .with("setting", <&str>::from(setting))
        })
    });
    out.gauge(
        "link_mismatch",
        "Whether the ends of a link differ in a setting.",
        mismatches,
    );
}

pub(crate) fn standby(out: &mut Families, links: &[LinkStatus]) {
    let ports = links
        .iter()
        .filter(|link| !link.port.is_empty())
        .map(|link| {
            let vlans = link.standby_vlans.as_ref().map_or(0, |list| list.0.len());
            Sample::new(vlans as u64).with("port", &link.port)
        });
    out.gauge(
        "port_standby_vlans",
        "VLANs in which a port stands by.",
        ports,
    );
}

pub(crate) fn repairs(out: &mut Families, repair: &RepairStatus) {
    for (name, help, count) in [
        (
            "repairs_started_total",
            "Repairs started here.",
            repair.started,
        ),
        (
            "repairs_unanswered_total",
            "Searches that found nobody.",
            repair.unanswered,
        ),
        (
            "repairs_proxied_total",
            "Searches answered as a proxy.",
            repair.proxied,
        ),
        (
            "host_moves_total",
            "Hosts that left for another switch.",
            repair.moves_followed,
        ),
        (
            "routes_kept_total",
            "Alternatives that were not taken.",
            repair.routes_kept,
        ),
        (
            "routes_changed_total",
            "Alternatives that took over.",
            repair.routes_changed,
        ),
        (
            "fuse_blown_total",
            "Loops found and broken.",
            repair.fuse_blown,
        ),
    ] {
        out.counter(name, help, [Sample::new(count)]);
    }
    for (name, help, samples) in [
        (
            "repairs_completed_total",
            "Repairs that found a route.",
            Sample::each("kind", repair.completed),
        ),
        (
            "repair_fallbacks_total",
            "Repairs searched for although a controller is configured.",
            Sample::each("reason", repair.fallbacks),
        ),
        (
            "mesh_frames_sent_total",
            "Mesh control frames sent.",
            Sample::each("kind", &repair.sent),
        ),
        (
            "mesh_frames_received_total",
            "Mesh control frames received.",
            Sample::each("kind", &repair.received),
        ),
        (
            "mesh_frames_ignored_total",
            "Mesh control frames that changed nothing.",
            Sample::each("reason", repair.ignored),
        ),
    ] {
        out.counter(name, help, samples);
    }
    let pending = Sample::new(repair.pending);
    out.gauge("repairs_pending", "Destinations under repair.", [pending]);
    out.histogram(
        "repair_duration_seconds",
        "Time from the start of a repair to its route.",
        (repair.time.buckets.iter()).map(|it| (it.up_to_seconds, it.count)),
        repair.time.count,
        repair.time.sum_seconds,
    );
}
