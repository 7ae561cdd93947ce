//! The harness measures, reports and fails properly. Nothing here depends on a speed.
#![allow(clippy::unwrap_used)]

use std::path::Path;
use std::process::{Command, Output};

use serde_json::{Value, json};

const PAGE: &str = "before\n<!-- srp-bench: begin -->\nold\n<!-- srp-bench: end -->\nafter\n";

fn bench(dir: &Path, args: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_srp-bench"));
    command.args("--work-dir . --devices 10 --rounds 2".split(' '));
    command.args(args.split(' ')).current_dir(dir);
    command
}

/// Runs `command`, which must end with `status`. Returns its standard output and standard error
/// together.
fn ended_with(status: i32, command: &mut Command) -> String {
    let output: Output = command.output().unwrap();
    let text = String::from_utf8([output.stdout, output.stderr].concat()).unwrap();
    assert_eq!(output.status.code(), Some(status), "{text}");
    text
}

#[test]
fn a_run_is_saved_drawn_and_written_into_the_page() {
    let dir = tempfile::tempdir().unwrap();
    let dir = dir.path();
    let file = |name| dir.join(name);
    let read = |name| std::fs::read_to_string(file(name)).unwrap();
    std::fs::write(file("page.md"), PAGE).unwrap();
    let printed = ended_with(0, &mut bench(dir, "durable --update-docs=page.md"));
    assert!(printed.contains("Not measured: site,"), "{printed}");

    let mut saved: Value = serde_json::from_str(&read("results.json")).unwrap();
    let row = &mut saved["measures"]["durable"]["rows"][0];
    let samples = row["figure"]["samples"].as_array().unwrap();
    assert_eq!(samples.len(), 2);
    assert!(samples.iter().all(|ratio| ratio.as_f64().unwrap() > 0.0));
    let is_enough = row["figure"]["median"].as_f64().unwrap() >= 0.7;
    assert_eq!(row["role"]["line"]["met"], is_enough);
    let page = read("page.md");
    assert!(page.starts_with("before\n") && page.ends_with("end -->\nafter\n"));
    assert!(page.contains("| Durable against") && !page.contains("\nold\n"));
    assert!(page.contains("](page.svg)") && read("page.svg").contains("durable reboots"));

    row["role"]["line"]["met"] = json!(false);
    row["figure"]["median"] = json!(0.25);
    std::fs::write(file("missed.json"), saved.to_string()).unwrap();
    let printed = ended_with(0, &mut bench(dir, "--from missed.json --markdown"));
    assert!(printed.contains("| 0.25× |") && printed.contains("| ≥ 0.70× | MISSED |"));
    let mixed = ended_with(1, &mut bench(dir, "--from missed.json --quick durable"));
    assert!(mixed.contains("another machine, build or size"), "{mixed}");
}

#[test]
fn a_measure_that_cannot_be_taken_fails_the_run_and_leaves_the_page() {
    let dir = tempfile::tempdir().unwrap();
    let page = dir.path().join("page.md");
    std::fs::write(&page, PAGE).unwrap();
    // These stand-ins for the peers always fail, and are found before any real ones.
    std::os::unix::fs::symlink("/bin/false", dir.path().join("dnsperf")).unwrap();
    std::os::unix::fs::symlink("/bin/false", dir.path().join("knotd")).unwrap();
    let mut command = bench(dir.path(), "queries --update-docs=page.md");
    let printed = ended_with(1, command.env("PATH", dir.path()));
    assert!(printed.contains("FAILED queries: Knot ended"), "{printed}");
    assert_eq!(std::fs::read_to_string(page).unwrap(), PAGE);
}

#[test]
fn mistakes_are_named_before_anything_is_measured() {
    let dir = tempfile::tempdir().unwrap();
    std::fs::write(dir.path().join("plain.md"), "text\n").unwrap();
    for (args, status, cause) in [
        ("speed", 2, "possible values: site"),
        ("--update-docs=plain.md", 1, "plain.md lacks the lines"),
        ("--from plain.md", 1, "cannot read results from plain.md"),
    ] {
        let printed = ended_with(status, &mut bench(dir.path(), args));
        assert!(printed.contains(cause), "{printed}");
    }
    assert!(!dir.path().join("results.json").exists());
}
