//! `report --engine-log`, on logs that HdrHistogram's library writes.

use std::fs;
use std::time::{Duration, UNIX_EPOCH};

use hdrhistogram::Histogram;
use hdrhistogram::serialization::V2DeflateSerializer;
use hdrhistogram::serialization::interval_log::{IntervalLogWriterBuilder, Tag};
use serde_json::json;
use tempfile::TempDir;

use crate::harness::Run;
use crate::mock::{Mock, Quirk};
use crate::reports::run_in;

/// 2027-01-15T08:00:00Z.
const BASE_S: u64 = 1_800_000_000;

/// Each entry is a tag, the start of a 10 s interval, and the latency of 100 updates in µs.
fn log(entries: &[(&str, u64, u64)]) -> String {
    let base = UNIX_EPOCH + Duration::from_secs(BASE_S);
    let (mut bytes, mut serializer) = (Vec::new(), V2DeflateSerializer::new());
    let mut writer = IntervalLogWriterBuilder::new()
        .with_start_time(base)
        .with_base_time(base)
        .begin_log_with(&mut bytes, &mut serializer)
        .unwrap();
    for &(tag, start_s, latency_us) in entries {
        let mut histogram = Histogram::<u64>::new(3).unwrap();
        histogram.record_n(latency_us * 1000, 100).unwrap();
        let [start, length] = [start_s, 10].map(Duration::from_secs);
        writer
            .write_histogram(&histogram, start, length, Tag::new(tag))
            .unwrap();
    }
    String::from_utf8(bytes).unwrap()
}

/// Saves `run.json`, which is measured from 15 s to 25 s after the base time, and `later.json`.
fn saved_runs() -> TempDir {
    let line = "storm --devices 2 --window 2 --waves 0";
    let mut run = Run::against(&Mock::start(Quirk::None), line, 0).0;
    run["phases"][0]["start_s"] = json!(3.0);
    run["phases"][0]["duration_s"] = json!(10.0);
    let directory = tempfile::tempdir().unwrap();
    for (name, start_s) in [("run.json", 12), ("later.json", 3600)] {
        run["started_unix_ms"] = json!((BASE_S + start_s) * 1000);
        fs::write(directory.path().join(name), run.to_string()).unwrap();
    }
    directory
}

#[test]
fn only_the_intervals_of_the_run_stand_beside_it() {
    let directory = saved_runs();
    let entries = [
        ("total", 0, 900_000),
        ("total", 10, 2_000),
        ("verify", 10, 50),
        ("unknown", 10, 900_000),
        ("total", 20, 8_000),
        ("total", 30, 900_000),
        ("commit", 30, 900_000),
    ];
    fs::write(directory.path().join("engine.hlog"), log(&entries)).unwrap();
    let line = "report later.json run.json --engine-log engine.hlog";
    let outcome = run_in(directory.path(), line);
    assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    assert!(outcome.stderr.contains("no update from the time of later"));
    let rows = outcome
        .stdout
        .lines()
        .filter(|line| line.starts_with("engine "));
    let rows: Vec<_> = rows
        .map(|row| row.split_whitespace().collect::<Vec<_>>().join(" "))
        .collect();
    assert_eq!(
        rows,
        [
            "engine total 200 2 ms 8 ms 8 ms 8 ms",
            "engine verify 100 50 µs 50 µs 50 µs 50 µs"
        ]
    );
    assert!(outcome.stdout.contains("The engine's figures cover 20 s"));

    let page = run_in(directory.path(), &format!("{line} --html -")).stdout;
    for words in [
        "<h2>Client and engine: run</h2>",
        "<td>engine total</td><td>200</td><td>2 ms</td>",
        "<span>engine verify</span>",
        "<span>engine p99</span>",
    ] {
        assert_eq!(page.matches(words).count(), 1, "{words}");
    }
}

#[test]
fn a_log_that_does_not_fit_is_refused_with_the_cause() {
    let directory = saved_runs();
    let good = log(&[("total", 10, 1)]);
    let flags = "run.json --engine-log engine.hlog";
    for (text, flags, cause) in [
        (
            log(&[("total", 0, 1)]),
            flags,
            "covers 2027-01-15T08:00:00Z to 2027-01-15T08:00:10Z",
        ),
        (log(&[("reboot", 10, 1)]), flags, "no interval tagged total"),
        (String::new(), flags, "no interval tagged total"),
        ("{}".to_owned(), flags, "line 1 is not part of"),
        (
            good.replace("10.000", "NaN"),
            flags,
            "line 3 is not part of",
        ),
        (
            good[..good.len() - 3].to_owned(),
            flags,
            "line 3: the histogram",
        ),
        (good.clone(), "run.json engine.hlog", "after --engine-log"),
        (
            good.clone(),
            &format!("{flags} --html engine.hlog"),
            "would overwrite",
        ),
        (good.clone(), &format!("{flags} --csv a"), "has no effect"),
    ] {
        fs::write(directory.path().join("engine.hlog"), text).unwrap();
        let outcome = run_in(directory.path(), &format!("report {flags}"));
        assert!(
            outcome.status == 2 && outcome.stderr.contains(cause),
            "{cause}: {}",
            outcome.stderr
        );
    }
}
