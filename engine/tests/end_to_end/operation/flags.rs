//! A flag that is accepted has its effect, and a command reaches the engine that was meant.

use std::fs;

use srp_testkit::rtype::*;
use srp_testkit::{Engine, Signer, Update};

use super::{assert_has, control, run};
use crate::{PROGRAM, engine};

#[test]
fn reload_refuses_flags_that_it_would_not_apply_and_takes_those_of_the_start() {
    let mut engine = Engine::prepare(PROGRAM, "");
    for file in ["site.zone", "other.zone", "other.toml"] {
        fs::write(engine.path(file), "").unwrap();
    }
    let start = [
        "--zone-file",
        "site.zone",
        "--zone",
        "srp.example",
        "--min-lease",
        "60",
    ];
    engine.start(&start);
    fs::write(engine.path("site.zone"), "printer AAAA fd00::99").unwrap();
    let reload = |flags: &[&str]| {
        run(
            &engine,
            &[flags, &["reload", "--control", "control.sock"]].concat(),
        )
    };
    for flags in [
        &["--zone-file", "other.zone"][..],
        &["--config", "other.toml"],
        &["--zone", "other.example"],
        &["--state-dir", "elsewhere"],
        &["--listen", "127.0.0.1:9"],
        &["--min-lease", "90"],
        &["--log-level", "debug"],
        &["--allow-update", "192.0.2.0/24"],
        &["--ephemeral"],
    ] {
        reload(flags).failed(
            2,
            &[flags[0], "reads the running engine's own configuration"],
        );
    }
    assert!(engine.udp().lookup("printer", AAAA).is_empty());

    let whole_path = engine.path("site.zone").display().to_string();
    let located = [
        "--config",
        "./engine.toml",
        "--state-dir",
        "state/",
        "--listen",
        "127.0.0.1:0",
        "--shards",
        "2",
    ];
    for flags in [
        &start[..],
        &located,
        &["--zone-file", &whole_path, "--zone", "SRP.example."],
    ] {
        assert_has(
            &reload(flags).text(),
            &["reloaded", &engine.address().to_string()],
        );
    }
    assert_eq!(engine.udp().lookup("printer", AAAA), ["fd00::99"]);
}

#[test]
fn a_command_never_acts_on_another_engine_than_its_flags_describe() {
    // The first engine uses the default state directory, given the home directory that `run` sets.
    let mut first = Engine::prepare(PROGRAM, "");
    let home = ".local/state/srp-engine";
    first.start(&[
        "--state-dir",
        home,
        "--control",
        &format!("{home}/control.sock"),
    ]);
    let second = engine("", &[]);
    let [first_address, second_address] = [&first, &second].map(|one| one.address().to_string());
    for engine in [&first, &second] {
        engine.udp().register(&Update::new("lamp"), &Signer::p256());
    }
    fs::write(
        first.path("second.toml"),
        format!("server.listen = ['{second_address}']"),
    )
    .unwrap();
    for flags in [
        ["--listen", &second_address],
        ["--config", "second.toml"],
        ["--zone", "other.example"],
    ] {
        for command in [&["evict", "lamp"][..], &["status"], &["backup", "copy"]] {
            run(&first, &[command, &flags].concat()).failed(2, &[flags[0], &first_address]);
        }
    }
    assert_eq!(first.udp().lookup("lamp", AAAA), ["fd00::1"]);

    let evicted = run(&first, &["evict", "lamp", "--listen", &first_address]).text();
    assert_has(
        &evicted,
        &[
            "freed lamp",
            &first_address,
            &format!("process {}", first.pid()),
            home,
        ],
    );
    assert_eq!(second.udp().lookup("lamp", AAAA), ["fd00::1"]);
    assert_has(
        &control(&second, &["evict", "lamp"]).text(),
        &[&second_address],
    );
}

#[test]
fn a_flag_before_the_command_is_not_dropped_for_one_after_it() {
    let engine = Engine::prepare(PROGRAM, "");
    let check = |after| {
        run(
            &engine,
            &["--listen", "127.0.0.1:0", "check-config", "--listen", after],
        )
    };
    check("127.0.0.2:0").failed(2, &["--listen stands before and after"]);
    assert_eq!(check("127.0.0.1:0").status, 0);
}

#[test]
fn check_config_fails_where_a_start_would() {
    let engine = Engine::prepare(PROGRAM, "");
    let udp = std::net::UdpSocket::bind("127.0.0.1:0").unwrap();
    let tcp = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let [udp, tcp] =
        [udp.local_addr(), tcp.local_addr()].map(|address| address.unwrap().to_string());
    for (flags, cause) in [
        (
            ["--state-dir", "engine.toml/state"],
            "cannot write to the state directory",
        ),
        (
            ["--state-dir", "/proc/srp-engine"],
            "cannot write to the state directory",
        ),
        (["--listen", &udp], "in use"),
        (["--listen", &tcp], "in use"),
        (["--tls-listen", &tcp], "in use"),
        (["--metrics", &tcp], "in use"),
        (
            ["--control", "missing/control.sock"],
            "cannot open the control socket",
        ),
        (
            ["--control", "engine.toml"],
            "cannot open the control socket",
        ),
    ] {
        let words = [&flags[..], &["--listen", "127.0.0.1:0", "check-config"]].concat();
        run(&engine, &words).failed(1, &[flags[1], cause]);
    }
    let fine = [
        "--state-dir",
        "new/state",
        "--listen",
        "127.0.0.1:0",
        "--tls-listen",
        "127.0.0.1:0",
        "check-config",
    ];
    assert_has(&run(&engine, &fine).text(), &["the configuration is valid"]);
    assert_eq!(
        fs::read_dir(engine.path("")).unwrap().count(),
        1,
        "it left something behind"
    );
}

#[test]
fn check_config_passes_beside_the_running_engine_and_says_what_it_left_out() {
    let engine = engine("", &["--metrics", "127.0.0.1:0"]);
    let listen = engine.address().to_string();
    let metrics = &engine.ready["metrics"];
    let same = [
        "--state-dir",
        "state",
        "--listen",
        &listen,
        "--metrics",
        metrics,
    ];
    // Without the control socket, the lock on the state shows that the engine runs.
    for more in [&["--control", "control.sock"][..], &[]] {
        let checked = run(&engine, &[&same[..], more, &["check-config"]].concat()).text();
        assert_has(
            &checked,
            &[
                "the configuration is valid",
                "not checked: ",
                "running engine",
            ],
        );
    }
    let copied = [
        "--state-dir",
        "other",
        "--control",
        "control.sock",
        "--listen",
        &listen,
        "check-config",
    ];
    run(&engine, &copied).failed(1, &["control.sock", "an engine with other state"]);
    let taken = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = taken.local_addr().unwrap().to_string();
    let new_port = [
        "--control",
        "control.sock",
        "--tls-listen",
        &taken,
        "check-config",
    ];
    run(&engine, &[&same[..], &new_port].concat()).failed(1, &[&taken, "in use"]);
}

#[test]
fn a_name_with_a_slip_is_trimmed_or_refused() {
    let config = "[zone]\nname = ' srp.example.\t'\nserver_name = \"dns\\u00a0\"\n[updates]\nforbidden_names = ['www ', 'Hall lamp']";
    let mut engine = engine(config, &[]);
    assert_eq!(
        engine.udp().lookup("srp.example.", NS),
        ["dns.srp.example."]
    );
    for host in ["www", "Hall\\032lamp"] {
        assert_eq!(
            engine
                .udp()
                .update(&Update::new(host), &Signer::p256())
                .rcode,
            srp_testkit::rcode::REFUSED
        );
    }
    engine.stop();
    for (setting, cause) in [
        ("zone.name = 'a.example,b.example'", "has ','"),
        ("zone.name = 'a.example b.example'", "has ' '"),
        ("zone.name = 'https://srp.example'", "has ':'"),
        ("zone.name = '\"srp.example\"'", "has '\"'"),
        ("zone.name = \"srp.\\u200bexample\"", "has '\\u{200b}'"),
        ("zone.server_name = 'ns1;ns2'", "has ';'"),
        ("updates.forbidden_names = ['www, mail']", "has ','"),
        ("updates.forbidden_names = ['_ssh ._tcp']", "has ' '"),
        ("server.control = 'control.sock '", "has a blank"),
    ] {
        engine.write_config(setting);
        run(&engine, &["check-config", "--config", "engine.toml"])
            .failed(2, &["engine.toml:1", cause]);
    }
    run(&engine, &["check-config", "--zone", "a.example,b.example"]).failed(2, &["has ','"]);
    engine.write_config("zone.name = 'a\\,b.example'");
    engine.start(&[]);
    assert_eq!(engine.ready["zone"], "a,b.example.");
}

#[test]
fn the_conformance_page_says_what_the_claim_on_tls_needs() {
    let page = include_str!("../../../../docs/conformance.md");
    let claims = page
        .lines()
        .filter(|line| line.starts_with("| 7") && line.contains("TLS"));
    assert!(
        claims
            .inspect(|claim| assert_has(claim, &["`tls.listen`"]))
            .count()
            > 0
    );
}
