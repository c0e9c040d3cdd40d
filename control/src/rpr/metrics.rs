//! The metrics of packet rings. Each has the label `ring`, which is the ring's west port.

use strum::IntoEnumIterator;

use super::{Alarm, RingStatus, SpanStatus};
use crate::exporter::{Families, Sample};

const BYTES_PER_MEGABIT: f64 = 125_000.0;

pub(crate) fn add(out: &mut Families, rings: &[RingStatus]) {
    let each = |sample: fn(&RingStatus) -> Sample| {
        (rings.iter()).map(move |ring| sample(ring).with("ring", &ring.port))
    };
    out.gauge(
        "rpr_state",
        "The packet ring's state.",
        each(|ring| Sample::real(1.0).with("state", ring.state)),
    );
    out.gauge(
        "rpr_stations",
        "Stations in the ring map, this one included.",
        each(|ring| Sample::new(ring.stations.len() as u64)),
    );
    out.gauge(
        "rpr_clients",
        "Slots of the client table in use.",
        each(|ring| Sample::new(ring.client_slots_in_use as u64)),
    );
    out.gauge(
        "rpr_client_capacity",
        "Slots of the client table.",
        each(|ring| Sample::new(ring.client_capacity as u64)),
    );
    out.counter(
        "rpr_map_changes_total",
        "New ring maps.",
        each(|ring| Sample::new(ring.map_changes)),
    );
    out.counter(
        "rpr_learning_frames_total",
        "Learning frames sent.",
        each(|ring| Sample::new(ring.learning_frames_sent)),
    );
    out.counter(
        "rpr_frames_ignored_total",
        "Ring control frames that were malformed or found no room.",
        each(|ring| Sample::new(ring.control_frames_ignored)),
    );
    let alarms = rings.iter().flat_map(|ring| {
        Alarm::iter().map(|alarm| {
            let raised = Sample::new(ring.alarms.contains(&alarm));
            raised.with("alarm", alarm).with("ring", &ring.port)
        })
    });
    out.gauge("rpr_alarm", "Whether the alarm is raised.", alarms);
    spans(out, rings);
}

fn spans(out: &mut Families, rings: &[RingStatus]) {
    let each = |sample: fn(&SpanStatus) -> Option<Sample>| {
        rings.iter().flat_map(move |ring| {
            ring.spans.iter().filter_map(move |span| {
                Some(
                    sample(span)?
                        .with("ring", &ring.port)
                        .with("port", &span.port),
                )
            })
        })
    };
    out.gauge(
        "rpr_span_state",
        "The span's state.",
        each(|span| Some(Sample::real(1.0).with("state", span.state))),
    );
    out.counter(
        "rpr_span_failures_total",
        "Times that the span has stopped working.",
        each(|span| Some(Sample::new(span.failures))),
    );
    out.counter(
        "rpr_transit_bytes_total",
        "Bytes passed on for other stations.",
        each(|span| Some(Sample::new(span.transit_bytes))),
    );
    out.counter(
        "rpr_added_bytes_total",
        "Bytes that this station has put on the span.",
        each(|span| Some(Sample::new(span.added_bytes))),
    );
    out.gauge(
        "rpr_fair_rate_bytes_per_second",
        "Each station's share of the span.",
        each(|span| {
            let megabits = span.fair_megabits.or(span.megabits)?;
            Some(Sample::real(megabits * BYTES_PER_MEGABIT))
        }),
    );
}
