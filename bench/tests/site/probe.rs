//! `probe` against the engine.

use serde_json::json;
use srp_testkit::{Signer, Update, rcode};

use crate::harness::{Site, column};

#[test]
fn a_probe_reports_the_engines_settings() {
    let flags = "--min-lease 600 --tls-listen 127.0.0.1:0 --tls-testing";
    let site = Site::start("", "", flags);
    let tls = site.engine.addresses("tls")[0];
    for transport in ["udp", "tcp", "auto"] {
        let line = format!("probe --lease 60 --key-lease 900 --transport {transport}");
        let server = &site.json(&line, 0)["servers"][0];
        assert_eq!(server["srp"]["ras"], "supported");
        assert_eq!(
            [&server["srp"]["lease_s"], &server["srp"]["key_lease_s"]],
            [600, 900]
        );
        assert_eq!(server["status_opcode"], "NOTIMP");
        let endpoint = json!({
            "priority": 1, "target": "ns.default.service.arpa.", "port": tls.port(),
            "testing": true, "address": tls, "error": null,
        });
        assert_eq!(server["tls"]["endpoints"], json!([endpoint]));
    }
    let (text, _) = site.run("probe --ras-code 65054", 0);
    for words in [
        "SRP-RAS   not supported",
        ", testing, answers at",
        "lease 7200 s",
    ] {
        assert!(text.contains(words), "{text}");
    }
}

#[test]
fn a_probe_frees_its_names() {
    let site = Site::plain();
    let probe = site.json("probe", 0);
    let host = probe["servers"][0]["srp"]["host"].as_str().unwrap();
    let label = host.split('.').next().unwrap();
    let mut client = site.engine.udp();
    assert_eq!(
        client.query(host, srp_testkit::rtype::AAAA).rcode,
        rcode::NXDOMAIN
    );
    let claim = Update::new(label).service(&format!("{label}._srp-probe._udp"));
    assert_eq!(client.update(&claim, &Signer::p256()).rcode, rcode::NOERROR);
}

#[test]
fn resolvers_that_declare_dnssecval_rank_first() {
    let zone_file = "\
        ns     RESINFO temp-role=registrar\n\
        plain  RESINFO qnamemin\n\
        strict RESINFO dnssecval exterr=6,15-17 infourl=https://example.com/dns\n";
    let site = Site::start("", zone_file, "");
    let full = |label| format!("{label}.default.service.arpa.");
    let flags = ["plain", "absent", "strict"].map(|label| format!("--resolver {}", full(label)));
    let probe = site.json(&format!("probe {}", flags.join(" ")), 0);
    assert_eq!(
        column(&probe["resolvers"], "name"),
        ["strict", "ns", "plain"].map(full)
    );
    assert_eq!(
        probe["resolvers"][0]["keys"],
        json!([
            "dnssecval",
            "exterr=6,15-17",
            "infourl=https://example.com/dns"
        ])
    );
    // The record of another resolver must not be taken for the engine's own.
    let server = &probe["servers"][0];
    assert_eq!(server["resinfo"]["dnssecval"], false);
    assert!(server["notes"][0].as_str().unwrap().contains("absent"));
}
