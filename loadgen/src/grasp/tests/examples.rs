//! The examples of the BRSKI draft and of GRASP itself.

use data_encoding::HEXLOWER;

use super::*;

const REGISTRAR_UDP: &str = "_brski-registrar._udp";
const STATELESS: &str = "_brski-registrar-rpy._udp";
const PROXY_UDP: &str = "_brski-proxy._udp";
const UDP: u8 = 17;

fn read_all(messages: &[Vec<u8>]) -> Vec<String> {
    let mut found = Vec::new();
    for service_type in [REGISTRAR, REGISTRAR_UDP, STATELESS, PROXY, PROXY_UDP] {
        let mut seeker = seeker(service_type);
        for message in messages {
            seeker.hear(&multicast(message), Duration::ZERO);
        }
        found.extend(seeker.responders());
    }
    summaries(&found)
}

fn assert_written(responders: &[Responder], revision: Revision, expected: &[Pair]) {
    let sent = announcer(responders, revision, 3600)
        .next_packet(Duration::ZERO)
        .unwrap();
    let session = Message::read(&sent.bytes).unwrap().unwrap().session;
    assert_eq!(sent.bytes, flood(session, pairs(expected)));
}

/// What is written follows the draft's registry and RFC 8990 where the examples depart from them: in
/// the names' case, the strings, the loop count on one link, and the nesting.
#[test]
fn the_drafts_grasp_registrar_and_proxy_are_read_and_written() {
    const NAME: &str = "AN_Join_Registrar";
    for (loops, [rrm, prm, udp, stateless]) in [
        (255, [4443, 4443, 4684, 4686]),
        (1, [5553, 5555, 5684, 5686]),
    ] {
        let example = pairs(&[
            (NAME, loops, "", TCP, rrm),
            (NAME, loops, "prm", TCP, prm),
            (NAME, loops, "rrm", UDP, udp),
            ("AN_Join_Registrar_rjp", loops, "rrm", UDP, stateless),
        ]);
        let mut responders = match rrm == prm {
            true => vec![at(rrm, REGISTRAR, "est-tls prm-jose")],
            false => vec![at(rrm, REGISTRAR, ""), at(prm, REGISTRAR, "prm-jose")],
        };
        responders.extend([at(udp, REGISTRAR_UDP, ""), at(stateless, STATELESS, "")]);
        let read = read_all(&[flood(12_340_815, vec![Value::Array(example)])]);
        assert_eq!(read, summaries(&responders));
        let written = [
            ("AN_join_registrar", 1, "EST-TLS", TCP, rrm),
            ("AN_join_registrar", 1, "prm-jose", TCP, prm),
            ("AN_join_registrar", 1, "", UDP, udp),
            ("AN_join_registrar_rjp", 1, "", UDP, stateless),
        ];
        assert_written(&responders, Revision::Strings, &written);
    }
}

#[test]
fn the_drafts_two_grasp_processes_are_read_and_written() {
    for (name, loops, tcp, udp, written_name, default) in [
        (
            "AN_Join_Registrar",
            255,
            REGISTRAR,
            REGISTRAR_UDP,
            "AN_join_registrar",
            "EST-TLS",
        ),
        ("AN_Proxy", 1, PROXY, PROXY_UDP, "AN_Proxy", ""),
    ] {
        let first = pairs(&[(name, loops, "", TCP, 4443), (name, loops, "", UDP, 4684)]);
        let second = pairs(&[(name, loops, "prm", TCP, 44000)]);
        let responders = [
            at(4443, tcp, ""),
            at(4684, udp, ""),
            at(44000, tcp, "prm-jose"),
        ];
        let read = read_all(&[flood(12_340_815, first), flood(42_310_815, second)]);
        assert_eq!(read, summaries(&responders));
        let name = written_name;
        let first = [(name, 1, default, TCP, 4443), (name, 1, "", UDP, 4684)];
        assert_written(&responders[..2], Revision::Choices, &first);
        assert_written(
            &responders[2..],
            Revision::Choices,
            &[(name, 1, "prm", TCP, 44000)],
        );
    }
}

#[test]
fn the_grasp_proxy_of_revision_01_is_read_and_written() {
    let example = [
        ("AN_Proxy", 1, "", TCP, 4443),
        ("AN_Proxy", 1, "prm", TCP, 4443),
        ("AN_Proxy", 1, "", UDP, 4684),
    ];
    let responders = [at(4443, PROXY, "est-tls prm-jose"), at(4684, PROXY_UDP, "")];
    assert_eq!(
        read_all(&[flood(12_340_815, pairs(&example))]),
        summaries(&responders)
    );
    assert_written(&responders, Revision::Choices, &example);
}

/// The flood is printed with an array length of 6, and has five items.
#[test]
fn the_encoded_examples_of_grasp_itself_are_read_and_written_byte_for_byte() {
    for hex in [
        "84011a00d4d7485020010db8f000baaa28ccdc4c970367818463455831050200",
        "85021a00d4d7485020010db8f000baaa28ccdc4c9703678119ea6084186750\
         20010db8f000baaaf000baaaf000baaa0619c123",
        "85091a00357b4e5020010db8f000baaa28ccdc4c97036781192710\
         828463455831050282704578616d706c6520312076616c75653d186480",
    ] {
        let bytes = HEXLOWER.decode(hex.as_bytes()).unwrap();
        assert_eq!(Message::read(&bytes).unwrap().unwrap().write(), bytes);
    }
}
