//! Zone transfers and NOTIFY.

use std::fs;
use std::net::UdpSocket;
use std::time::{Duration, Instant};

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{
    Client, Engine, Query, Secondary, Signer, Transferred, Transport, Update, eventually, full,
};

use crate::{PROGRAM, engine};

const OPEN: [&str; 2] = ["--allow-transfer", "127.0.0.1"];

fn receive(secondary: &mut Secondary, client: &mut Client) -> Transferred {
    secondary.receive(|| {
        let reply = client.receive();
        assert_eq!((reply.rcode, reply.is_authoritative()), (NOERROR, true));
        reply.answers
    })
}

fn follow(secondary: &mut Secondary, engine: &Engine) -> Transferred {
    let mut client = engine.client(Transport::Tcp);
    client.send(&secondary.request());
    receive(secondary, &mut client)
}

pub(crate) fn whole(engine: &Engine) -> Secondary {
    let mut secondary = Secondary::default();
    follow(&mut secondary, engine);
    secondary
}

fn axfr_rcode(engine: &Engine) -> u16 {
    engine.client(Transport::Tcp).query("", AXFR).rcode
}

fn register(engine: &Engine, host: &str) {
    let update = Update::new(host).service(&format!("{host}._x._tcp"));
    engine.udp().register(&update, &Signer::p256());
}

fn with_zone_file(text: &str) -> Engine {
    let engine = Engine::prepare(PROGRAM, "[zone]\nfile = \"site.zone\"");
    fs::write(engine.path("site.zone"), text).unwrap();
    engine
}

#[test]
fn transfers_are_closed_until_a_restart_opens_them_and_a_reload_closes_them() {
    let mut engine = engine("", &[]);
    assert_eq!(axfr_rcode(&engine), REFUSED);
    assert!(engine.json(&["status"])["transfer"].is_null());
    let reload = |engine: &Engine, prefixes: &str| {
        engine.write_config(&format!("[transfer]\nallow_from = [{prefixes}]"));
        engine.json(&["reload"])["needs_restart"].to_string()
    };
    assert_eq!(reload(&engine, "'127.0.0.1'"), "[\"transfer.allow_from\"]");
    assert_eq!(axfr_rcode(&engine), REFUSED);
    engine.stop();
    engine.start(&[]);
    assert_eq!(axfr_rcode(&engine), NOERROR);
    for (prefixes, rcode) in [
        ("'127.0.0.2'", REFUSED),
        ("", REFUSED),
        ("'127.0.0.0/8'", NOERROR),
    ] {
        assert_eq!(reload(&engine, prefixes), "[]");
        assert_eq!(axfr_rcode(&engine), rcode);
    }
    engine.log_line(&["transfer refused", "not in transfer.allow_from"]);
}

#[test]
fn odd_requests_get_the_answers_that_secondaries_expect() {
    let engine = engine("", &[&OPEN[..], &["--tls-listen", "127.0.0.1:0"]].concat());
    let mut secondary = whole(&engine);
    register(&engine, "lamp");
    let mut udp = engine.udp();
    let mut tcp = engine.client(Transport::Tcp);
    assert_eq!(tcp.query("lamp", AXFR).rcode, NOTAUTH);
    assert_eq!(tcp.query("example.com.", AXFR).rcode, NOTAUTH);
    assert_eq!(tcp.query("", IXFR).rcode, FORMERR);
    assert!(udp.query("", AXFR).is_truncated());
    let soa = udp.lookup("", SOA);
    assert_eq!(udp.exchange(&secondary.request()).texts(), soa);
    let ahead = Secondary {
        serial: Some(udp.serial() + 5),
        ..Secondary::default()
    };
    assert_eq!(tcp.exchange(&ahead.request()).texts(), soa);
    engine.log_line(&["a secondary's serial is ahead"]);

    let mut tls = engine.client(Transport::Tls);
    tls.send(&secondary.request());
    tls.send(&Query::new("lamp", AAAA).encode());
    assert_eq!(receive(&mut secondary, &mut tls), Transferred::Steps);
    assert_eq!(tls.receive().texts(), secondary.lookup("lamp", AAAA));
}

#[test]
fn a_secondary_goes_on_by_ixfr_after_a_crash_and_follows_the_zone_file() {
    let mut engine = with_zone_file("a A 192.0.2.1");
    engine.start(&[&OPEN[..], &["--listen", "127.0.0.77:0"]].concat());
    // The restart must use the same port, because the zone's discovery records contain it.
    let address = engine.address().to_string();
    let flags = [&OPEN[..], &["--listen", &address]].concat();
    register(&engine, "lamp");
    let mut secondary = whole(&engine);
    engine.kill();
    engine.start(&flags);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Nothing);
    register(&engine, "lock");
    assert_eq!(follow(&mut secondary, &engine), Transferred::Steps);

    engine.json(&["reload"]);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Nothing);
    fs::write(engine.path("site.zone"), "lamp A 192.0.2.2").unwrap();
    engine.json(&["reload"]);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Steps);
    assert_eq!(secondary.lookup("lamp", A), ["192.0.2.2"]);
    assert_eq!(secondary.lookup("lamp", AAAA), [""; 0]);
    engine.kill();
    engine.start(&flags);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Nothing);

    engine.kill();
    fs::write(engine.path("site.zone"), "").unwrap();
    engine.start(&flags);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Whole);
    assert_eq!(secondary.lookup("lamp", AAAA), ["fd00::1"]);
}

#[test]
fn a_changed_zone_file_moves_the_serial_with_transfers_off_too() {
    for flags in [&[][..], &["--ephemeral"]] {
        let mut engine = with_zone_file("a A 192.0.2.1");
        engine.start(flags);
        let serial = engine.udp().serial();
        fs::write(engine.path("site.zone"), "a A 192.0.2.2").unwrap();
        engine.json(&["reload"]);
        assert_eq!(engine.udp().serial(), serial + 1);
    }
}

#[test]
fn an_ephemeral_engines_serial_does_not_go_back_after_a_burst() {
    let flags = [&OPEN[..], &["--ephemeral"]].concat();
    let mut engine = engine("", &flags);
    let mut secondary = whole(&engine);
    (0..40).for_each(|index| register(&engine, &format!("h{index}")));
    eventually("the secondary has every host", || {
        assert_ne!(follow(&mut secondary, &engine), Transferred::Whole);
        secondary.lookup("_x._tcp", PTR).len() == 40
    });
    engine.kill();
    engine.start(&flags);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Whole);
    assert_eq!(secondary.lookup("_x._tcp", PTR), [""; 0]);
}

#[test]
fn a_capped_browse_refills_and_is_reported() {
    let flags = [&OPEN[..], &["--metrics", "127.0.0.1:0"]].concat();
    let engine = engine("[transfer]\nmax_rrset_records = 2", &flags);
    let mut secondary = whole(&engine);
    for host in ["d", "c", "b", "a"] {
        register(&engine, host);
    }
    let instances = |hosts: [&str; 2]| hosts.map(|host| full(&format!("{host}._x._tcp")));
    follow(&mut secondary, &engine);
    assert_eq!(secondary.lookup("_x._tcp", PTR), instances(["a", "b"]));
    assert_eq!(secondary.lookup("d._x._tcp", SRV).len(), 1);
    assert_eq!(engine.udp().lookup("_x._tcp", PTR).len(), 4);
    engine.log_line(&["transfer.max_rrset_records", "largest=_x._tcp"]);

    engine.json(&["evict", "a"]);
    assert_eq!(follow(&mut secondary, &engine), Transferred::Steps);
    assert_eq!(secondary.lookup("_x._tcp", PTR), instances(["b", "c"]));
    assert_eq!(secondary, whole(&engine));
    let mut http = std::net::TcpStream::connect(engine.addresses("metrics")[0]).unwrap();
    std::io::Write::write_all(&mut http, b"GET /metrics HTTP/1.0\r\n\r\n").unwrap();
    let page = std::io::read_to_string(http).unwrap();
    for line in [
        "srp_transfer_capped_rrsets 1\n",
        "srp_transfer_omitted_records 1\n",
        "srp_transfers_total{outcome=\"ixfr\"} 2\n",
    ] {
        assert!(page.contains(line), "{line} is not in {page}");
    }
}

#[test]
fn a_hidden_server_leaves_the_ns_records_to_the_secondaries() {
    let mut engine = with_zone_file("");
    engine.write_config("[zone]\nfile = \"site.zone\"\nhide_server = true");
    let (_, log) = engine.try_start(&OPEN).unwrap_err();
    assert!(log.contains("no NS record"), "{log}");
    fs::write(engine.path("site.zone"), "@ NS dns.example.").unwrap();
    engine.start(&OPEN);
    assert_eq!(whole(&engine).lookup("", NS), ["dns.example."]);
    assert_eq!(engine.udp().lookup("", NS), ["dns.example."]);
}

#[test]
fn readers_that_stall_hold_up_no_update_and_are_limited_in_number() {
    // The replies to this many requests are more than the kernel buffers for one connection.
    const REQUESTS: usize = 60;
    let text = format!("{} ", "x".repeat(250)).repeat(200);
    let records: String = (0..4).map(|n| format!("t{n} TXT {text}\n")).collect();
    let mut engine = with_zone_file(&records);
    engine.write_config("[zone]\nfile = \"site.zone\"\n[tcp]\nio_timeout = 600");
    engine.start(&OPEN);
    let before = whole(&engine);
    let running = || engine.json(&["status"])["transfer"]["running"].as_u64();
    let stall = || {
        let mut client = engine.client(Transport::Tcp);
        (0..REQUESTS).for_each(|_| client.send(&Secondary::default().request()));
        client
    };
    let mut stalled: Vec<Client> = (0..16).map(|_| stall()).collect();
    let mut last_count = None;
    eventually("every reader has stalled", || {
        std::thread::sleep(Duration::from_millis(200));
        let count = engine.json(&["status"])["transfer"]["transfers"]["axfr"].as_u64();
        std::mem::replace(&mut last_count, count) == count && running() == Some(16)
    });
    engine
        .client(Transport::Tcp)
        .register(&Update::new("lamp"), &Signer::p256());
    register(&engine, "lock");
    assert_eq!(axfr_rcode(&engine), SERVFAIL);

    stalled.truncate(1);
    eventually("the others' places are free", || running() == Some(1));
    let after = whole(&engine);
    assert_eq!(after.lookup("lamp", AAAA), ["fd00::1"]);
    let copies = (0..REQUESTS).map(|_| {
        let mut copy = Secondary::default();
        receive(&mut copy, &mut stalled[0]);
        assert!(copy == before || copy == after, "a copy mixes two serials");
        copy.serial
    });
    let serials: Vec<_> = copies.collect();
    assert_eq!(
        [serials[0], serials[REQUESTS - 1]],
        [before.serial, after.serial]
    );
    engine.log_line(&["transfer broken off"]);
}

#[test]
fn notify_is_repeated_until_heard_and_paced_under_load() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let patience = Some(Duration::from_secs(20));
    socket.set_read_timeout(patience).unwrap();
    let hear = |rcode: Option<u8>| {
        let mut message = [0; 512];
        let (len, source) = socket.recv_from(&mut message).unwrap();
        let question = [srp_testkit::wire_name(&full("")), vec![0, 6, 0, 1]].concat();
        assert_eq!((message[2], &message[12..len]), (0x24, &question[..]));
        if let Some(rcode) = rcode {
            [message[2], message[3]] = [0xa4, rcode];
            socket.send_to(&message[..len], source).unwrap();
        }
        source.ip().to_string()
    };
    let engine = engine("", &[&OPEN[..], &["--listen", "127.0.0.9:0"]].concat());
    let mut secondary = whole(&engine);
    let address = socket.local_addr().unwrap();
    engine.write_config(&format!("[transfer]\nnotify = [\"{address}\"]"));
    engine.json(&["reload"]);
    assert_eq!(hear(None), "127.0.0.9");
    hear(Some(0));

    let started = Instant::now();
    let mut heard = 0;
    std::thread::scope(|scope| {
        scope.spawn(|| (0..60).for_each(|index| register(&engine, &format!("h{index}"))));
        while secondary.lookup("_x._tcp", PTR).len() < 60 {
            hear(Some(0));
            heard += 1;
            follow(&mut secondary, &engine);
        }
    });
    assert!(heard <= started.elapsed().as_secs() + 2, "{heard} came");
    let counts = &engine.json(&["status"])["transfer"]["notifies"];
    assert!(counts["unanswered"].as_u64() >= Some(1), "{counts}");
}

#[test]
fn a_zone_that_changed_during_a_stop_is_transferred_though_no_serial_can_be_stored() {
    let config = "leases = { min = 1, key_min = 1 }";
    let mut engine = engine(config, &OPEN);
    register(&engine, "lamp");
    let brief = Update::new("brief").service("brief._x._tcp").leases(2, 600);
    engine.udp().register(&brief, &Signer::p256());
    let mut secondary = whole(&engine);
    engine.kill();
    std::thread::sleep(Duration::from_secs(2));
    // The limit also applies to the engine's log file, so it must be more than the log grows to.
    let journal = engine.path("state/hosts.0000000001.journal");
    let limit = format!("--fsize={}:", journal.metadata().unwrap().len());
    engine.try_start_under(&["prlimit", &limit], &OPEN).unwrap();
    assert_eq!(whole(&engine).lookup("_x._tcp", PTR).len(), 1);

    let lift = ["--pid", &engine.pid().to_string(), "--fsize=unlimited:"];
    assert!(
        std::process::Command::new("prlimit")
            .args(lift)
            .status()
            .unwrap()
            .success()
    );
    srp_testkit::eventually("the secondary has lost the record too", || {
        follow(&mut secondary, &engine);
        secondary.lookup("_x._tcp", PTR).len() == 1
    });
}
