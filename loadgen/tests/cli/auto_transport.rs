//! `--transport auto` with correct and with faulty SVCB records.

use hickory_proto::rr::RecordType::{A, CNAME, SVCB};

use crate::harness::{ClosedPort, Outcome, Run, run};
use crate::mock::{Mock, Quirk};

const STORM: &str = "storm --devices 3 --window 3 --profile single --transport auto";

/// Starts a mock with these SVCB records. The zone's primary is `registrar.test`, the name in the
/// mock's certificate.
fn site(records: &[String]) -> Mock {
    let mock = Mock::start(Quirk::None);
    offer(&mock, records);
    mock
}

fn offer(mock: &Mock, records: &[String]) {
    let mut registrar = mock.registrar();
    registrar.publish_soa();
    registrar.publish("registrar.test.", A, "127.0.0.1");
    for record in records {
        registrar.publish("_dns.registrar.test.", SVCB, record);
    }
}

fn without_flag(priority: u16, port: u16) -> String {
    format!("{priority} registrar.test. alpn=dot port={port}")
}

fn with_flag(priority: u16, port: u16) -> String {
    format!("{priority} registrar.test. mandatory=key65280 alpn=dot port={port} key65280")
}

/// The storm must fail for `cause`, with no update sent.
#[track_caller]
fn fails_closed(mock: &Mock, flags: &str, cause: &str) {
    let Outcome { status, stderr, .. } = run(&format!("{STORM} --server {} {flags}", mock.address));
    assert!(status == 1 && stderr.contains(cause), "{stderr}");
    let registrar = mock.registrar();
    assert!(registrar.heard.is_empty() && registrar.removals.is_empty());
}

#[test]
fn endpoints_are_tried_by_priority_whatever_the_flag() {
    let closed = ClosedPort::new();
    let kinds: [fn(u16, u16) -> String; 2] = [with_flag, without_flag];
    for [first, second] in [kinds, [without_flag, with_flag]] {
        let mut mock = Mock::start(Quirk::None);
        let wanted = mock.start_tls().0;
        let other = mock.start_tls().0;
        let records = [
            second(3, other.port()),
            first(2, wanted.port()),
            without_flag(1, closed.port),
        ];
        offer(&mock, &records);
        let storm = Run::against(&mock, STORM, 0);
        assert_eq!(storm.get("settings.server"), &wanted.to_string());
        assert_eq!(storm.get("settings.transport"), "tls");
        assert_eq!(storm.counts(["accepted", "tls_fallbacks"]), [6, 0]);
        assert!(storm.says("tls_discovery.problems", &closed.port.to_string()));
    }
}

#[test]
fn a_fallback_shows_in_json_text_and_html() {
    let closed = ClosedPort::new();
    let directory = tempfile::tempdir().unwrap();
    let mock = site(&[with_flag(1, closed.port)]);
    let html = directory.path().join("run.html");
    let outcome = run(&format!(
        "{STORM} --server {} --json - --html {}",
        mock.address,
        html.display()
    ));
    let storm = Run::from_outcome(&outcome, 0);
    assert_eq!(storm.get("settings.transport"), "udp");
    assert_eq!(storm.get("tls_discovery.outcome"), "fallback");
    assert_eq!(storm.counts(["tls_fallbacks", "fallbacks"]), [6, 0]);
    assert!(storm.says("notes", "TLS failed"));
    for page in [outcome.stderr, std::fs::read_to_string(html).unwrap()] {
        assert!(page.contains("6 updates went as plain DNS"), "{page}");
    }
}

#[test]
fn one_record_without_the_flag_forbids_the_fallback() {
    let closed = ClosedPort::new();
    for records in [
        &[without_flag(1, closed.port)][..],
        &[with_flag(1, closed.port), without_flag(2, closed.port)],
        &[without_flag(1, closed.port), with_flag(2, closed.port)],
    ] {
        fails_closed(&site(records), "", "no fallback to plain DNS");
    }
}

#[test]
fn the_certificate_must_name_the_primary_and_not_the_target() {
    let mut mock = site(&[]);
    let file = tempfile::NamedTempFile::new().unwrap();
    let (tls, certificate) = mock.start_tls();
    std::fs::write(&file, certificate).unwrap();
    let record = format!(
        "1 elsewhere.test. alpn=dot port={} ipv4hint=127.0.0.1",
        tls.port()
    );
    mock.registrar()
        .publish("_dns.registrar.test.", SVCB, &record);
    let checked = format!("--tls-ca {}", file.path().display());
    fails_closed(
        &mock,
        &format!("{checked} --tls-name elsewhere.test"),
        "certificate",
    );
    let storm = Run::against(&mock, &format!("{STORM} {checked}"), 0);
    assert_eq!(storm.get("tls_discovery.outcome"), "tls");
}

#[test]
fn a_record_with_an_unknown_mandatory_key_is_skipped() {
    let mut mock = Mock::start(Quirk::None);
    let skipped = mock.start_tls().0;
    let wanted = mock.start_tls().0;
    let unknown = format!(
        "1 . mandatory=key65300 alpn=dot port={} key65300",
        skipped.port()
    );
    offer(&mock, &[unknown]);
    let alone = Run::against(&mock, STORM, 0);
    assert_eq!(alone.get("tls_discovery.outcome"), "not_offered");
    assert!(alone.says("tls_discovery.problems", "key65300 is unknown"));

    mock.registrar().publish(
        "_dns.registrar.test.",
        SVCB,
        &without_flag(2, wanted.port()),
    );
    let beside = Run::against(&mock, STORM, 0);
    assert_eq!(beside.get("settings.server"), &wanted.to_string());
    // Once that key is the `testing` flag, the first record is usable. Its target "." has no
    // address, so the server's is used.
    let renumbered = Run::against(&mock, &format!("{STORM} --tls-testing-key 65300"), 0);
    assert_eq!(renumbered.get("settings.server"), &skipped.to_string());
    assert_eq!(renumbered.get("tls_discovery.testing"), true);
}

#[test]
fn the_flag_with_a_value_is_an_error() {
    let mut mock = Mock::start(Quirk::None);
    let port = mock.start_tls().0.port();
    offer(
        &mock,
        &[without_flag(1, port), format!("{}=1", with_flag(2, port))],
    );
    fails_closed(&mock, "", "testing (key65280) takes no value");
}

#[test]
fn no_record_means_plain_dns_but_no_answer_is_an_error() {
    let storm = Run::against(&site(&[]), STORM, 0);
    assert_eq!(storm.get("settings.transport"), "udp");
    assert_eq!(storm.get("tls_discovery.outcome"), "not_offered");
    assert_eq!(storm.count("tls_fallbacks"), 0);

    fails_closed(&Mock::start(Quirk::None), "", "SOA");
    let mock = site(&[]);
    mock.registrar().quirk = Quirk::FailsQuestions(SVCB);
    fails_closed(&mock, "", "SERVFAIL");
}

#[test]
fn aliases_are_followed_but_not_in_circles() {
    let mut mock = site(&["0 alias.test.".to_owned()]);
    let tls = mock.start_tls().0;
    mock.registrar().publish("alias.test.", CNAME, "pool.test.");
    mock.registrar()
        .publish("pool.test.", SVCB, &without_flag(1, tls.port()));
    let storm = Run::against(&mock, STORM, 0);
    assert_eq!(storm.get("settings.server"), &tls.to_string());

    fails_closed(
        &site(&["0 _dns.registrar.test.".to_owned()]),
        "",
        "SVCB aliases",
    );
    let mock = site(&[]);
    mock.registrar()
        .publish("_dns.registrar.test.", CNAME, "_dns.registrar.test.");
    fails_closed(&mock, "", "CNAME records in a row");
}

#[test]
fn a_saved_run_without_the_fields_is_still_read() {
    let mut saved = Run::against(&site(&[]), STORM, 0).0;
    for field in ["tls_discovery", "tls_fallbacks"] {
        saved.as_object_mut().unwrap().remove(field).unwrap();
    }
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, saved.to_string()).unwrap();
    let outcome = run(&format!("report {}", file.path().display()));
    assert!(outcome.stdout.contains("PASSED"), "{}", outcome.stderr);
}
