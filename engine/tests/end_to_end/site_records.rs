//! The zone file, the SVCB record of the TLS endpoint, and RESINFO.

use std::fs;

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Signer, Update, full, wire_name};

use crate::{PROGRAM, engine};

const SVCB: u16 = 64;
const RESINFO: u16 = 261;

fn with_zone_file(text: impl AsRef<[u8]>) -> Engine {
    let engine = Engine::prepare(PROGRAM, "[zone]\nfile = \"site.zone\"");
    fs::write(engine.path("site.zone"), text).unwrap();
    engine
}

fn serving(text: impl AsRef<[u8]>) -> Engine {
    let mut engine = with_zone_file(text);
    engine.start(&[]);
    engine
}

#[test]
fn static_records_stand_beside_registered_ones_and_keep_their_names() {
    let engine = serving(
        "printer AAAA fd00::99\n\
         old._ipp._tcp SRV 0 0 631 printer\n\
         _ipp._tcp 60 PTR old._ipp._tcp\n\
         light CNAME lamp\n\
         resolver RESINFO dnssecval exterr=6",
    );
    let mut client = engine.udp();
    let key = Signer::p256();
    client.register(&Update::new("lamp").service("new._ipp._tcp"), &key);
    let browse = client.query("_ipp._tcp", PTR);
    assert_eq!(
        browse.texts(),
        [full("new._ipp._tcp"), full("old._ipp._tcp")]
    );
    assert!(browse.answers.iter().all(|record| record.ttl == 60));
    assert_eq!(
        client.query("old._ipp._tcp", SRV).additional[0].text,
        "fd00::99"
    );
    assert_eq!(
        client.lookup("light", AAAA),
        ["fd00::1".into(), full("lamp")]
    );
    assert_eq!(
        client.query("resolver", RESINFO).answers[0].data,
        b"\x09dnssecval\x08exterr=6"
    );
    for claim in [
        Update::new("PRINTER"),
        Update::new("light"),
        Update::new("lamp").service("Old._ipp._tcp"),
    ] {
        let reply = client.update(&claim, &key);
        assert_eq!(reply.rcode, REFUSED);
        assert_eq!(reply.cause(), "name is reserved or forbidden");
    }
}

#[test]
fn a_reload_applies_a_good_file_and_keeps_the_old_records_for_a_bad_one() {
    let engine = serving("a A 192.0.2.1");
    let mut client = engine.udp();
    client.register(&Update::new("lamp"), &Signer::p256());
    let reload = |text: &str| {
        fs::write(engine.path("site.zone"), text).unwrap();
        engine.control(&["reload"])
    };
    let failed = reload("a A 192.0.2.2\nb A 192.0.2\n");
    assert_eq!(failed.status.code(), Some(2));
    assert!(String::from_utf8_lossy(&failed.stderr).contains("site.zone:2: "));
    assert_eq!(client.lookup("a", A), ["192.0.2.1"]);

    assert!(reload("lamp A 192.0.2.3").status.success());
    assert_eq!(client.query("a", A).rcode, NXDOMAIN);
    assert_eq!(client.lookup("lamp", A), ["192.0.2.3"]);
    assert_eq!(client.query("lamp", AAAA).answers, []);

    assert!(reload("").status.success());
    assert_eq!(client.lookup("lamp", AAAA), ["fd00::1"]);
}

#[test]
fn a_file_as_bind_keeps_it_loads_and_the_soa_stays_the_engines() {
    let engine = serving(
        "$TTL 300\n@ IN SOA dns1.example.com. admin.example.com. (\n 7 3h 15m 1w 1h )\n\
         \tIN TXT apex\n\tIN NS dns1.example.com.\nmail A 192.0.2.25",
    );
    let mut client = engine.udp();
    assert_eq!(client.lookup("", TXT), ["apex"]);
    assert_eq!(client.lookup("mail", A), ["192.0.2.25"]);
    assert_eq!(client.query("", NS).answers.len(), 2);
    let soa = client.query("", SOA).answers;
    assert!(matches!(&soa[..], [only] if only.data.starts_with(b"\x02ns")));
}

#[test]
fn data_that_a_secondary_would_reject_stops_the_start() {
    for (record, cause) in [
        (
            "_dns.r SVCB 1 r.example. alpn=h2 dohpath=/q",
            "dohpath needs the variable dns",
        ),
        ("box SSHFP 4 2 abcd", "a SHA-256 fingerprint has 32 bytes"),
        ("box LOC \\# 2 0012", "the format of LOC"),
    ] {
        let mut engine = with_zone_file(format!("a A 192.0.2.1\n{record}"));
        let (status, log) = engine.try_start(&[]).unwrap_err();
        assert_eq!(status.code(), Some(2));
        assert!(
            log.contains("site.zone:2: ") && log.contains(cause),
            "{log}"
        );
    }
}

#[test]
fn a_file_saved_on_windows_reads_the_same() {
    let text = "\u{feff}$TTL 60\r\na TXT \"caf\u{e9}\"\r\n";
    let bytes: Vec<u8> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    assert_eq!(serving(bytes).udp().lookup("a", TXT), ["caf\u{e9}"]);
}

#[test]
fn the_engine_does_not_start_with_dnssecval_on_its_own_name() {
    let mut engine = with_zone_file("resolver RESINFO dnssecval\nns RESINFO dnssecval\n");
    let (status, log) = engine.try_start(&[]).unwrap_err();
    assert_eq!(status.code(), Some(2));
    assert!(log.contains("site.zone:2: the RESINFO key \"dnssecval\" is claimed"));
}

#[test]
fn the_tls_endpoint_is_published_with_or_without_the_testing_flag() {
    assert_eq!(engine("", &[]).udp().query("_dns.ns", SVCB).rcode, NXDOMAIN);

    let engine = engine("", &["--tls-listen", "127.0.0.1:0"]);
    let head = [&[0, 1], &wire_name(&full("ns"))[..]].concat();
    let port = engine.addresses("tls")[0].port().to_be_bytes();
    let endpoint = [&b"\0\x01\0\x04\x03dot\0\x03\0\x02"[..], &port].concat();
    let published = || engine.udp().query("_dns.ns", SVCB).answers.remove(0).data;
    assert_eq!(published(), [&head[..], &endpoint].concat());
    for (config, key) in [("", [0xff, 0]), ("testing_key = 65290", [0xff, 10])] {
        engine.write_config(&format!("[tls]\ntesting = true\n{config}"));
        engine.json(&["reload"]);
        let flagged = [&head[..], &[0, 0, 0, 2], &key, &endpoint, &key, &[0, 0]];
        assert_eq!(published(), flagged.concat());
    }
}

#[test]
fn the_testing_flag_needs_a_tls_endpoint() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let (status, log) = engine.try_start(&["--tls-testing"]).unwrap_err();
    assert_eq!(status.code(), Some(2));
    assert!(log.contains("--tls-testing: tls.testing marks a TLS endpoint"));
    engine.start(&["--tls-testing", "--tls-listen", "127.0.0.1:0"]);
    let data = engine.udp().query("_dns.ns", SVCB).answers.remove(0).data;
    assert!(data.ends_with(&[0xff, 0, 0, 0]));
}
