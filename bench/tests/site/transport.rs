//! `--transport auto` and the engine's SVCB record.

use crate::harness::Site;

const STORM: &str = "storm --devices 5 --window 5 --transport auto";
const REGISTER: &str = "register --key a.pem --host a --address fd00::1 --transport auto";
const TLS: &str = "--tls-listen 127.0.0.1:0";
/// The engine's own certificate, under a name that it does not have.
const WRONG_NAME: &str = "--tls-ca state/tls-self-signed.pem --tls-name other.test";

#[test]
fn every_command_finds_the_tls_endpoint() {
    for (flag, testing) in [("", false), ("--tls-testing", true)] {
        let site = Site::start("", "", &format!("{TLS} {flag}"));
        let tls = site.engine.addresses("tls")[0].to_string();
        for scenario in [
            "storm --window 5 --seed 1",
            "audit --seed 1",
            "steady --rate 50 --duration 100ms",
            "compare --jitter 1ms",
            "capacity --start-rate 20 --max-rate 20 --trial 200ms --max-p99 10s",
        ] {
            let run = site.json(&format!("{scenario} --devices 5 --transport auto"), 0);
            assert_eq!(run["settings"]["server"], tls);
            assert_eq!(run["settings"]["transport"], "tls");
            assert_eq!(
                run["tls_discovery"]["name"],
                "_dns.ns.default.service.arpa."
            );
            assert_eq!(run["tls_discovery"]["testing"], testing);
            assert_eq!(run["tls_fallbacks"], 0);
        }
        let (_, said) = site.run(&format!("{REGISTER} --tls-ca state/tls-self-signed.pem"), 0);
        assert!(said.contains(&format!("using {tls} over TLS")), "{said}");
    }
}

#[test]
fn a_tls_failure_falls_back_with_the_flag() {
    let site = Site::start("", "", &format!("{TLS} --tls-testing"));
    let storm = site.json(&format!("{STORM} {WRONG_NAME}"), 0);
    assert_eq!(storm["settings"]["transport"], "udp");
    assert_eq!([&storm["accepted"], &storm["tls_fallbacks"]], [10, 10]);
    let (_, said) = site.run(&format!("{REGISTER} {WRONG_NAME}"), 0);
    assert!(said.contains("fell back to plain DNS"), "{said}");
}

#[test]
fn a_tls_failure_is_final_without_the_flag() {
    let site = Site::start("", "", TLS);
    let serial = site.engine.udp().serial();
    for command in [STORM, REGISTER] {
        let (_, said) = site.run(&format!("{command} {WRONG_NAME}"), 1);
        assert!(
            said.contains("no fallback") && said.contains("certificate"),
            "{said}"
        );
    }
    assert_eq!(site.engine.udp().serial(), serial);
}

#[test]
fn both_sides_must_agree_on_the_key() {
    let site = Site::start(
        "tls.testing_key = 65300",
        "",
        &format!("{TLS} --tls-testing"),
    );
    let unaware = &site.json(STORM, 0)["tls_discovery"];
    assert_eq!(unaware["outcome"], "not_offered");
    assert!(
        unaware["problems"]
            .to_string()
            .contains("key65300 is unknown")
    );
    let aware = site.json(&format!("{STORM} --tls-testing-key 65300"), 0);
    assert_eq!(aware["tls_discovery"]["outcome"], "tls");
}

#[test]
fn an_engine_without_tls_gets_plain_dns() {
    let storm = Site::plain().json(STORM, 0);
    assert_eq!(storm["tls_discovery"]["outcome"], "not_offered");
    assert_eq!(storm["tls_fallbacks"], 0);
}

#[test]
fn an_engine_with_another_zone_is_found_under_both_names() {
    let site = Site::start("", "", &format!("{TLS} --zone srp.example.com"));
    for zone in ["default.service.arpa", "srp.example.com"] {
        let storm = site.json(&format!("{STORM} --zone {zone}"), 0);
        assert_eq!(storm["settings"]["transport"], "tls");
    }
}
