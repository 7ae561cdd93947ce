//! A flag with no effect is refused, and blanks or commas do not become part of a name.

use crate::harness::{Outcome, command};
use crate::mock::{Mock, Quirk};

const REGISTER: &str = "register --key a.pem --address fd00::1";

/// In `line`, a `~` stands for a blank inside an argument.
fn run(mock: &Mock, line: &str) -> Outcome {
    let directory = tempfile::tempdir().unwrap();
    std::fs::write(directory.path().join("bare.toml"), "host = '{device}'").unwrap();
    let line = format!("{line} --server {}~", mock.address);
    let words = line.split(' ').map(|word| word.replace('~', " "));
    let output = command("").args(words).current_dir(&directory).output();
    output.unwrap().into()
}

#[test]
fn a_flag_with_no_effect_is_refused() {
    let mock = Mock::start(Quirk::None);
    let register = |flags| format!("{REGISTER} --host a {flags}");
    for (line, cause) in [
        (
            "storm --event server-change --strategy naive",
            "--strategy has no effect",
        ),
        (
            "storm --waves 0 --event server-change",
            "--event has no effect",
        ),
        (
            "storm --strategy two-step --ras-code 9",
            "--ras-code has no effect",
        ),
        (
            "storm --groups 1 --group-gap 1s",
            "--group-gap has no effect",
        ),
        (
            "storm --window 5 --group-gap 1s",
            "--group-gap has no effect",
        ),
        ("storm --window 1 --threads 2", "below --threads"),
        ("ramp --from 5 --to 5", "--from must be below --to"),
        ("audit --seed 1 --csv a", "--csv has no effect"),
        ("storm --label a", "--label has no effect"),
        ("storm --profile bare.toml --browse 1", "has no service"),
        (
            "compare --transport tls --tls-testing-key 65300",
            "--tls-testing-key has no",
        ),
        ("steady --rate 1 --strategy naive", "use --work reboot"),
        ("capacity --work renew --ras-code 9", "use --work reboot"),
        (
            "capacity --start-rate 9 --max-rate 5",
            "--start-rate has no effect",
        ),
        ("capacity --min-rate 9 --max-rate 5", "no run could pass"),
        ("audit --seed 1 --hgrm a", "--hgrm has no effect"),
        (
            "discover --service _a._tcp --tls-testing-key 65300",
            "--transport auto",
        ),
        (
            &register("--remove --service _a._tcp --port 1"),
            "all its services",
        ),
        (
            &register("--strategy naive --ras-code 9"),
            "sends no SRP-RAS",
        ),
    ] {
        let Outcome { status, stderr, .. } = run(&mock, line);
        assert!(status == 2 && stderr.contains(cause), "{line}: {stderr}");
    }
    assert!(mock.registrar().heard.is_empty() && mock.registrar().questions.is_empty());
}

#[test]
fn two_names_in_one_value_are_refused() {
    let mock = Mock::start(Quirk::None);
    for (line, cause) in [
        (&*format!("{REGISTER} --host a,b"), "comma"),
        ("discover --service _a._tcp --subtype _b,_c", "comma"),
        ("discover --service _a,_b._tcp", "not a service type"),
        ("storm --zone a.test,b.test", "comma"),
        ("storm --audit-server 127.0.0.1,127.0.0.2", "comma"),
        ("probe --resolver a.test~b.test", "a blank inside"),
    ] {
        let Outcome { status, stderr, .. } = run(&mock, line);
        assert!(status == 2 && stderr.contains(cause), "{line}: {stderr}");
    }
}

#[test]
fn blanks_around_a_name_are_no_part_of_it() {
    let mock = Mock::start(Quirk::None);
    let names = "--zone default.service.arpa~ --host lamp~ --instance ~Desk~ --subtype _s~";
    let outcome = run(
        &mock,
        &format!("{REGISTER} {names} --service _a._tcp --port 1"),
    );
    assert_eq!(outcome.status, 0, "{}", outcome.stderr);
    let zone = mock.registrar().zone().join("\n");
    let zone = zone.replace(".default.service.arpa.", "");
    assert!(zone.contains("Desk._a._tcp SRV 0 0 1 lamp\n"), "{zone}");
    assert!(zone.contains("_s._sub._a._tcp PTR Desk._a._tcp"), "{zone}");
}
