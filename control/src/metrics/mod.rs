//! Every metric. `docs/metrics.md` lists them, and a test keeps the two in step.

#[cfg(test)]
mod tests;

use prometheus::proto::MetricFamily;

use crate::exporter::{Families, Measured, Sample};
use crate::view::{Carrier, CountersReport, Named, PortCounts, PortReport, Snapshot, SwitchReport};
use crate::{dhcp, erps, flaps, lldp, loops, mesh, openflow, rpr};

impl Measured for Snapshot {
    fn families(&self) -> Vec<MetricFamily> {
        let (mut out, status) = (Families::default(), &self.status);
        switch(&mut out, &self.switch);
        ports(&mut out, &self.ports);
        let faults = self.ports.iter().map(|it| (it.name.as_str(), it.faults));
        loops::metrics::add(&mut out, faults);
        frames(&mut out, &self.counters.ports);
        resources(&mut out, &self.counters);
        openflow::metrics::add(&mut out, &self.openflow);
        if let Some(status) = &status.dhcp {
            dhcp::metrics::add(&mut out, status);
        }
        mesh::metrics::neighbours(&mut out, &status.links);
        flaps::add_metrics(&mut out, status.flaps);
        lldp::metrics::add(&mut out, &status.lldp);
        rpr::metrics::add(&mut out, &status.rpr);
        erps::metrics::add(&mut out, &status.erps);
        mesh::metrics::standby(&mut out, &status.links);
        mesh::metrics::repairs(&mut out, &status.repair);
        out.0
    }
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
    gauge("port_present", "Whether the port has its device.", |port| {
        Sample::new(port.present)
    });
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
