//! What a trial of `capacity` blames on the server, and what it does not.

use std::time::Duration;

use crate::harness::{Run, run};
use crate::mock::{Mock, Quirk};

const CAPACITY: &str = "capacity --profile single --precision 100%";

#[test]
fn a_growing_queue_fails_a_trial_that_meets_the_limits() {
    let mock = Mock::start(Quirk::SpendsOnEach(Duration::from_millis(25)));
    let flags = "--devices 20 --start-rate 60 --trial 1s --max-p99 30s";
    let search = Run::against(&mock, &format!("{CAPACITY} {flags}"), 0);
    assert_eq!(
        search.get("capacity.trials.0.judged.missed"),
        "growing_queue"
    );
    assert!(search.number("capacity.rate") <= 30.0);
}

#[test]
fn a_trial_is_not_blamed_for_the_queue_of_the_one_before() {
    // The stall outlasts two trials and their timeouts.
    let mock = Mock::start(Quirk::Stalls(10, Duration::from_secs(7)));
    let flags = "--devices 10 --start-rate 20 --max-rate 20 --trial 200ms --max-p99 700ms";
    let search = Run::against(&mock, &format!("{CAPACITY} {flags}"), 0);
    assert_eq!(search.get("capacity.trials.0.judged.missed"), "loss");
    assert_eq!(search.get("capacity.trials.1.passed"), true);
    assert_eq!(search.get("phases.2.name"), search.get("phases.1.name"));
    assert_eq!(search.count("audit.devices"), 10);
}

#[test]
fn injected_loss_is_not_the_servers() {
    let mock = Mock::start(Quirk::None);
    let flags = "--devices 50 --start-rate 30 --max-rate 30 --trial 1s --seed 1 \
                 --loss 25% --max-p99 1400ms --timeout 1500ms";
    let search = Run::against(&mock, &format!("{CAPACITY} {flags}"), 0);
    assert_eq!(search.number("capacity.rate"), 30.0);
    let [sent, lost, judged] = search.counts(["sent", "lost", "capacity.trials.0.judged.updates"]);
    assert_eq!(sent, 40, "a quarter of them never reach the server");
    assert!(lost > 5 && judged == sent - lost, "{lost} {judged}");
    assert!(search.number("capacity.trials.0.loss") > 0.1);
    assert!(search.says("notes", "without the updates that --loss hit"));

    let outcome = run(&format!("{CAPACITY} --loss 100% --server {}", mock.address));
    assert!(outcome.status == 2 && outcome.stderr.contains("no update reaches"));
}

#[test]
fn a_set_up_that_loses_updates_is_repeated_more_gently() {
    let mock = Mock::start(Quirk::NeverHearsTheFirst);
    let flags = "--devices 3 --start-rate 10 --max-rate 10 --trial 200ms --max-p99 5s";
    let search = Run::against(&mock, &format!("{CAPACITY} {flags}"), 0);
    assert_eq!(
        search.counts(["phases.0.lost", "phases.1.accepted"]),
        [1, 3]
    );
}
