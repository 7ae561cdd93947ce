//! `discover` against zones that a registrar would not build by itself.

use hickory_proto::rr::RecordType::{A, AAAA, PTR, SRV};
use serde_json::json;

use crate::harness::{ClosedPort, findings, run};
use crate::mock::{Mock, Quirk};

const TYPE: &str = "_a._tcp.default.service.arpa.";

fn list(mock: &Mock, instance: &str, srv: &[&str]) {
    let mut registrar = mock.registrar();
    let name = format!("{instance}.{TYPE}");
    registrar.publish(TYPE, PTR, &name);
    srv.iter()
        .for_each(|data| registrar.publish(&name, SRV, data));
}

#[test]
fn a_pledge_is_found_by_its_serial_number_with_no_browse() {
    let mock = Mock::start(Quirk::None);
    let directory = tempfile::tempdir().unwrap();
    let server = format!("--server {}", mock.address);
    let registered = run(&format!(
        "register {server} --key {}/a.pem --host SN:1.example.com --address 2001:db8::1 \
         --service _brski-pledge._tcp --port 8443",
        directory.path().display()
    ));
    assert_eq!(registered.status, 0);
    let find = format!("discover {server} --manufacturer example.com --serial");
    let pledge = &findings(&format!("{find} SN:1"), 0)["responders"][0];
    assert_eq!(pledge["instance"], "SN:1.example.com");
    assert_eq!(pledge["addresses"], json!(["2001:db8::1"]));
    assert_eq!(findings(&format!("{find} SN:2"), 1)["found"], 0);
    assert!(!mock.registrar().questions.contains(&PTR));
}

#[test]
fn an_instance_that_does_not_resolve_costs_only_itself() {
    let mock = Mock::start(Quirk::FailsQuestions(AAAA));
    list(&mock, "stale", &[]);
    list(&mock, "off", &["0 0 0 ."]);
    list(&mock, "twice", &["2 0 2 host.test.", "1 0 1 host.test."]);
    let found = findings(
        &format!("discover --server {} --service _a._tcp", mock.address),
        0,
    );
    let ports: Vec<_> = found["responders"]
        .as_array()
        .unwrap()
        .iter()
        .map(|r| &r["port"])
        .collect();
    assert_eq!(ports, [1, 2]);
    for (index, words) in ["stale._a", "off._a", "SERVFAIL"].iter().enumerate() {
        assert!(found["notes"][index].as_str().unwrap().contains(words));
    }
}

#[test]
fn connecting_gives_up_at_its_limit() {
    let mock = Mock::start(Quirk::None);
    let closed = ClosedPort::new();
    mock.registrar().publish("host.test.", A, "127.0.0.1");
    for index in 0..65 {
        list(
            &mock,
            &format!("i{index}"),
            &[&format!("0 0 {} host.test.", closed.port)],
        );
    }
    let line = format!(
        "discover --server {} --service _a._tcp --connect",
        mock.address
    );
    let found = findings(&line, 1);
    assert_eq!(found["attempts"].as_array().unwrap().len(), 64);
    assert_eq!(found["notes"], json!(["gave up after 64 attempts"]));
}
