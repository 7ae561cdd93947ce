//! The answers that sources in a Thread prefix get. 127.0.0.2 stands for such a source.

use srp_testkit::rtype::*;
use srp_testkit::{Client, Engine, Query, Reply, Service, Signer, Transport, Update};

use crate::engine;

const TYPE: &str = "_matter._tcp";

fn register(engine: &Engine, numbers: std::ops::Range<u32>) {
    let signer = Signer::p256();
    for number in numbers {
        let instance = format!("{:016X}-{number:016X}.{TYPE}", 1);
        engine.udp().register(
            &Update::new(&format!("{number:016X}")).service(&instance),
            &signer,
        );
    }
}

fn ask_from(source: &str, engine: &Engine, query: Query) -> Reply {
    Client::udp_from(source.parse().unwrap(), engine.address())
        .exchange(&query.without_edns().encode())
}

#[test]
fn a_thread_device_gets_the_pointers_that_fit_and_additional_records_only_for_one_instance() {
    let engine = engine("", &["--thread-prefix", "127.0.0.2"]);
    let browse = |source| ask_from(source, &engine, Query::new(TYPE, PTR));
    let shape = |reply: Reply| {
        (
            reply.answers.len(),
            reply.additional.len(),
            reply.is_truncated(),
        )
    };
    register(&engine, 0..1);
    assert_eq!(shape(browse("127.0.0.2")), (1, 3, false));
    register(&engine, 1..2);
    assert_eq!(shape(browse("127.0.0.2")), (2, 0, false));
    assert_eq!(shape(browse("127.0.0.3")), (2, 6, false));
    register(&engine, 2..24);
    assert_eq!(shape(browse("127.0.0.2")), (24, 0, false));
    assert_eq!(shape(browse("127.0.0.3")), (0, 0, true));
    register(&engine, 24..60);
    assert_eq!(shape(browse("127.0.0.2")), (24, 0, false));
    assert!(browse("127.0.0.2").len <= 1232);
    assert_eq!(engine.json(&["status"])["queries"]["capped"], 2);
}

#[test]
fn a_thread_device_resolves_a_large_txt_record_and_browses_over_tcp_within_its_buffer() {
    let mut engine = engine("thread.prefixes = ['127.0.0.1']", &[]);
    let large = Service {
        txt: vec!["x".repeat(222); 2],
        ..Service::new("large._x._tcp")
    };
    engine
        .udp()
        .register(&Update::new("lamp").with(large), &Signer::p256());
    let resolve = Query::new("large._x._tcp", SRV).and("large._x._tcp", TXT);
    assert_eq!(
        ask_from("127.0.0.1", &engine, resolve.clone())
            .answers
            .len(),
        2
    );
    assert!(ask_from("127.0.0.3", &engine, resolve).is_truncated());

    register(&engine, 0..40);
    let browse = |engine: &Engine| {
        engine
            .client(Transport::Tcp)
            .exchange(&Query::new(TYPE, PTR).without_edns().encode())
    };
    let reply = browse(&engine);
    assert!(reply.answers.len() == 20 && reply.len <= 1022 && !reply.is_truncated());
    engine.write_config("");
    engine.json(&["reload"]);
    assert_eq!(browse(&engine).answers.len(), 40);
    engine.stop();
}
