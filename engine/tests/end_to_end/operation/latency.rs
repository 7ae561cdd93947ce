//! Latencies of a part of the past.

use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use serde_json::Value;
use srp_testkit::{Engine, Signer, Update, eventually};

use super::control;
use crate::{PROGRAM, engine};

fn register(engine: &Engine, times: usize) {
    let (mut client, key) = (engine.udp(), Signer::p256());
    let host = Update::new(&key.fingerprint()[..16]);
    (0..times).for_each(|_| _ = client.register(&host, &key));
}

#[test]
fn a_window_forgets_old_updates_and_the_log_keeps_them_in_their_own_intervals() {
    let engine = engine("", &[]);
    let count =
        |flags: &[&str]| engine.json(&[&["latency"], flags].concat())["total"]["count"].clone();
    register(&engine, 30);
    eventually("all are counted", || count(&["--last", "5m"]) == 30);
    eventually("the window is empty", || count(&["--last", "1s"]) == 0);
    register(&engine, 5);
    eventually("all are counted", || {
        count(&[]) == 35 && count(&["--last", "1h"]) == 35
    });

    let path = engine.path("engine.hlog");
    assert_eq!(
        control(&engine, &["latency", "--hlog", path.to_str().unwrap()]).status,
        0
    );
    let log = std::fs::read(path).unwrap();
    let mut totals = Vec::new();
    for entry in IntervalLogIterator::new(&log) {
        if let LogEntry::Interval(interval) = entry.unwrap()
            && interval.tag().is_some_and(|tag| tag.as_str() == "total")
        {
            assert!(interval.max() > 0.0);
            totals.push(interval.start_timestamp());
        }
    }
    assert!(totals.len() >= 2 && totals.is_sorted());
    control(&engine, &["latency", "--hlog", "/nonexistent/engine.hlog"])
        .failed(1, &["cannot write /nonexistent"]);
}

#[test]
fn watch_prints_an_object_a_line_and_ends_with_its_reader() {
    let engine = engine("", &[]);
    let mut command = Command::new(PROGRAM);
    command
        .args(["latency", "--watch", "--json", "--last", "5m", "--control"])
        .arg(engine.path("control.sock"));
    let mut watcher = command.stdout(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(watcher.stdout.take().unwrap())
        .lines()
        .take(60);
    let mut counts = lines.map(|line| {
        serde_json::from_str::<Value>(&line.unwrap()).unwrap()["total"]["count"].clone()
    });
    assert_eq!(counts.next().unwrap(), 0);
    register(&engine, 3);
    assert!(counts.any(|count| count == 3));
    drop(counts);
    assert!(watcher.wait().unwrap().success());
}
