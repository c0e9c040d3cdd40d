//! The metrics of a switch's OpenFlow agent, and those of the controller.

use prometheus::proto::MetricFamily;

use super::Measured;
use super::family::{Families, Sample};
use crate::controller::ControllerReport;
use crate::openflow::OpenFlowReport;

fn size(count: usize) -> [Sample; 1] {
    [Sample::real(count as f64)]
}

pub(super) fn agent(out: &mut Families, report: &OpenFlowReport) {
    let mode = Sample::real(1.0).with("mode", report.mode);
    out.gauge("openflow_mode", "The mode in force.", [mode]);
    let controllers = report.controllers.iter();
    out.gauge(
        "openflow_controller_up",
        "Whether the controller is connected.",
        (controllers.clone())
            .map(|each| Sample::new(each.connected).with("controller", each.address)),
    );
    out.counter(
        "openflow_controller_failures_total",
        "Connections that failed or were lost.",
        controllers.map(|each| Sample::new(each.failures).with("controller", each.address)),
    );
    let clients = size(report.clients.len());
    out.gauge("openflow_clients", "Connections to the listener.", clients);
    out.gauge("openflow_flows", "Flows in all tables.", size(report.flows));
    out.gauge("openflow_groups", "Groups.", size(report.groups));
    let events = Sample::each("event", report.counters);
    out.counter("openflow_events_total", "What the agent did.", events);
}

impl Measured for ControllerReport {
    fn families(&self) -> Vec<MetricFamily> {
        let mut out = Families::default();
        let up = [Sample::real(self.up_seconds)];
        out.gauge("controller_uptime_seconds", "Time since the start.", up);
        let switches = size(self.switches);
        out.gauge("controller_switches", "Switches connected.", switches);
        out.gauge("controller_hosts", "Hosts known.", size(self.hosts));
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
