//! The self-signed certificate, and the operator's own.

use std::fs;
use std::os::unix::fs::MetadataExt;
use std::time::Duration;

use srp_testkit::Engine;

use super::{
    OWN_CERTIFICATE, TLS, assert_has, control, issue_certificate, run, samples, served_certificate,
};
use crate::{PROGRAM, engine};

const SELF_SIGNED: &str = "state/tls-self-signed.pem";

#[test]
fn the_self_signed_certificate_is_kept_with_the_state() {
    let mut engine = engine("", &TLS);
    let first = served_certificate(&engine);
    assert_eq!(
        engine.path(SELF_SIGNED).metadata().unwrap().mode() & 0o777,
        0o600
    );
    engine.kill();
    engine.start(&TLS);
    assert_eq!(served_certificate(&engine), first);

    let own = issue_certificate(&engine);
    for (config, certificate) in [(OWN_CERTIFICATE, &own), ("", &first)] {
        engine.write_config(config);
        engine.json(&["reload"]);
        assert_eq!(&served_certificate(&engine), certificate);
    }

    engine.stop();
    fs::write(engine.path(SELF_SIGNED), "damaged").unwrap();
    let (_, log) = engine.try_start(&TLS).unwrap_err();
    assert_has(&log, &[SELF_SIGNED, "delete the file"]);
    fs::remove_file(engine.path(SELF_SIGNED)).unwrap();
    engine.start(&TLS);
    assert_ne!(served_certificate(&engine), first);
}

#[test]
fn an_ephemeral_engine_keeps_its_certificate_over_a_reload() {
    let engine = engine("", &[TLS[0], TLS[1], "--ephemeral"]);
    let first = served_certificate(&engine);
    engine.json(&["reload"]);
    assert_eq!(served_certificate(&engine), first);
    assert!(!engine.path("state").exists());
}

#[test]
fn check_config_reads_the_certificate_beside_the_file() {
    let site = Engine::prepare(PROGRAM, OWN_CERTIFICATE);
    let elsewhere = Engine::prepare(PROGRAM, "");
    let file = site.path("engine.toml");
    let check = || {
        run(
            &elsewhere,
            &["check-config", "--config", file.to_str().unwrap()],
        )
    };
    check().failed(2, &["cannot read", "cert.pem"]);

    issue_certificate(&site);
    let pem = fs::read_to_string(site.path("cert.pem")).unwrap();
    let from_windows = format!("\u{feff}{}", pem.replace('\n', "\r\n"));
    fs::write(site.path("cert.pem"), &from_windows).unwrap();
    check().text();

    issue_certificate(&site);
    fs::write(site.path("cert.pem"), &from_windows).unwrap();
    check().failed(2, &["key.pem is not a usable key", "cert.pem"]);
}

#[test]
fn a_pasted_file_is_served_with_the_keys_own_certificate_first() {
    let mut engine = Engine::prepare(PROGRAM, OWN_CERTIFICATE);
    let read = |engine: &Engine, name| fs::read_to_string(engine.path(name)).unwrap();
    issue_certificate(&engine);
    let other = read(&engine, "cert.pem").replace("CERTIFICATE", "TRUSTED CERTIFICATE");
    let own = issue_certificate(&engine);
    let parts = [other, read(&engine, "key.pem"), read(&engine, "cert.pem")];
    let pasted = parts.join("and then\n").replace('\n', "\r\n    ");
    for name in ["cert.pem", "key.pem"] {
        fs::write(engine.path(name), &pasted).unwrap();
    }
    engine.start(&TLS);
    assert_eq!(served_certificate(&engine), own);
}

#[test]
fn a_version_1_certificate_is_taken_only_with_its_own_key() {
    let engine = Engine::prepare(PROGRAM, OWN_CERTIFICATE);
    let check = || run(&engine, &["check-config", "--config", "engine.toml"]);
    let both = include_str!("../../../src/site/tls/samples/version-1.pem");
    issue_certificate(&engine);
    fs::write(engine.path("cert.pem"), both).unwrap();
    check().failed(2, &["key.pem", "issued for another key"]);
    fs::write(engine.path("key.pem"), both).unwrap();
    check().text();
}

#[test]
fn a_certificate_that_has_ended_or_soon_will_is_served_with_a_warning() {
    let now = std::time::UNIX_EPOCH.elapsed().unwrap();
    let mut engine = Engine::prepare(PROGRAM, OWN_CERTIFICATE);
    let day = Duration::from_secs(86_400);
    for (end, warning) in [
        (now - day, "expired at"),
        (now + 29 * day, "within 30 days"),
    ] {
        let key = rcgen::KeyPair::generate().unwrap();
        let mut params = rcgen::CertificateParams::new(["srp.example".to_owned()]).unwrap();
        params.not_after = rcgen::date_time_ymd(1970, 1, 1) + end;
        let certificate = params.self_signed(&key).unwrap();
        fs::write(engine.path("cert.pem"), certificate.pem()).unwrap();
        fs::write(engine.path("key.pem"), key.serialize_pem()).unwrap();
        let check = [
            &TLS[..],
            &[
                "--listen",
                "127.0.0.1:0",
                "--config",
                "engine.toml",
                "check-config",
            ],
        ];
        assert_has(
            &run(&engine, &check.concat()).text(),
            &["warning: ", "cert.pem", warning],
        );

        engine.start(&[TLS, ["--metrics", "127.0.0.1:0"]].concat());
        assert_eq!(served_certificate(&engine), certificate.der().to_vec());
        engine.log_line(&["WARN", "cert.pem", warning]);
        assert_has(&control(&engine, &["status"]).text(), &["warning", warning]);
        let metric = samples(&engine)["srp_tls_certificate_expiry_timestamp_seconds"];
        assert_eq!(metric, end.as_secs() as f64);
        issue_certificate(&engine);
        engine.json(&["reload"]);
        engine.log_line(&["no longer holds", warning]);
        engine.stop();
    }
}
