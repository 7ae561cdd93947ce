//! SIGHUP and `reload`.

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::mpsc::{TryRecvError, channel};

use serde_json::json;
use srp_testkit::rcode::*;
use srp_testkit::rtype::AAAA;
use srp_testkit::{Engine, Signer, Transport, Update, eventually};

use super::{OWN_CERTIFICATE, TLS, control, engine_line, issue_certificate, served_certificate};
use crate::{PROGRAM, engine};

const FORBID_WWW: &str = "[updates]\nforbidden_names = ['www']\n";

fn claim_www(engine: &Engine) -> u16 {
    engine
        .udp()
        .update(&Update::new("www"), &Signer::p256())
        .rcode
}

#[test]
fn sighup_applies_policy_and_the_log_level() {
    let engine = engine("", &[]);
    engine.write_config(&format!("{FORBID_WWW}[log]\nlevel = 'debug'\n"));
    engine.signal("SIGHUP");
    engine.log_line(&["settings reloaded"]);
    assert_eq!(claim_www(&engine), REFUSED);
    engine.udp().register(&Update::new("lamp"), &Signer::p256());
    engine.log_line(&["update accepted", "device=lamp."]);
}

#[test]
fn policy_and_certificates_change_under_traffic_with_nothing_lost() {
    let config = |lease: u32| format!("{OWN_CERTIFICATE}[leases]\nmax = {lease}\n");
    let mut engine = Engine::prepare(PROGRAM, &config(1000));
    issue_certificate(&engine);
    engine.start(&TLS);
    let transports = [Transport::Udp, Transport::Tcp, Transport::Tls];
    let granted = transports.map(|_| AtomicUsize::new(0));
    let sent = AtomicUsize::new(0);

    std::thread::scope(|scope| {
        // The devices stop when these senders are dropped, which a failed assertion also does.
        let mut running = Vec::new();
        for (transport, granted) in transports.into_iter().zip(&granted) {
            let mut client = engine.client(transport);
            let key = Signer::p256();
            let sent = &sent;
            let (keep_on, stop) = channel::<()>();
            running.push(keep_on);
            // Nothing is sent twice and no connection is opened again, so any loss fails the test.
            scope.spawn(move || {
                let host = format!("{transport:?}");
                while stop.try_recv() == Err(TryRecvError::Empty) {
                    let lease = client.register(&Update::new(&host), &key).leases()[0];
                    assert_eq!(client.lookup(&host, AAAA), ["fd00::1"]);
                    granted.store(lease as usize, Relaxed);
                    sent.fetch_add(1, Relaxed);
                }
            });
        }
        for lease in 1001..1011 {
            let certificate = issue_certificate(&engine);
            engine.write_config(&config(lease));
            if lease % 2 == 0 {
                engine.signal("SIGHUP");
            } else {
                assert_eq!(
                    control(&engine, &["reload"]).text(),
                    format!("reloaded\n{}", engine_line(&engine))
                );
            }
            eventually("every device has the new lease", || {
                granted
                    .iter()
                    .all(|seen| seen.load(Relaxed) == lease as usize)
            });
            assert_eq!(served_certificate(&engine), certificate);
        }
    });
    let status = engine.json(&["status"]);
    assert_eq!(status["updates"], json!({ "accepted": sent.into_inner() }));
    assert_eq!(status["dropped"], json!({}));
}

#[test]
fn a_bad_file_or_certificate_keeps_all_the_old_settings() {
    let mut engine = Engine::prepare(PROGRAM, &format!("{OWN_CERTIFICATE}{FORBID_WWW}"));
    let certificate = issue_certificate(&engine);
    engine.start(&TLS);

    issue_certificate(&engine);
    engine.write_config(&format!("{OWN_CERTIFICATE}[leases]\nmax = 'long'\n"));
    control(&engine, &["reload"]).failed(2, &["engine.toml:5: ", "\"long\""]);

    engine.write_config(OWN_CERTIFICATE);
    std::fs::write(engine.path("key.pem"), "").unwrap();
    control(&engine, &["reload"]).failed(2, &["key.pem holds no PEM private key"]);

    std::fs::remove_file(engine.path("engine.toml")).unwrap();
    engine.signal("SIGHUP");
    engine.log_line(&["ERROR", "the old settings stay", "cannot read engine.toml"]);

    assert_eq!(claim_www(&engine), REFUSED);
    assert_eq!(served_certificate(&engine), certificate);

    engine.write_config("");
    engine.json(&["reload"]);
    assert_eq!(claim_www(&engine), NOERROR);
}

#[test]
fn keys_that_need_a_restart_are_named_and_the_others_apply() {
    let mut engine = engine("", &[]);
    engine.write_config(&format!(
        "{FORBID_WWW}[zone]\nname = 'srp.example'\n[server]\nbacklog = 100\n"
    ));
    let keys = json!(["server.backlog", "zone.name"]);
    assert_eq!(engine.json(&["reload"])["needs_restart"], keys);
    assert_eq!(
        control(&engine, &["reload"]).text(),
        "reloaded\n\
         server.backlog keeps its old value until a restart\n\
         zone.name keeps its old value until a restart\n"
            .to_owned()
            + &engine_line(&engine)
    );
    engine.log_line(&["WARN", "until a restart: server.backlog, zone.name"]);
    assert_eq!(engine.json(&["status"])["zone"], "default.service.arpa.");
    assert_eq!(claim_www(&engine), REFUSED);

    engine.stop();
    engine.start(&[]);
    assert_eq!(engine.ready["zone"], "srp.example.");
}
