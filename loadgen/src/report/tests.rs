//! Records known delays in two phases, and reads them back from every output.

use std::time::Duration;

use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};

use super::figures::{self, PhaseResult};
use super::outputs::Outputs;
use super::{charts, text, units};
use crate::load::{Pace, Plan, Stats, Work};
use crate::results::Report;
use crate::time::MILLISECOND;

const UPDATES: u64 = 2000;
const QUANTILES: [(&str, f64); 3] = [("p50", 0.5), ("p90", 0.9), ("max", 1.0)];

/// The sorted delays of each phase, in nanoseconds. The first are even from 110 to 910 ms. The
/// others are about 3 ms, with a fifth near 35 ms.
fn delays() -> [(&'static str, Vec<u64>); 2] {
    let even = |n| 110 * MILLISECOND + n * 400_000 + 200_000;
    let two_peaks = |n| n * 500 + MILLISECOND * if n < 1600 { 3 } else { 35 };
    [
        ("register", (0..UPDATES).map(even).collect()),
        ("reboot 1", (0..UPDATES).map(two_peaks).collect()),
    ]
}

fn storm() -> (Report, Vec<PhaseResult>) {
    let mut total = Stats::default();
    let mut phases = Vec::new();
    for (position, (name, delays)) in (0..).zip(delays()) {
        let plan = Plan {
            name: name.to_owned(),
            work: Work::Reboot,
            pace: Pace::Window(1),
            measured: true,
        };
        // Two threads share the phase.
        let (first, second) = delays.split_at(700);
        let mut stats = Stats::of_delays(first);
        stats.merge(&Stats::of_delays(second));
        total.merge(&stats);
        let start = Duration::from_secs(3 * position);
        phases.push(PhaseResult::new(&plan, stats, 1, start, Duration::ZERO));
    }
    let report = Report {
        passed: true,
        figures: figures::figures(&total),
        phases: phases.iter().map(|phase| phase.summary.clone()).collect(),
        ..Report::default()
    };
    (report, phases)
}

/// Writes the storm's files, and returns a function that reads one.
fn files() -> impl Fn(&str) -> String {
    let directory = tempfile::tempdir().unwrap();
    let path = |name| Some(directory.path().join(name));
    let outputs = Outputs {
        json: path("run.json"),
        html: path("run.html"),
        hlog: path("run.hlog"),
        hgrm: path("run.hgrm"),
        csv: None,
        quiet: true,
    };
    let (mut report, phases) = storm();
    assert_eq!(outputs.save(&mut report, &phases), [""; 0]);
    move |name| std::fs::read_to_string(directory.path().join(name)).expect(name)
}

/// The delays of each phase under its tag, and all of them under none.
fn delays_by_tag() -> [(Option<&'static str>, Vec<u64>); 3] {
    let [(_, register), (_, reboot)] = delays();
    let all = [&reboot[..], &register[..]].concat();
    [
        (Some("register"), register),
        (Some("reboot-1"), reboot),
        (None, all),
    ]
}

#[track_caller]
fn assert_quantile(found_ns: f64, sorted: &[u64], quantile: f64, precision: f64) {
    let exact = sorted[(quantile * sorted.len() as f64).round() as usize - 1] as f64;
    let error = (found_ns / exact - 1.0).abs();
    assert!(error <= precision, "{quantile}: {found_ns} for {exact}");
}

#[test]
fn json_gives_back_the_delays_of_each_phase_and_of_all() {
    let run: serde_json::Value = serde_json::from_str(&files()("run.json")).unwrap();
    let figures = [&run["phases"][0], &run["phases"][1], &run];
    for (figures, (_, delays)) in figures.into_iter().zip(delays_by_tag()) {
        for (field, quantile) in QUANTILES {
            let found_us = figures["latency_us"][field].as_f64().unwrap();
            assert_quantile(found_us * 1e3, &delays, quantile, 0.001);
        }
    }
    let reboot = serde_json::json!([[5_000, 1600], [10_000, 0], [20_000, 0], [50_000, 400]]);
    assert_eq!(run["phases"][1]["latency_buckets"], reboot);
}

#[test]
fn the_interval_log_gives_back_the_delays_of_each_tag() {
    let log = files()("run.hlog");
    for (tag, delays) in delays_by_tag() {
        let mut sum = Histogram::<u64>::new(3).unwrap();
        for entry in IntervalLogIterator::new(log.as_bytes()) {
            if let LogEntry::Interval(interval) = entry.unwrap()
                && interval.tag().map(|tag| tag.as_str()) == tag
            {
                let encoded = interval.encoded_histogram().as_bytes();
                let bytes = data_encoding::BASE64.decode(encoded).unwrap();
                let histogram = Deserializer::new().deserialize::<u64, _>(&mut &bytes[..]);
                sum += histogram.unwrap();
            }
        }
        assert_eq!(sum.len(), delays.len() as u64, "{tag:?}");
        for (_, quantile) in QUANTILES {
            let found = sum.value_at_quantile(quantile) as f64;
            assert_quantile(found, &delays, quantile, 0.01);
        }
    }
}

#[test]
fn the_percentile_files_give_back_the_delays_of_each_phase_and_of_all() {
    let read = files();
    for (tag, delays) in delays_by_tag() {
        let file = read(&tag.map_or("run.hgrm".to_owned(), |tag| format!("run.{tag}.hgrm")));
        let numbers = |line: &str| -> Vec<f64> {
            let cells = line.split_whitespace();
            cells.map_while(|cell| cell.parse().ok()).collect()
        };
        let rows: Vec<_> = file
            .lines()
            .map(numbers)
            .filter(|row| row.len() > 2)
            .collect();
        assert_eq!(rows.last().unwrap()[2], delays.len() as f64, "{tag:?}");
        // Each row gives a value in milliseconds, and the number of updates up to it.
        for row in rows {
            assert_quantile(row[0] * 1e6, &delays, row[2] / delays.len() as f64, 0.0012);
        }
    }
}

#[test]
fn the_text_and_the_page_draw_each_phase_alone() {
    let (report, _) = storm();
    let text = text::render(&report);
    let page = files()("run.html");
    let charts = charts::histograms(&[report], &["storm".to_owned()]);
    assert_eq!(charts.len(), 2);
    for (chart, (name, delays)) in charts.iter().zip(delays()) {
        assert_eq!(chart.title, format!("Latency histogram: {name}"));
        assert!(page.contains(&chart.title) && page.contains(&chart.svg));
        let is_histogram = |block: &&str| block.starts_with(&format!("latency of {name}:"));
        let block = text.split("\n\n").find(is_histogram).expect(&text);
        let rows: Vec<_> = block.lines().filter(|line| line.starts_with('≤')).collect();
        let bars = &chart.series[0].lines;
        assert_eq!(rows.len(), bars.len());
        for (row, bar) in rows.iter().zip(bars) {
            let [(low_us, height), (high_us, _)] = bar[..] else {
                panic!("a bar has two corners");
            };
            let is_inside = |ns: &&u64| (low_us * 1e3..high_us * 1e3).contains(&(**ns as f64));
            let exact = delays.iter().filter(is_inside).count() as f64;
            // A delay within 0.1% of a bound may count on its other side.
            assert!(
                (height - exact).abs() <= 2.0,
                "{name}: {height} for {exact}"
            );
            let cells: Vec<_> = row.split_whitespace().collect();
            assert_eq!(cells[1..3].join(" "), units::microseconds(high_us as u64));
            assert_eq!(cells[3], units::number(height));
        }
        assert_eq!(bars.iter().map(|bar| bar[0].1).sum::<f64>(), UPDATES as f64);
    }
}
