//! The controller's metrics.

use prometheus::proto::MetricFamily;

use super::report::ControllerReport;
use crate::exporter::{Families, Measured, Sample};

impl Measured for ControllerReport {
    fn families(&self) -> Vec<MetricFamily> {
        let mut out = Families::default();
        let up = [Sample::real(self.up_seconds)];
        out.gauge("controller_uptime_seconds", "Time since the start.", up);
        let switches = [Sample::new(self.switches as u64)];
        out.gauge("controller_switches", "Switches connected.", switches);
        out.gauge(
            "controller_hosts",
            "Hosts known.",
            [Sample::new(self.hosts as u64)],
        );
        out.counter(
            "controller_repair_events_total",
            "Reports, repair requests and their answers.",
            Sample::each("event", self.repairs),
        );
        out.counter(
            "controller_channel_events_total",
            "Trouble with the switches' connections.",
            Sample::each("event", &self.channels),
        );
        out.0
    }
}
