//! Every output begins with the same verdict, and the exit status agrees with it.

use std::fs;

use serde_json::{Value, json};

use crate::harness::Run;
use crate::mock::{Mock, Quirk};
use crate::reports::run_in;

/// Runs `line`, and checks each output for a verdict that starts with `reason`.
fn assert_verdict(quirk: Quirk, line: &str, status: i32, reason: &str) {
    let mock = Mock::start(quirk);
    let directory = tempfile::tempdir().unwrap();
    // This takes the name of a phase's file, which no check before the run knows.
    fs::create_dir(directory.path().join("blocked.reboot.hgrm")).unwrap();
    let read = |name: &str| fs::read_to_string(directory.path().join(name)).unwrap();
    let outputs = "--json run.json --hlog run.hlog --html run.html --csv run.csv";
    let line = format!("{line} --devices 3 --server {} {outputs}", mock.address);
    let outcome = run_in(directory.path(), &line);
    assert_eq!(outcome.status, status, "{line}: {}", outcome.stderr);

    let (word, heading) = [("PASSED", "Passed"), ("FAILED", "Failed")][status as usize];
    let verdict = outcome.stdout.lines().next().unwrap();
    assert!(
        verdict.starts_with(&format!("{word}: {reason}")),
        "{verdict}"
    );
    let count = |text: &str, words: [&str; 2]| {
        text.matches(words[0]).count() + text.matches(words[1]).count()
    };
    let terminal = outcome.stdout.clone() + &outcome.stderr;
    assert_eq!(count(&terminal, ["PASSED", "FAILED"]), 1, "{terminal}");

    let json = read("run.json");
    assert!(json.starts_with(&format!("{{\n  \"verdict\": \"{verdict}\"")));
    assert_eq!(
        serde_json::from_str::<Value>(&json).unwrap()["passed"],
        status == 0
    );
    let hgrm = line
        .split(' ')
        .find(|word| word.ends_with(".hgrm"))
        .unwrap();
    for name in ["run.hlog", hgrm] {
        assert!(read(name).starts_with(&format!("#{verdict}\n")), "{name}");
    }
    assert!(read("run.csv").lines().nth(1).unwrap().starts_with(word));
    let page = read("run.html");
    assert!(page.contains(&format!("<h1><b>{heading}:</b> <span>{reason}")));
    assert_eq!(count(&page, ["Passed", "Failed"]), 1);
    let again = run_in(directory.path(), "report run.json");
    assert_eq!((again.status, again.stdout), (0, outcome.stdout));
}

#[test]
fn a_run_that_passed_begins_with_its_result() {
    let line = "storm --window 3 --hgrm run.hgrm";
    assert_verdict(Quirk::None, line, 0, "all 3 devices were back");
}

#[test]
fn a_missed_limit_is_the_reason_although_all_devices_came_back() {
    let line = "storm --window 3 --delay 20ms --max-p99 1ms --max-recovery 1ms --hgrm run.hgrm";
    assert_verdict(Quirk::None, line, 1, "p99 latency is");
}

#[test]
fn a_failed_audit_is_the_reason_although_every_update_was_accepted() {
    let line = "steady --rate 30 --duration 100ms --work reboot --hgrm run.hgrm";
    assert_verdict(Quirk::OnlyEchoesRemoveAll, line, 1, "the audit found");
}

#[test]
fn a_file_that_cannot_be_written_fails_the_run_in_the_other_outputs() {
    let line = "storm --window 3 --hgrm blocked.hgrm";
    assert_verdict(Quirk::None, line, 1, "cannot write blocked.reboot.hgrm");
    let line = "storm --devices 1 --window 1 --html /dev/full";
    let run = Run::against(&Mock::start(Quirk::None), line, 1);
    assert!(run.says("verdict", "FAILED: cannot write /dev/full"));
}

#[test]
fn a_run_saved_without_the_newer_fields_has_the_same_verdict() {
    let line = "storm --devices 1 --window 1 --delay 20ms --max-p99 1ms";
    let mut run = Run::against(&Mock::start(Quirk::None), line, 1).0;
    let fields = run.as_object_mut().unwrap();
    let verdict = fields.remove("verdict").unwrap();
    fields.remove("ramp").unwrap();
    let directory = tempfile::tempdir().unwrap();
    fs::write(directory.path().join("old.json"), run.to_string()).unwrap();
    let text = run_in(directory.path(), "report old.json").stdout;
    assert_eq!(json!(text.lines().next()), verdict);
}
