//! Every metric. `docs/metrics.md` lists them, and a test keeps the two in step.

use prometheus::proto::MetricFamily;

use super::family::{Families, Sample};
use crate::SwitchStatus;
use crate::mesh::{LinkStatus, RepairStatus};
use crate::view::{Carrier, CountersReport, Named, PortCounts, PortReport, Snapshot, SwitchReport};

pub(super) fn of(snapshot: &Snapshot) -> Vec<MetricFamily> {
    let mut out = Families::default();
    switch(&mut out, &snapshot.switch);
    ports(&mut out, &snapshot.ports);
    frames(&mut out, &snapshot.counters.ports);
    resources(&mut out, &snapshot.counters);
    super::openflow::agent(&mut out, &snapshot.openflow);
    if let Some(status) = &snapshot.status.dhcp {
        super::dhcp::add(&mut out, status);
    }
    neighbours(&mut out, &snapshot.status.links);
    surroundings(&mut out, &snapshot.status);
    super::rpr::add(&mut out, &snapshot.status.rpr);
    super::erps::add(&mut out, &snapshot.status.erps);
    repairs(&mut out, &snapshot.status.repair);
    out.0
}

fn switch(out: &mut Families, switch: &SwitchReport) {
    let info = Sample::real(1.0)
        .with("name", &switch.name)
        .with("address", switch.address)
        .with("version", switch.version);
    out.gauge("info", "The switch's identity.", [info]);
    let up = Sample::real(switch.up_seconds);
    out.gauge("uptime_seconds", "Time since the switch started.", [up]);
}

fn ports(out: &mut Families, ports: &[PortReport]) {
    let mut gauge = |name, help, sample: fn(&PortReport) -> Sample| {
        let samples = ports
            .iter()
            .map(|port| sample(port).with("port", &port.name));
        out.gauge(name, help, samples);
    };
    gauge("port_up", "Whether the port has carrier.", |port| {
        Sample::new(port.link == Carrier::Up)
    });
    gauge(
        "port_forwarding",
        "Whether the port carries data.",
        |port| Sample::new(port.forwarding),
    );
    gauge("port_state", "The port's state in the mesh.", |port| {
        Sample::real(1.0).with("state", port.state)
    });
    gauge("port_addresses", "Addresses learnt on the port.", |port| {
        Sample::new(port.addresses)
    });
}

fn frames(out: &mut Families, ports: &[PortCounts]) {
    let mut counter = |name, help, count: fn(&PortCounts) -> u64| {
        let sample = |port: &PortCounts| Sample::new(count(port)).with("port", &port.name);
        out.counter(name, help, ports.iter().map(sample));
    };
    counter("port_rx_frames_total", "Frames received.", |port| {
        port.counts.rx_frames
    });
    counter("port_rx_bytes_total", "Bytes received.", |port| {
        port.counts.rx_bytes
    });
    counter("port_tx_frames_total", "Frames sent.", |port| {
        port.counts.tx_frames
    });
    counter("port_tx_bytes_total", "Bytes sent.", |port| {
        port.counts.tx_bytes
    });

    let mut counters = |name, help, label, counts: fn(&PortCounts) -> &Named| {
        let samples = ports.iter().flat_map(|port| {
            let samples = Sample::each(label, counts(port)).into_iter();
            samples.map(|sample| sample.with("port", &port.name))
        });
        out.counter(name, help, samples);
    };
    counters(
        "port_drops_total",
        "Frames that the switch dropped.",
        "reason",
        |port| &port.counts.drops,
    );
    counters(
        "port_driver_drops_total",
        "Frames that the device lost.",
        "reason",
        |port| &port.driver,
    );
    counters(
        "port_events_total",
        "What the pipeline did.",
        "event",
        |port| &port.counts.events,
    );
}

fn resources(out: &mut Families, counters: &CountersReport) {
    let CountersReport {
        table,
        buffers,
        workers,
        ..
    } = counters;
    for (name, help, count) in [
        (
            "mac_entries",
            "Slots of the MAC table in use.",
            table.in_use,
        ),
        ("mac_capacity", "Slots of the MAC table.", table.capacity),
        ("buffers_in_use", "Frame buffers in use.", buffers.in_use),
        ("buffers_capacity", "Frame buffers.", buffers.capacity),
    ] {
        out.gauge(name, help, [Sample::new(count as u64)]);
    }
    let waiting = Sample::real(counters.waiting.max(0) as f64);
    out.gauge(
        "repair_waiting_frames",
        "Frames waiting for a repair.",
        [waiting],
    );
    let help = "Control frames that no worker had room to send.";
    out.counter(
        "control_unsent_total",
        help,
        [Sample::new(counters.control_unsent)],
    );

    let numbered = || workers.iter().enumerate();
    let busy =
        numbered().map(|(index, load)| Sample::real(load.busy_seconds).with("worker", index));
    out.counter("worker_busy_seconds_total", "Time spent on frames.", busy);
    let asleep =
        numbered().map(|(index, load)| Sample::real(load.asleep_seconds).with("worker", index));
    out.counter("worker_asleep_seconds_total", "Time spent asleep.", asleep);
}

fn neighbours(out: &mut Families, links: &[LinkStatus]) {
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
}

fn surroundings(out: &mut Families, status: &SwitchStatus) {
    let flaps = [Sample::new(status.flaps)];
    out.counter("mac_flaps_total", "Times that an address flapped.", flaps);
    let heard = [Sample::new(status.lldp.neighbours as u64)];
    out.gauge("lldp_neighbours", "Neighbours heard by LLDP.", heard);
    let frames = Sample::each("outcome", status.lldp.frames);
    out.counter("lldp_frames_total", "LLDP frames.", frames);
}

fn repairs(out: &mut Families, repair: &RepairStatus) {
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
        &repair.time,
    );
}
