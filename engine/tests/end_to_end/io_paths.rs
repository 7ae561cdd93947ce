//! Choosing an I/O path, and what both paths must do with datagrams.

use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{
    Client, Engine, Query, Service, Signer, Transport, Update, eventually, say_skipped,
    without_io_uring,
};

use crate::{PROGRAM, engine};

fn assert_serves_every_transport(engine: &Engine) {
    for transport in [Transport::Udp, Transport::Tcp, Transport::Tls] {
        let mut client = engine.client(transport);
        let host = format!("{transport:?}");
        client.register(&Update::new(&host), &Signer::p256());
        assert_eq!(client.lookup(&host, AAAA), ["fd00::1"]);
    }
}

fn rings_of(engine: &Engine) -> usize {
    let descriptors = std::fs::read_dir(format!("/proc/{}/fd", engine.pid())).unwrap();
    descriptors
        .filter_map(|entry| std::fs::read_link(entry.ok()?.path()).ok())
        .filter(|target| target.to_string_lossy().contains("io_uring"))
        .count()
}

#[test]
fn io_uring_serves_datagrams_and_streams_where_it_is_allowed() {
    let mut engine = Engine::prepare(PROGRAM, "");
    match engine.try_start(&["--io", "uring", "--tls-listen", "127.0.0.1:0"]) {
        Err((_, said)) if said.contains("cannot use io_uring") => {
            return say_skipped("io_uring is not allowed here");
        }
        started => started.unwrap(),
    }
    assert_serves_every_transport(&engine);
    assert_eq!(
        (engine.ready["io"].as_str(), rings_of(&engine)),
        ("io_uring", 3),
        "two shards and a stream worker"
    );
}

#[test]
fn where_seccomp_denies_io_uring_the_engine_says_so_once_and_serves_everything() {
    let mut engine = Engine::prepare(PROGRAM, "");
    let (status, said) = without_io_uring(|| engine.try_start(&["--io", "uring"])).unwrap_err();
    assert!(
        status.code() == Some(1) && said.contains("seccomp"),
        "{said}"
    );

    without_io_uring(|| engine.start(&["--io", "auto", "--tls-listen", "127.0.0.1:0"]));
    assert_serves_every_transport(&engine);
    assert_eq!(
        (engine.ready["io"].as_str(), rings_of(&engine)),
        ("portable", 0)
    );
    engine.stop();
    assert_eq!(engine.log().matches("io_uring is not available").count(), 1);
}

#[test]
fn buffers_that_do_not_fit_in_memory_are_not_blamed_on_io_uring() {
    // These settings need 1.3 GB of buffers for each of the eight shards.
    let config = "server.backlog = 20000\nudp.max_message_bytes = 65535";
    let (status, said) = Engine::prepare(PROGRAM, config)
        .try_start_under(&["prlimit", "--as=8000000000"], &["--shards", "8"])
        .unwrap_err();
    assert!(
        status.code() == Some(1)
            && said.contains("lower server.backlog")
            && !said.contains("memlock"),
        "{said}"
    );
}

#[test]
fn the_reference_verifier_can_be_chosen() {
    let engine = engine("", &["--verifier", "aws-lc"]);
    assert!(engine.ready["verifier"].contains("aws-lc"));
    engine.udp().register(&Update::new("lamp"), &Signer::p256());
}

#[test]
fn a_datagram_may_be_as_large_as_the_limit_and_past_it_the_reason_is_given() {
    let engine = engine("", &[]);
    let key = Signer::p256();
    let of_size = |size: usize| {
        let mut draft = Update::new("lamp")
            .with(Service {
                txt: vec!["x".repeat(255); 40],
                ..Service::new("a._x._tcp")
            })
            .draft(&key);
        let padding = size - draft.sign(&key).len() - 4;
        draft.options.as_mut().unwrap().push((12, vec![0; padding]));
        draft.sign(&key)
    };
    assert_eq!(engine.udp().exchange(&of_size(16_384)).rcode, NOERROR);
    let reply = engine.udp().exchange(&of_size(16_385));
    assert_eq!(
        (reply.rcode, reply.cause().as_str()),
        (REFUSED, "message is over the UDP size limit")
    );
    assert_eq!(
        engine
            .client(Transport::Tcp)
            .exchange(&of_size(65_535))
            .rcode,
        NOERROR
    );
}

#[test]
fn buffers_come_back_from_every_kind_of_datagram() {
    // The buffer pool is small, so these datagrams use each buffer several times.
    let engine = engine("server.backlog = 64", &["--ephemeral"]);
    let key = Signer::p256();
    let mut client = engine.udp();
    let query = Query::new("", SOA).encode();
    let update = Update::new("lamp").sign(&key);
    for _ in 0..200 {
        for _ in 0..20 {
            [&[][..], &[0; 5], &query, &update[..40]]
                .into_iter()
                .for_each(|datagram| client.send(datagram));
        }
        client.send(&update);
        let rcodes: Vec<_> = (0..41).map(|_| client.receive().rcode).collect();
        assert_eq!(rcodes.iter().filter(|&&rcode| rcode == NOERROR).count(), 21);
    }
    assert_eq!(
        engine.json(&["status"])["dropped"],
        serde_json::json!({ "not_a_request": 8000 })
    );
}

#[test]
fn what_the_engine_and_the_kernel_drop_adds_up_to_what_was_not_answered() {
    const SENT: u64 = 6000;
    let engine = engine(
        "server.backlog = 64\nudp.receive_buffer_mib = 1",
        &["--ephemeral"],
    );
    let mut client = engine.udp();
    let update = Update::new("lamp").sign(&Signer::p256());
    engine.signal("SIGSTOP");
    (0..SENT).for_each(|_| client.send(&update));
    engine.signal("SIGCONT");
    let mut status = serde_json::Value::Null;
    eventually("every datagram is accounted for", || {
        status = engine.json(&["status"]);
        ["updates", "dropped"]
            .iter()
            .flat_map(|kind| status[kind].as_object().unwrap().values())
            .filter_map(|count| count.as_u64())
            .sum::<u64>()
            == SENT
    });
    assert!(
        status["dropped"]["kernel"].is_u64() && status["dropped"]["backlog_full"].is_u64(),
        "{status}"
    );
    engine
        .udp()
        .register(&Update::new("after"), &Signer::p256());
}

#[test]
fn some_sources_can_be_held_to_tcp_and_others_shut_out() {
    let engine = engine(
        "[updates]\nallow_from = [\"127.0.0.0/30\"]\nrequire_tcp_from = [\"127.0.0.1\"]",
        &[],
    );
    let key = Signer::p256();
    let cause_from = |source: &str| {
        Client::udp_from(source.parse().unwrap(), engine.address())
            .update(&Update::new("lamp"), &key)
            .cause()
    };
    assert_eq!(
        cause_from("127.0.0.1"),
        "updates from this address need TCP or TLS"
    );
    assert_eq!(cause_from("127.0.0.2"), "");
    assert_eq!(
        cause_from("127.0.0.4"),
        "updates not allowed from this address"
    );
    engine
        .client(Transport::Tcp)
        .register(&Update::new("lamp"), &key);
}
