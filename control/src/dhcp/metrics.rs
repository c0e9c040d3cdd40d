//! The access node's metrics.

use super::{PortStatus, Status, Storage};
use crate::exporter::{Families, Sample};

pub(crate) fn add(out: &mut Families, status: &Status) {
    let each_port = |samples: fn(&PortStatus) -> Vec<Sample>| {
        status.ports.iter().flat_map(move |port| {
            let samples = samples(port).into_iter();
            samples.map(|sample| sample.with("port", &port.name))
        })
    };
    let bindings = each_port(|port| {
        port.binding_limit
            .iter()
            .map(|_| Sample::new(port.bindings))
            .collect()
    });
    out.gauge(
        "dhcp_bindings",
        "Bindings on the subscriber port.",
        bindings,
    );
    let limits = each_port(|port| port.binding_limit.into_iter().map(Sample::new).collect());
    out.gauge(
        "dhcp_binding_limit",
        "The most bindings that the port may have.",
        limits,
    );
    let received = each_port(|port| Sample::each("kind", &port.received));
    out.counter(
        "dhcp_messages_total",
        "DHCP messages that reached the control core.",
        received,
    );
    let dropped = each_port(|port| Sample::each("reason", &port.dropped));
    out.counter(
        "dhcp_drops_total",
        "Frames that the access node dropped in the control core.",
        dropped,
    );
    let ended = Sample::each("reason", &status.ended);
    out.counter(
        "dhcp_bindings_ended_total",
        "Bindings that have ended.",
        ended,
    );
    let omitted = Sample::new(status.option_82_omitted);
    out.counter(
        "dhcp_option_82_omitted_total",
        "Requests with no room for option 82.",
        [omitted],
    );
    let alarm = Sample::new(matches!(status.storage, Storage::Failing | Storage::Stuck));
    out.gauge(
        "dhcp_storage_alarm",
        "Whether bindings cannot be written to disk.",
        [alarm],
    );
}
