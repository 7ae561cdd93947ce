//! TSIG on transfers, queries and NOTIFY.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::time::Duration;

use domain::base::iana::{Rcode, Rtype};
use domain::base::message_builder::AdditionalBuilder;
use domain::base::{Message, MessageBuilder, Name};
use domain::rdata::tsig::Time48;
use domain::tsig::{Algorithm, ClientSequence, Key, ServerTransaction, ValidationError};
use srp_testkit::rcode::*;
use srp_testkit::rtype::*;
use srp_testkit::{Engine, Reply, Secondary, Transport, full};

use crate::PROGRAM;

/// This is "a secret of thirty-two bytes ..." in base64.
const SECRET: &str = "YSBzZWNyZXQgb2YgdGhpcnR5LXR3byBieXRlcyAuLi4=";

fn key(name: &str, secret: &str) -> Key {
    let name = name.parse().unwrap();
    Key::new(Algorithm::Sha256, secret.as_bytes(), name, None, None).unwrap()
}

fn good_key() -> Key {
    key("xfr", "a secret of thirty-two bytes ...")
}

/// Starts an engine with two keys, of which the tests use the second. A transfer of its zone takes
/// several messages.
fn keyed(more_config: &str) -> Engine {
    let config = "[zone]\nfile = \"site.zone\"\n[transfer]\nkey_file = \"xfr.key\"\n";
    let mut engine = Engine::prepare(PROGRAM, &format!("{config}{more_config}"));
    let keys = format!("hmac-sha512:other:{SECRET}\nhmac-sha256:xfr:{SECRET}");
    fs::write(engine.path("xfr.key"), keys).unwrap();
    let records = (0..200).map(|n| format!("t{n} TXT {n:0250}\n"));
    // The answer for this record fits 512 bytes only if it is not signed.
    let records = records.chain([format!("near TXT {0:0220} {0:0220}", 0)]);
    fs::write(engine.path("site.zone"), records.collect::<String>()).unwrap();
    engine.start(&["--log-level", "debug"]);
    engine
}

fn query(name: &str, rtype: u16) -> AdditionalBuilder<Vec<u8>> {
    let mut message = MessageBuilder::new_vec().question();
    let name: Name<Vec<u8>> = full(name).parse().unwrap();
    message.push((name, Rtype::from_int(rtype))).unwrap();
    message.additional()
}

/// Sends a signed request over TCP. Each call of the returned closure reads and verifies the next
/// reply.
fn ask_over_tcp(
    engine: &Engine,
    mut request: AdditionalBuilder<Vec<u8>>,
    key: Key,
) -> impl FnMut() -> Result<Reply, ValidationError> + use<> {
    let mut sequence = ClientSequence::request(key, &mut request, Time48::now()).unwrap();
    let mut stream = TcpStream::connect(engine.address()).unwrap();
    let request = request.finish();
    let patience = Some(Duration::from_secs(20));
    stream.set_read_timeout(patience).unwrap();
    let framed = [&(request.len() as u16).to_be_bytes(), &request[..]].concat();
    stream.write_all(&framed).unwrap();
    move || {
        let mut len = [0; 2];
        stream.read_exact(&mut len).unwrap();
        let mut bytes = vec![0; u16::from_be_bytes(len).into()];
        stream.read_exact(&mut bytes).unwrap();
        let reply = Reply::parse(&bytes);
        assert_eq!(reply.additional.last().unwrap().rtype, TSIG);
        let verdict = sequence.answer(&mut Message::from_octets(bytes).unwrap(), Time48::now());
        verdict.map(|()| reply)
    }
}

fn ask_over_udp(
    engine: &Engine,
    mut request: AdditionalBuilder<Vec<u8>>,
    key: Key,
    now: Time48,
) -> (Reply, Result<(), ValidationError>) {
    let mut sequence = ClientSequence::request(key, &mut request, now).unwrap();
    let srp_testkit::Client::Udp(socket) = engine.udp() else {
        unreachable!()
    };
    socket.send(request.as_slice()).unwrap();
    let mut bytes = vec![0; 2000];
    let len = socket.recv(&mut bytes).unwrap();
    bytes.truncate(len);
    let reply = Reply::parse(&bytes);
    let verdict = sequence.answer(&mut Message::from_octets(bytes).unwrap(), now);
    (reply, verdict)
}

#[test]
fn a_key_opens_transfers_and_every_message_is_signed() {
    let engine = keyed("");
    assert_eq!(engine.client(Transport::Tcp).query("", AXFR).rcode, REFUSED);
    let mut next = ask_over_tcp(&engine, query("", AXFR), good_key());
    let mut messages = 0;
    let mut secondary = Secondary::default();
    secondary.receive(|| {
        messages += 1;
        next().unwrap().answers
    });
    assert!(messages >= 3, "{messages} messages");
    assert_eq!(secondary.lookup("t199", TXT), [format!("{:0250}", 199)]);
    engine.log_line(&["transfer sent", "key=\"xfr\""]);
}

#[test]
fn with_a_prefix_and_a_key_a_secondary_needs_both() {
    for (prefix, rcode) in [("127.0.0.2", REFUSED), ("127.0.0.1", NOERROR)] {
        let engine = keyed(&format!("allow_from = [\"{prefix}\"]"));
        let signed = ask_over_tcp(&engine, query("", AXFR), good_key())();
        assert_eq!(signed.unwrap().rcode, rcode);
        assert_eq!(engine.client(Transport::Tcp).query("", AXFR).rcode, REFUSED);
    }
}

#[test]
fn signed_queries_get_signed_answers_within_the_size_limit() {
    let engine = keyed("");
    let ask = |name, rtype| {
        let (reply, verdict) = ask_over_udp(&engine, query(name, rtype), good_key(), Time48::now());
        verdict.unwrap();
        reply
    };
    assert_eq!(ask("", SOA).texts(), engine.udp().lookup("", SOA));
    assert_eq!(ask("example.com.", SOA).rcode, REFUSED);
    let unsigned = engine.udp().exchange(query("near", TXT).as_slice());
    assert_eq!(unsigned.answers.len(), 1);
    let near = ask("near", TXT);
    assert!(near.is_truncated() && near.len <= 512);
}

#[test]
fn a_bad_signature_gets_its_error_code_and_no_records() {
    let engine = keyed("");
    let mut next = ask_over_tcp(&engine, query("", AXFR), key("xfr", "another secret"));
    assert!(matches!(next(), Err(ValidationError::ServerBadSig)));
    let mut next = ask_over_tcp(&engine, query("", AXFR), key("unknown", "any secret"));
    assert!(matches!(next(), Err(ValidationError::ServerBadKey)));

    let long_ago = Time48::from_u64(1_000_000);
    let (reply, _) = ask_over_udp(&engine, query("", SOA), good_key(), long_ago);
    assert_eq!((reply.rcode, reply.answers.len()), (NOTAUTH, 0));
    // The error is BADTIME (18), and the other data is six bytes of the server's time.
    let tsig = &reply.additional[0].data;
    assert_eq!(tsig[tsig.len() - 10..][..4], [0, 18, 0, 6]);
    for cause in [
        "the secrets differ",
        "no key has that name",
        "clocks differ",
    ] {
        engine.log_line(&["a TSIG does not verify", cause]);
    }
    assert_eq!(engine.json(&["status"])["queries"]["bad_tsig"], 3);
}

#[test]
fn notify_finds_the_key_that_the_secondary_knows() {
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    let patience = Some(Duration::from_secs(20));
    socket.set_read_timeout(patience).unwrap();
    let engine = keyed(&format!("notify = [\"{}\"]", socket.local_addr().unwrap()));
    let key = good_key();
    let acknowledged = || engine.json(&["status"])["transfer"]["notifies"]["acknowledged"] == 1;
    for is_known in [false, true] {
        let mut bytes = [0; 512];
        let (len, source) = socket.recv_from(&mut bytes).unwrap();
        let mut notify = Message::from_octets(bytes[..len].to_vec()).unwrap();
        let checked = ServerTransaction::request(&&key, &mut notify, Time48::now());
        assert_eq!((checked.is_ok(), acknowledged()), (is_known, false));
        let rcode = [Rcode::NOTAUTH, Rcode::NOERROR][usize::from(is_known)];
        let reply = MessageBuilder::new_vec().start_answer(&notify, rcode);
        let mut reply = reply.unwrap().additional();
        if let Ok(signed) = checked {
            signed.unwrap().answer(&mut reply, Time48::now()).unwrap();
        }
        socket.send_to(reply.as_slice(), source).unwrap();
    }
    srp_testkit::eventually("the reply has counted", acknowledged);
}

#[test]
fn a_secret_in_the_wrong_place_reaches_neither_the_log_nor_the_terminal() {
    let engine = keyed("");
    fs::write(engine.path("bad.key"), format!("xfr {SECRET}")).unwrap();
    for line in [
        format!("secret = \"{SECRET}\""),
        format!("keys = [\"xfr:{SECRET}\"]"),
        format!("allow_from = [\"{SECRET}\"]"),
        format!("key_file = \"hmac-sha256:xfr:{SECRET}\""),
        "key_file = \"bad.key\"".into(),
    ] {
        engine.write_config(&format!("[transfer]\n{line}"));
        let output = engine.control(&["reload"]);
        let said = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{line}");
        assert!(!said.contains(&SECRET[..12]), "{said}");
    }
    engine.log_line(&["reload failed", "bad.key:1"]);
    assert!(!engine.log().contains(&SECRET[..12]));
}

#[test]
fn a_key_works_from_each_servers_file() {
    let engine = keyed("");
    for text in [
        "/* the\n old one */ key xfr { algorithm hmac-sha256; //new\n secret \"SECRET\"; };",
        "key:\n name: other\n secret: SECRET\nkey:\n name: \"xfr\"\n algorithm: sha256\n secret: \"SECRET\"",
        "key:\n - id: xfr\n   comment: for dns1\n   algorithm: hmac-sha256\n   secret: SECRET",
    ] {
        fs::write(engine.path("xfr.key"), text.replace("SECRET", SECRET)).unwrap();
        engine.json(&["reload"]);
        let first = ask_over_tcp(&engine, query("", AXFR), good_key())();
        assert_eq!(first.unwrap().rcode, NOERROR, "{text}");
    }
}
