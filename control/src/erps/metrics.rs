//! The metrics of G.8032 rings. `docs/metrics.md` lists them.

use super::{RingPortStatus, RingStatus};
use crate::exporter::{Families, Sample};

type Measure = fn(&RingStatus) -> Vec<Sample>;

fn by_port(ring: &RingStatus, truth: fn(&RingPortStatus) -> Option<bool>) -> Vec<Sample> {
    let sample = |port: &RingPortStatus| Some(Sample::new(truth(port)?).with("port", &port.name));
    ring.ports.iter().filter_map(sample).collect()
}

#[rustfmt::skip]
const GAUGES: &[(&str, &str, Measure)] = &[
    ("erps_state", "The ring instance's state.", |ring| vec![Sample::real(1.0).with("state", ring.state)]),
    ("erps_two_owners", "Whether this owner hears another.", |ring| vec![Sample::new(ring.two_owners)]),
    ("erps_port_blocked", "Whether the instance blocks the port.", |ring| by_port(ring, |port| Some(port.blocked))),
    ("erps_port_failed", "Whether the port has a signal failure.", |ring| by_port(ring, |port| Some(port.failed))),
    ("erps_port_continuity", "Whether the peer's CCMs arrive.", |ring| by_port(ring, |port| port.continuity)),
];

#[rustfmt::skip]
const COUNTERS: &[(&str, &str, Measure)] = &[
    ("erps_transitions_total", "Changes of state.", |ring| vec![Sample::new(ring.counts.transitions)]),
    ("erps_flushes_total", "Flushes of the ring's ports.", |ring| vec![Sample::new(ring.flushes)]),
    ("erps_frames_sent_total", "R-APS frames of this node's own.", |ring| vec![Sample::new(ring.counts.sent)]),
    ("erps_frames_received_total", "Valid R-APS frames received.", |ring| vec![Sample::new(ring.counts.received)]),
    ("erps_frames_ignored_total", "Ring control frames ignored.", |ring| Sample::each("reason", ring.counts.ignored)),
];

pub(crate) fn add(out: &mut Families, rings: &[RingStatus]) {
    let samples = |measure: Measure| {
        rings.iter().flat_map(move |ring| {
            let label = |it: Sample| {
                it.with("ring", ring.ring_id)
                    .with("control_vlan", ring.control_vlan)
            };
            measure(ring).into_iter().map(label)
        })
    };
    for (name, help, measure) in GAUGES {
        out.gauge(name, help, samples(*measure));
    }
    for (name, help, measure) in COUNTERS {
        out.counter(name, help, samples(*measure));
    }
}
