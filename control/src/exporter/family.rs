//! Builds metric families from values that were counted elsewhere.

use prometheus::proto::{self, LabelPair, Metric, MetricFamily, MetricType};
use serde::Serialize;

/// A value and its labels.
pub(crate) struct Sample {
    labels: Vec<LabelPair>,
    value: f64,
}

impl Sample {
    pub fn real(value: f64) -> Self {
        let labels = Vec::new();
        Self { labels, value }
    }

    pub fn new(count: impl Into<u64>) -> Self {
        Self::real(count.into() as f64)
    }

    /// The label's value is spelt as in the JSON of `show`.
    pub fn with(mut self, name: &str, value: impl Serialize) -> Self {
        let mut label = LabelPair::default();
        label.set_name(name.to_owned());
        label.set_value(match serde_json::json!(value) {
            serde_json::Value::String(text) => text,
            other => other.to_string(),
        });
        self.labels.push(label);
        self
    }

    /// A sample for each count in a map or a struct, with its key as the label `name`.
    pub fn each(name: &str, counts: impl Serialize) -> Vec<Self> {
        let counts = serde_json::json!(counts);
        let entries = counts.as_object().into_iter().flatten();
        let samples =
            entries.filter_map(|(key, count)| Some(Self::new(count.as_u64()?).with(name, key)));
        samples.collect()
    }
}

#[derive(Default)]
pub(crate) struct Families(pub Vec<MetricFamily>);

impl Families {
    pub fn counter(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample>) {
        let metrics = samples.into_iter().map(|sample| {
            let mut counter = proto::Counter::default();
            counter.set_value(sample.value);
            let mut metric = Metric::from_label(sample.labels);
            metric.set_counter(counter);
            metric
        });
        self.add(name, help, MetricType::COUNTER, metrics.collect());
    }

    pub fn gauge(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = Sample>) {
        let metrics = samples.into_iter().map(|sample| {
            let mut gauge = proto::Gauge::default();
            gauge.set_value(sample.value);
            let mut metric = Metric::from_label(sample.labels);
            metric.set_gauge(gauge);
            metric
        });
        self.add(name, help, MetricType::GAUGE, metrics.collect());
    }

    /// Each bucket is an upper bound and a cumulative count.
    pub fn histogram(
        &mut self,
        name: &str,
        help: &str,
        buckets: impl Iterator<Item = (f64, u64)>,
        count: u64,
        sum: f64,
    ) {
        let buckets = buckets.map(|(bound, count)| {
            let mut bucket = proto::Bucket::default();
            bucket.set_upper_bound(bound);
            bucket.set_cumulative_count(count);
            bucket
        });
        let mut histogram = proto::Histogram::default();
        histogram.set_bucket(buckets.collect());
        histogram.set_sample_count(count);
        histogram.set_sample_sum(sum);
        let mut metric = Metric::default();
        metric.set_histogram(histogram);
        self.add(name, help, MetricType::HISTOGRAM, vec![metric]);
    }

    /// The encoder refuses a family without samples, so that is left out.
    fn add(&mut self, name: &str, help: &str, kind: MetricType, metrics: Vec<Metric>) {
        if metrics.is_empty() {
            return;
        }
        let mut family = MetricFamily::default();
        family.set_name(format!("swerve_{name}"));
        family.set_help(help.to_owned());
        family.set_field_type(kind);
        family.set_metric(metrics);
        self.0.push(family);
    }
}
