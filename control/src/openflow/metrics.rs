//! The metrics of a switch's OpenFlow agent.

use super::OpenFlowReport;
use crate::exporter::{Families, Sample};

fn size(count: usize) -> [Sample; 1] {
    [Sample::real(count as f64)]
}

pub(crate) fn add(out: &mut Families, report: &OpenFlowReport) {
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
