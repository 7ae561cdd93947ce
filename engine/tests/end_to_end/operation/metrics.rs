//! The metrics page, the health route, and the manual and dashboard that refer to them.

use std::collections::{BTreeSet, HashMap};
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::process::Command;

use srp_testkit::rcode::SERVFAIL;
use srp_testkit::rtype::AAAA;
use srp_testkit::{Engine, Signer, Transport, Update, eventually};

use super::{TLS, assert_has, control};
use crate::engine;

const METRICS: [&str; 2] = ["--metrics", "127.0.0.1:0"];

/// Sends a request to the metrics address, and returns the HTTP status and the body.
pub(crate) fn http(engine: &Engine, request: &str) -> (u16, String) {
    http_from(engine.addresses("metrics")[0], request)
}

pub(crate) fn http_from(server: SocketAddr, request: &str) -> (u16, String) {
    let mut stream = TcpStream::connect(server).unwrap();
    let request = format!("{request} HTTP/1.1\r\nHost: engine\r\n\r\n");
    stream.write_all(request.as_bytes()).unwrap();
    let mut response = String::new();
    stream.read_to_string(&mut response).unwrap();
    let (head, body) = response.split_once("\r\n\r\n").unwrap();
    (head[9..12].parse().unwrap(), body.into())
}

/// Returns the value of every series. The key is the name with its labels, as the page prints them.
pub(crate) fn samples(engine: &Engine) -> HashMap<String, f64> {
    let (status, page) = http(engine, "GET /metrics");
    assert_eq!(status, 200);
    let lines = page.lines().filter(|line| !line.starts_with('#'));
    let pairs = lines.map(|line| line.rsplit_once(' ').unwrap());
    pairs
        .map(|(series, value)| (series.into(), value.parse().unwrap()))
        .collect()
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words
        .filter(|word| word.len() > 4 && word.starts_with("srp_"))
        .collect()
}

#[test]
fn the_page_counts_what_happened() {
    let engine = engine("[limits]\nhosts = 50", &METRICS);
    let key = Signer::p256();
    let accepted = r#"srp_updates_total{outcome="accepted",rcode="NOERROR"}"#;
    assert_eq!(samples(&engine)[accepted], 0.0);

    let mut udp = engine.udp();
    let mut tcp = engine.client(Transport::Tcp);
    udp.send(b"short");
    udp.register(
        &Update::new("lamp")
            .service("a._hap._udp")
            .service("b._hap._udp"),
        &key,
    );
    tcp.register(&Update::new("gone").leases(0, 600), &key);
    udp.update(&Update::new("lamp"), &Signer::p256());
    for name in ["lamp", "nobody", "example.com."] {
        udp.query(name, AAAA);
    }
    let serial = tcp.serial();
    eventually("all are timed", || {
        let page = samples(&engine);
        page[r#"srp_update_latency_seconds_count{stage="total"}"#] == 3.0
            && page["srp_query_latency_seconds_count"] == 3.0
    });

    let page = samples(&engine);
    for (series, value) in [
        (accepted, 2),
        (
            r#"srp_updates_total{outcome="name_held",rcode="YXDOMAIN"}"#,
            1,
        ),
        (r#"srp_queries_total{outcome="answered"}"#, 2),
        (r#"srp_queries_total{outcome="no_such_name"}"#, 1),
        (r#"srp_queries_total{outcome="outside_zone"}"#, 1),
        (r#"srp_dropped_total{cause="not_a_request"}"#, 1),
        (r#"srp_dropped_total{cause="kernel"}"#, 0),
        (
            r#"srp_update_latency_seconds_bucket{stage="queue",le="+Inf"}"#,
            3,
        ),
        (r#"srp_verify_batch_size_bucket{le="1"}"#, 3),
        ("srp_verify_batch_size_sum", 3),
        ("srp_hosts", 1),
        ("srp_reserved_hosts", 1),
        ("srp_hosts_limit", 50),
        ("srp_services", 2),
        ("srp_open_connections", 1),
        ("srp_zone_serial", serial),
    ] {
        assert_eq!(page.get(series), Some(&f64::from(value)), "{series}");
    }
}

#[test]
fn only_the_two_routes_are_served() {
    let engine = engine("", &[METRICS[0], METRICS[1], "--ephemeral"]);
    let _silent = TcpStream::connect(engine.addresses("metrics")[0]).unwrap();
    assert_eq!(http(&engine, "GET /health"), (200, "ok\n".into()));
    assert_eq!(http(&engine, "HEAD /metrics?x=1"), (200, String::new()));
    assert_eq!(http(&engine, "GET /").0, 404);
    assert_eq!(http(&engine, "POST /metrics").0, 405);
    assert!(!samples(&engine).contains_key("srp_storage_failing"));
}

#[test]
fn failing_storage_shows_everywhere_until_it_works_again() {
    let engine = engine("", &METRICS);
    let key = Signer::p256();
    let limit_files = |bytes: &str| {
        let words = [
            format!("--pid={}", engine.pid()),
            format!("--fsize={bytes}:"),
        ];
        assert!(
            Command::new("prlimit")
                .args(words)
                .status()
                .unwrap()
                .success()
        );
    };
    engine.udp().register(&Update::new("lamp"), &key);

    limit_files("1");
    assert_eq!(
        engine.udp().update(&Update::new("plug"), &key).rcode,
        SERVFAIL
    );
    assert_eq!(
        http(&engine, "GET /health"),
        (503, "storage is failing\n".into())
    );
    assert_eq!(samples(&engine)["srp_storage_failing"], 1.0);
    assert_has(&control(&engine, &["status"]).text(), &["FAILING"]);
    control(&engine, &["evict", "lamp"]).failed(1, &["nothing was evicted"]);
    assert_eq!(engine.udp().lookup("lamp", AAAA), ["fd00::1"]);

    control(&engine, &["health"]).failed(1, &["storage is failing"]);
    control(&engine, &["evict", "--name", "*", "--yes"]).failed(1, &["nothing was evicted"]);

    limit_files("unlimited");
    engine.udp().register(&Update::new("plug"), &key);
    assert_eq!(control(&engine, &["health"]).text(), "");
    assert_eq!(http(&engine, "GET /health").0, 200);
}

#[test]
fn the_manual_has_every_metric_and_outcome() {
    let (_, page) = http(&engine("", &[METRICS, TLS].concat()), "GET /metrics");
    let manual = include_str!("../../../../docs/monitoring.md");
    let types = page.lines().filter(|line| line.starts_with("# TYPE"));
    assert_eq!(metric_names(manual), types.flat_map(metric_names).collect());
    for label in ["outcome=\"", "cause=\""] {
        for rest in page.split(label).skip(1) {
            let value = rest.split('"').next().unwrap();
            assert!(manual.contains(&format!("`{value}`")), "{value}");
        }
    }
}

#[test]
fn the_dashboard_uses_only_metrics_on_the_page() {
    let (_, page) = http(&engine("", &METRICS), "GET /metrics");
    let dashboard = include_str!("../../../packaging/grafana-dashboard.json");
    serde_json::from_str::<serde_json::Value>(dashboard).unwrap();
    let used = metric_names(dashboard);
    let served = metric_names(&page);
    assert!(used.contains("srp_updates_total"));
    assert_eq!(used.difference(&served).next(), None);
}

#[test]
fn the_process_metrics_agree_with_the_kernel_and_are_in_the_manual() {
    let engine = engine("", &METRICS);
    let mut all = samples(&engine);
    all.retain(|name, _| name.starts_with("process_"));
    let manual = include_str!("../../../../docs/monitoring.md");
    assert!(all.len() == 7 && all.keys().all(|name| manual.contains(&format!("`{name}`"))));
    let count = |dir| {
        std::fs::read_dir(format!("/proc/{}/{dir}", engine.pid()))
            .unwrap()
            .count() as f64
    };
    assert_eq!(all["process_threads"], count("task"));
    assert!(
        (all["process_open_fds"] - count("fd")).abs() <= 3.0
            && all["process_open_fds"] < all["process_max_fds"]
    );
    assert!(
        (1e6..all["process_virtual_memory_bytes"]).contains(&all["process_resident_memory_bytes"])
    );
    assert!(all["process_cpu_seconds_total"] > 0.0);
    let now = std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64();
    assert!((now - 300.0..now).contains(&all["process_start_time_seconds"]));
}
