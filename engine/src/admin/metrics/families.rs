//! Builds metric families for the `prometheus` crate's text encoder.

use prometheus::TextEncoder;
use prometheus::proto::{
    Bucket, Counter, Gauge, Histogram, LabelPair, Metric, MetricFamily, MetricType,
};

use crate::admin::latency::Distribution;

#[derive(Default)]
pub(super) struct Page(Vec<MetricFamily>);

impl Page {
    pub(super) fn encode(&self) -> String {
        TextEncoder::new()
            .encode_to_string(&self.0)
            .unwrap_or_default()
    }

    pub(super) fn add(
        &mut self,
        name: &str,
        help: &str,
        kind: MetricType,
        metrics: impl IntoIterator<Item = Metric>,
    ) {
        let mut family = MetricFamily::default();
        family.set_name(name.into());
        family.set_help(help.into());
        family.set_field_type(kind);
        family.set_metric(metrics.into_iter().collect());
        self.0.push(family);
    }

    pub(super) fn counters(
        &mut self,
        name: &str,
        help: &str,
        metrics: impl IntoIterator<Item = Metric>,
    ) {
        self.add(name, help, MetricType::COUNTER, metrics);
    }

    pub(super) fn gauge(&mut self, name: &str, help: &str, value: f64) {
        self.add(name, help, MetricType::GAUGE, [gauge(&[], value)]);
    }
}

fn labelled(labels: &[(&str, &str)]) -> Metric {
    let pair = |&(name, value): &(&str, &str)| {
        let mut pair = LabelPair::default();
        pair.set_name(name.into());
        pair.set_value(value.into());
        pair
    };
    Metric::from_label(labels.iter().map(pair).collect())
}

pub(super) fn counter(labels: &[(&str, &str)], count: u64) -> Metric {
    let mut metric = labelled(labels);
    let mut counter = Counter::default();
    counter.set_value(count as f64);
    metric.set_counter(counter);
    metric
}

pub(super) fn gauge(labels: &[(&str, &str)], value: f64) -> Metric {
    let mut metric = labelled(labels);
    let mut gauge = Gauge::default();
    gauge.set_value(value);
    metric.set_gauge(gauge);
    metric
}

fn histogram(
    labels: &[(&str, &str)],
    count: u64,
    sum: f64,
    buckets: impl Iterator<Item = (f64, u64)>,
) -> Metric {
    let bucket = |(bound, count)| {
        let mut bucket = Bucket::default();
        bucket.set_upper_bound(bound);
        bucket.set_cumulative_count(count);
        bucket
    };
    let mut metric = labelled(labels);
    let mut histogram = Histogram::default();
    histogram.set_sample_count(count);
    histogram.set_sample_sum(sum);
    histogram.set_bucket(buckets.map(bucket).collect());
    metric.set_histogram(histogram);
    metric
}

pub(super) fn seconds(labels: &[(&str, &str)], times: &Distribution) -> Metric {
    let buckets = times
        .buckets
        .iter()
        .map(|bucket| (bucket.le_us as f64 / 1e6, bucket.count));
    histogram(
        labels,
        times.count,
        times.mean_us * times.count as f64 / 1e6,
        buckets,
    )
}

/// `batches` counts the batches of each size.
pub(super) fn batch_sizes(batches: &[u64]) -> Metric {
    let signatures: u64 = batches
        .iter()
        .zip(0..)
        .map(|(count, size)| count * size)
        .sum();
    let bounds = (0..)
        .map(|power| 1 << power)
        .take_while(|&bound| bound < batches.len());
    histogram(
        &[],
        batches.iter().sum(),
        signatures as f64,
        bounds.map(|bound| (bound as f64, batches[..=bound].iter().sum())),
    )
}
