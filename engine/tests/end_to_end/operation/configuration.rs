//! The configuration file, its errors and encodings, and the flags that override it.

use std::fs;

use srp_testkit::{Engine, Signer, Update};

use super::{Ran, run};
use crate::{PROGRAM, engine};

fn check(bytes: impl AsRef<[u8]>) -> Ran {
    let engine = Engine::prepare(PROGRAM, "");
    fs::write(engine.path("site.toml"), bytes).unwrap();
    run(&engine, &["check-config", "--config", "site.toml"])
}

/// The lease granted to a device that asks for more than any limit here.
fn longest_lease(engine: &Engine) -> u32 {
    let update = Update::new("lamp").leases(u32::MAX, u32::MAX);
    let leases = engine.udp().register(&update, &Signer::p256()).leases();
    assert!(engine.control(&["evict", "lamp"]).status.success());
    leases[0]
}

#[test]
fn the_sample_is_valid() {
    let sample = include_str!("../../../srp-engine.toml");
    assert_eq!(check(sample).text(), "the configuration is valid\n");
}

#[test]
fn a_mistake_names_the_file_the_line_and_the_fix() {
    for (table, mistake, fix) in [
        (
            "leases",
            "maximum = 60",
            "unknown key `maximum`, expected one of `min`, `max`",
        ),
        (
            "leases",
            "[lease]",
            "unknown key `lease`, expected one of `server`",
        ),
        ("leases", "max = 2h", "must be quoted"),
        (
            "leases",
            "max = '2 fortnights'",
            "such as 90, \"30s\", \"2h\" or \"14d\"",
        ),
        ("leases", "max = '30M'", "not a whole number of seconds"),
        ("leases", "max = '1500ms'", "not a whole number of seconds"),
        ("leases", "max = -1", "not a whole number of seconds"),
        ("leases", "max = '200y'", "longer than 136 years"),
        (
            "leases",
            "max = '30d'",
            "above leases.key_max (1209600 s); lower the first",
        ),
        ("leases", "key_max = '1h'", "above leases.key_max (3600 s)"),
        ("server", "listen = '[::1]:53'", "expected a list in [ ]"),
        (
            "server",
            "listen = ['::1']",
            "not an address with a port; write 192.0.2.1:53",
        ),
        ("server", "listen = []", "list an address"),
        ("server", "shards = 0", "use 1 to 256"),
        ("udp", "gather_micros = 1001", "use 0 to 1000"),
        ("mdns", "gather_micros = 9001", "use 0 to 9000"),
        ("server", "shards = '2'", "expected a whole number"),
        ("server", "shards =\u{a0}2", "no-break spaces"),
        (
            "server",
            "io = 'epoll'",
            "unknown value `epoll`, expected one of `auto`",
        ),
        ("server", "ephemeral = yes", "true, false"),
        ("server", "state_dir = '~/srp'", "write the whole path"),
        ("zone", "name = \u{201c}example.com\u{201d}", "curly quotes"),
        ("zone", "name = 'a..b'", "is not a name"),
        ("limits", "addresses_per_host = 300", "0 to 255"),
        (
            "updates",
            "allow_from = ['10.0.0.0/33']",
            "not a prefix; write",
        ),
        (
            "updates",
            "allow_from = ['::ffff:10.0.0.1']",
            "write it as IPv4",
        ),
        ("updates", "allowed_keys = ['abc']", "64 hex digits"),
        ("updates", "ras_option = 2", "use 65001 to 65534"),
        ("tls", "key = 'key.pem'", "set both"),
    ] {
        check(format!("# A comment\n\n[{table}]\n{mistake}\n")).failed(2, &["site.toml:4: ", fix]);
    }
    check("[updates]\nallow_from = [\n  '10.0.0.0/8',\n  'lan',\n]\n")
        .failed(2, &["site.toml:4: "]);
}

#[test]
fn a_start_with_wrong_settings_is_status_2_and_leaves_no_state() {
    let mut engine = Engine::prepare(PROGRAM, "[leases]\nmaximum = 60\n");
    let (status, log) = engine.try_start(&[]).unwrap_err();
    assert_eq!(status.code(), Some(2));
    assert!(log.starts_with("srp-engine: engine.toml:2: "), "{log}");
    assert!(!engine.path("state").exists());

    let check = |flags: &[&str]| run(&engine, &[flags, &["check-config"]].concat());
    check(&["--config", "absent.toml"]).failed(2, &["cannot read absent.toml"]);
    check(&["--shards", "0"]).failed(2, &["--shards: ", "use 1 to 256"]);
    check(&["--min-lease", "soon"]).failed(2, &["--min-lease", "\"30s\""]);
    check(&["--ephemeral", "--state-dir", "x"]).failed(2, &["--ephemeral", "--state-dir"]);
}

#[test]
fn every_way_of_saving_the_file_reads_the_same() {
    let engine = engine("", &[]);
    let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| -> Vec<u8> {
        text.encode_utf16().flat_map(bytes).collect()
    };
    let mut lease = 100;
    for (mark, line_end) in [("", "\n"), ("\u{feff}", "\r\n"), ("", "\r")] {
        for encoding in [
            None,
            Some(u16::to_le_bytes as _),
            Some(u16::to_be_bytes as _),
        ] {
            let save = |value: &str| {
                let text =
                    format!("{mark}# Küche\n[leases]\nmax = {value}\n").replace('\n', line_end);
                encoding.map_or_else(|| text.clone().into_bytes(), |bytes| utf16(&text, bytes))
            };
            lease += 1;
            fs::write(engine.path("engine.toml"), save(&lease.to_string())).unwrap();
            engine.json(&["reload"]);
            assert_eq!(longest_lease(&engine), lease);
            check(save("true")).failed(2, &["site.toml:3: "]);
        }
    }
}

#[test]
fn another_encoding_is_refused_with_that_cause() {
    check(b"[log]\n# K\xfcche\n").failed(
        2,
        &["site.toml", "line 2 is not UTF-8", "save the file as UTF-8"],
    );
    check(b"\xff\xfe\0\0#\0\0\0").failed(2, &["UTF-32"]);
    check(b"\xff\xfe#\0\n").failed(2, &["broken UTF-16"]);
}

#[test]
fn durations_read_as_numbers_and_with_units() {
    let engine = engine("", &[]);
    for (text, seconds) in [
        ("90", 90),
        ("'91'", 91),
        ("'30s'", 30),
        ("'5m'", 300),
        ("'2h'", 7200),
        ("'1h 30m'", 5400),
        ("'14d'", 1_209_600),
    ] {
        engine.write_config(&format!("[leases]\nmax = {text}\n"));
        engine.json(&["reload"]);
        assert_eq!(longest_lease(&engine), seconds, "{text}");
    }
}

#[test]
fn flags_override_the_file_also_after_a_reload() {
    let config = "
        [server]
        shards = 7
        ephemeral = true
        listen = ['127.0.0.2:0', '127.0.0.3:0']
        [zone]
        name = 'file.example'
        [leases]
        min = '10m'
        max = '1h'
        [updates]
        allow_from = ['192.0.2.0/24']";
    let flags = "--shards 1 --zone flag.example --min-lease 2m --allow-update 127.0.0.1";
    let engine = engine(config, &flags.split(' ').collect::<Vec<_>>());
    let ready = ["shards", "zone", "state"].map(|field| &*engine.ready[field]);
    assert_eq!(ready, ["1", "flag.example.", "state"]);
    assert_eq!(engine.addresses("listen").len(), 1);

    assert_eq!(
        engine.json(&["reload"])["needs_restart"],
        serde_json::json!([])
    );
    let brief = Update::new("plug").leases(1, 1);
    assert_eq!(
        engine.udp().register(&brief, &Signer::p256()).leases(),
        [120, 120]
    );
    assert_eq!(longest_lease(&engine), 3600);
}
