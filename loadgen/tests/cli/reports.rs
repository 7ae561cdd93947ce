//! The files that a run writes, and `report`.

use std::fs;
use std::path::Path;

use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::{Value, json};

use crate::harness::{Outcome, Run, command, schema_error};
use crate::mock::{Mock, Quirk};

pub(crate) fn run_in(directory: &Path, line: &str) -> Outcome {
    command(line)
        .current_dir(directory)
        .output()
        .unwrap()
        .into()
}

fn untagged_sum(log: &str) -> hdrhistogram::Histogram<u64> {
    let mut logged = hdrhistogram::Histogram::<u64>::new(3).unwrap();
    for entry in IntervalLogIterator::new(log.as_bytes()) {
        if let LogEntry::Interval(interval) = entry.unwrap()
            && interval.tag().is_none()
        {
            let bytes = data_encoding::BASE64
                .decode(interval.encoded_histogram().as_bytes())
                .unwrap();
            logged += Deserializer::new()
                .deserialize::<u64, _>(&mut bytes.as_slice())
                .unwrap();
        }
    }
    logged
}

#[test]
fn all_outputs_tell_the_same_story() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(directory.path().join(name)).unwrap();
    let outputs = "--json run.json --hlog run.hlog --hgrm run.hgrm --html run.html";
    let outcome = run_in(
        directory.path(),
        &format!(
            "storm --server {} --devices 20 --jitter 200ms {outputs}",
            mock.address
        ),
    );
    let run = Run(serde_json::from_str(&read("run.json")).unwrap());
    let max_ms = run.number("latency_us.max") / 1e3;
    for words in [
        "PASSED: all 20 devices were back in",
        "40 NOERROR",
        "latency of register: p50",
        "latency of reboot: p50",
        "█",
        "0 missing, 0 stale",
    ] {
        assert!(
            outcome.stdout.contains(words),
            "{words}: {}",
            outcome.stdout
        );
    }
    assert_eq!(
        run_in(directory.path(), "report run.json").stdout.trim(),
        outcome.stdout.trim()
    );

    let logged = untagged_sum(&read("run.hlog"));
    assert_eq!(logged.len(), 40);
    assert!((logged.max() as f64 / 1e6 / max_ms - 1.0).abs() < 0.02);

    let percentiles = read("run.hgrm");
    let last: Vec<f64> = percentiles
        .lines()
        .rfind(|line| !line.starts_with('#'))
        .unwrap()
        .split_whitespace()
        .map(|cell| cell.parse().unwrap())
        .collect();
    assert!(
        (last[0] - max_ms).abs() < 0.002 && last[1..] == [1.0, 40.0],
        "{percentiles}"
    );

    for phase in ["register", "reboot"] {
        assert!(read("run.hlog").contains(&format!("\nTag={phase},")));
        assert!(read(&format!("run.{phase}.hgrm")).contains("Total count    =           20]"));
    }

    let page = read("run.html");
    let order = [
        "Passed:",
        "Latency by percentile",
        "Rate over time",
        "Latency over time",
        "Recovery:",
        "Latency histogram: register",
        "Latency histogram: reboot",
    ]
    .map(|words| page.find(words).expect(words));
    assert!(order.is_sorted());
    assert!(
        ["<script", "src=", "href=", "url("]
            .iter()
            .all(|reference| !page.contains(reference))
    );
}

#[test]
fn the_csv_adds_up_to_the_json_and_keeps_a_formula_as_text() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let read = |name: &str| fs::read_to_string(directory.path().join(name)).unwrap();
    let flags =
        "--devices 6 --delay 120ms --jitter 50ms --label =1+1 --json run.json --csv run.csv";
    run_in(
        directory.path(),
        &format!("storm --server {} {flags}", mock.address),
    );
    let run = Run(serde_json::from_str(&read("run.json")).unwrap());
    let table = read("run.csv");
    let rows: Vec<Vec<&str>> = table.lines().map(|row| row.split(',').collect()).collect();
    assert!(rows.iter().all(|row| row.len() == rows[0].len()));
    assert!(rows[1..].iter().all(|row| row[1] == "\"'=1+1\""));
    for (position, phase) in ["\"register\"", "\"reboot\""].into_iter().enumerate() {
        let column = |name: &str| {
            let column = rows[0].iter().position(|&title| title == name).unwrap();
            let cells = rows.iter().filter(|row| row[2] == phase);
            cells.filter_map(move |row| row[column].parse::<f64>().ok())
        };
        assert_eq!(
            [column("sent").sum::<f64>(), column("accepted").sum()],
            [6.0; 2]
        );
        let began_s =
            run.number("started_unix_ms") / 1e3 + run.number(&format!("phases.{position}.start_s"));
        assert!((column("unix_s").next().unwrap() - began_s).abs() < 0.002);
        // No update can end in the first two intervals, so they have no latency.
        assert!((1..=column("sent").count() - 2).contains(&column("p50_us").count()));
        assert!(column("p50_us").all(|p50| p50 >= 120_000.0));
    }
    let again = run_in(directory.path(), "report run.json --csv -").stdout;
    assert_eq!(again.lines().count(), rows.len());
    assert_eq!(
        again
            .lines()
            .nth(1)
            .unwrap()
            .split(',')
            .take(4)
            .collect::<Vec<_>>(),
        rows[1][..4]
    );
}

#[test]
fn the_schema_insists_on_the_promised_fields() {
    let run = Run::against(&Mock::start(Quirk::None), "storm --devices 1 --window 1", 0);
    for path in [
        "/sent",
        "/accepted",
        "/failed",
        "/lost",
        "/latency_us/p50",
        "/latency_us/p90",
        "/latency_us/p99",
        "/latency_us/p999",
        "/latency_us/max",
        "/audit/checked",
        "/audit/missing",
        "/audit/stale",
    ] {
        let mut damaged = run.0.clone();
        let (parent, field) = path.rsplit_once('/').unwrap();
        damaged
            .pointer_mut(parent)
            .unwrap()
            .as_object_mut()
            .unwrap()
            .remove(field)
            .unwrap();
        assert!(schema_error(&damaged).is_some(), "{path}");
    }
}

/// Replaces the numbers in a saved run, except in the fields that are too narrow for extreme
/// values.
fn with_numbers(value: &Value, whole: u64, fraction: f64) -> Value {
    match value {
        Value::Number(number) if number.is_f64() => json!(fraction),
        Value::Number(_) => json!(whole),
        Value::Array(items) => items
            .iter()
            .map(|item| with_numbers(item, whole, fraction))
            .collect(),
        Value::Object(fields) => {
            let narrow = ["format", "settings", "sockets", "granted_lease_s"];
            let field = |(name, value): (&String, &Value)| {
                (
                    name.clone(),
                    if narrow.contains(&name.as_str()) {
                        value.clone()
                    } else {
                        with_numbers(value, whole, fraction)
                    },
                )
            };
            Value::Object(fields.iter().map(field).collect())
        }
        other => other.clone(),
    }
}

#[test]
fn report_overlays_saved_runs_and_survives_odd_ones() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let save = |name: &str, value: &Value| {
        fs::write(directory.path().join(name), value.to_string()).unwrap()
    };
    let storm = Run::against(
        &mock,
        "storm --devices 5 --jitter 100ms --label <b>old</b>",
        0,
    )
    .0;
    let capacity = Run::against(
        &mock,
        "capacity --devices 5 --start-rate 20 --max-rate 40 --trial 200ms --max-p99 5s",
        0,
    )
    .0;
    save("storm.json", &storm);
    save("search.json", &capacity);
    let page = run_in(directory.path(), "report storm.json search.json --html -").stdout;
    for words in [
        "&lt;b&gt;old&lt;/b&gt;: p99",
        "search: p99",
        "Capacity: latency by offered rate",
        "at least 40/s",
    ] {
        assert!(page.contains(words), "{words}");
    }

    for (whole, fraction) in [(0, 0.0), (u64::MAX, 1e308), (1, -1e308), (u64::MAX, 1e-300)] {
        save("a.json", &with_numbers(&storm, whole, fraction));
        save("b.json", &with_numbers(&capacity, whole, fraction));
        for line in [
            "report a.json b.json",
            "report a.json --html -",
            "report b.json --html -",
        ] {
            let outcome = run_in(directory.path(), line);
            assert_eq!(
                outcome.status, 0,
                "{line} with {whole} and {fraction}: {}",
                outcome.stderr
            );
        }
    }

    save("newer.json", &json!({"format": 2}));
    save("other.json", &json!({"format": 1}));
    for (line, cause) in [
        ("report newer.json", "has format 2"),
        ("report other.json", "not a run saved with --json"),
        ("report absent.json", "cannot read absent.json"),
        ("report storm.json --html ./storm.json", "would overwrite"),
        ("report storm.json --html a --csv a", "would overwrite"),
    ] {
        let outcome = run_in(directory.path(), line);
        assert!(
            outcome.status == 2 && outcome.stderr.contains(cause),
            "{line}: {}",
            outcome.stderr
        );
    }
}
