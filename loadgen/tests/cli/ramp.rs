//! The stepped ramp.

use crate::harness::{Run, run};
use crate::mock::{Mock, Quirk};

const FLEET: &str = "--devices 20 --profile single --step-time 200ms";

#[test]
fn a_ramp_offers_evenly_spaced_rates() {
    let mock = Mock::start(Quirk::None);
    for (flags, rates) in [
        ("--to 60", [20, 40, 60]),
        ("--from 50 --to 70", [50, 60, 70]),
    ] {
        let ramp = Run::against(&mock, &format!("ramp {FLEET} --steps 3 {flags}"), 0);
        for (position, rate) in rates.into_iter().enumerate() {
            let step = ramp.get(&format!("ramp.{position}"));
            let phase = ramp.get(&format!("phases.{}", position + 1));
            assert_eq!(step["rate"], f64::from(rate));
            assert_eq!(phase["accepted"], rate / 5);
            assert_eq!(step["latency_us"], phase["latency_us"]);
        }
        assert!(ramp.says("verdict", "3 of 3 steps kept within"));
        assert_eq!(ramp.count("audit.devices"), 20);
    }
}

#[test]
fn a_step_that_falls_behind_within_the_limits_gets_a_note() {
    // One device with a round trip of 100 ms cannot have more than 10 updates a second accepted.
    let line = "ramp --devices 1 --delay 100ms --from 20 --to 30 --steps 2 --step-time 200ms";
    let ramp = Run::against(&Mock::start(Quirk::None), line, 0);
    assert!(ramp.says("notes", "step 1 fell behind"));
    assert!(ramp.number("ramp.1.accepted_per_second") <= 10.0);
}

#[test]
fn the_first_step_over_a_limit_is_the_reason_and_the_others_still_run() {
    // The server hears the 20 registrations and the 4 updates of the first step.
    let mock = Mock::start(Quirk::DeafAfter(24));
    let directory = tempfile::tempdir().unwrap();
    let page = directory.path().join("ramp.html");
    let outcome = run(&format!(
        "ramp {FLEET} --steps 3 --to 60 --timeout 1500ms --server {} --json - --html {}",
        mock.address,
        page.display()
    ));
    let ramp = Run::from_outcome(&outcome, 1);
    assert!(ramp.says("verdict", "FAILED: at 40/s, of 8 updates 8 were lost"));
    assert_eq!(ramp.get("failures").as_array().unwrap().len(), 1);
    let losses = [0, 1, 2].map(|step| ramp.number(&format!("ramp.{step}.loss")));
    assert_eq!(losses, [0.0, 1.0, 1.0]);
    assert!(outcome.stderr.contains("1 of 3 steps kept within"));
    let page = std::fs::read_to_string(page).unwrap();
    let is_plot = |figure: &&str| figure.contains("Ramp: latency by offered rate");
    let plot = page.split("<figure>").find(is_plot).unwrap();
    assert_eq!(plot.matches("<circle").count(), 3, "a dot for each step");
}
