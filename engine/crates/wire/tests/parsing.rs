//! Valid messages read back as sent, and malformed ones are refused with the right error.

use srp_wire::{Header, Message, WireError};

const ZONE: &[u8] = b"\x04arpa\0\0\x06\0\x01";
const OPT: &[u8] = b"\0\0\x29\x04\xd0\0\0\0\0\0\0";

fn record(owner: &[u8], rtype: u16, class: u16, ttl: u32, data: &[u8]) -> Vec<u8> {
    let len = data.len() as u16;
    [
        owner,
        &rtype.to_be_bytes(),
        &class.to_be_bytes(),
        &ttl.to_be_bytes(),
        &len.to_be_bytes(),
        data,
    ]
    .concat()
}

fn update(updates: &[&[u8]], additional: &[&[u8]]) -> Vec<u8> {
    let header = [
        0,
        1,
        0x28,
        0,
        0,
        1,
        0,
        0,
        0,
        updates.len() as u8,
        0,
        additional.len() as u8,
    ];
    [&header, ZONE, &updates.concat(), &additional.concat()].concat()
}

/// The parse error, and whether the OPT record was still read.
fn fault(bytes: &[u8]) -> Option<(WireError, bool)> {
    let header = Header::of_request(bytes).expect("a request");
    Message::parse(header, bytes)
        .err()
        .map(|malformed| (malformed.error, malformed.edns.is_some()))
}

fn sig0() -> Vec<u8> {
    record(
        b"\0",
        24,
        255,
        0,
        &[&[0; 18][..], b"\xc0\x0c", &[1; 64]].concat(),
    )
}

#[test]
fn runts_and_responses_are_not_requests() {
    assert!(Header::of_request(&[0; 11]).is_none());
    assert!(Header::of_request(&[0, 0, 0x80, 0, 0, 0, 0, 0, 0, 0, 0, 0]).is_none());
    assert!(Header::of_request(&[0; 12]).is_some());
}

#[test]
fn a_message_cut_anywhere_is_truncated() {
    let whole = update(
        &[&record(b"\x01h\xc0\x0c", 12, 1, 9, b"\xc0\x0c")],
        &[OPT, &sig0()],
    );
    assert_eq!(fault(&whole), None);
    for len in Header::LEN..whole.len() {
        assert_eq!(
            fault(&whole[..len]).map(|found| found.0),
            Some(WireError::Truncated),
            "cut at {len}"
        );
    }
    assert_eq!(
        fault(&[&whole[..], &[0]].concat()),
        Some((WireError::TrailingBytes, true))
    );
}

#[test]
fn the_opt_record_is_read_past_a_faulty_record() {
    let long = [[&[63][..], &[b'a'; 63]].concat().repeat(4), vec![0]].concat();
    for (bad, error) in [
        (record(b"\xc0\x16", 1, 1, 0, &[0; 4]), WireError::Pointer),
        (
            record(b"\x01a\xc0\x16", 1, 1, 0, &[0; 4]),
            WireError::Pointer,
        ),
        (record(b"\xc0\x30", 1, 1, 0, &[0; 4]), WireError::Pointer),
        (record(b"\xc0\x02", 1, 1, 0, &[0; 4]), WireError::Pointer),
        (record(&long, 1, 1, 0, &[0; 4]), WireError::NameTooLong),
        (record(b"\0", 1, 1, 0, &[0; 5]), WireError::RecordData),
        (record(b"\0", 28, 1, 0, &[0; 4]), WireError::RecordData),
        (record(b"\0", 16, 1, 0, b"\x05abc"), WireError::RecordData),
        (
            record(b"\0", 12, 1, 0, b"\xc0\x0c\0"),
            WireError::RecordData,
        ),
        (record(b"\0", 33, 1, 0, &[0; 6]), WireError::RecordData),
        (record(b"\0", 25, 1, 0, &[0; 3]), WireError::RecordData),
        (record(b"\0", 255, 255, 1, b""), WireError::UpdateRecord),
        (record(b"\0", 255, 255, 0, b"x"), WireError::UpdateRecord),
        (record(b"\0", 255, 1, 0, b""), WireError::UpdateRecord),
        (record(b"\0", 12, 254, 1, b"\0"), WireError::UpdateRecord),
        (record(b"\0", 1, 3, 0, &[0; 4]), WireError::UpdateRecord),
        (OPT.to_vec(), WireError::MisplacedOpt),
    ] {
        assert_eq!(
            fault(&update(&[&bad], &[OPT])),
            Some((error, true)),
            "{bad:02x?}"
        );
    }
}

#[test]
fn the_additional_section_has_its_own_rules() {
    assert_eq!(
        fault(&update(&[], &[OPT, OPT])),
        Some((WireError::SecondOpt, true))
    );
    assert_eq!(
        fault(&update(&[], &[&sig0(), OPT])),
        Some((WireError::SignatureNotLast, true))
    );
    let overrun = record(b"\0", 41, 512, 0, &[0, 2, 0, 9, 0]);
    assert_eq!(
        fault(&update(&[], &[&overrun])),
        Some((WireError::OptionLength, true))
    );
    assert_eq!(
        fault(&update(&[], &[&record(b"\x40", 41, 512, 0, b"")])),
        Some((WireError::LabelType, false))
    );
}

#[test]
fn a_chain_of_pointers_is_cut_short() {
    let chained = |links: usize| {
        let data_offset = Header::LEN + ZONE.len() + 11;
        let pointer = |target: usize| (0xc000 | target as u16).to_be_bytes();
        let targets =
            std::iter::once(Header::LEN).chain((0..links - 1).map(|link| data_offset + 2 * link));
        let chain: Vec<u8> = targets.flat_map(pointer).collect();
        let last = pointer(data_offset + 2 * (links - 1));
        update(
            &[
                &record(b"\0", 999, 1, 0, &chain),
                &record(&last, 1, 1, 0, &[0; 4]),
            ],
            &[],
        )
    };
    assert_eq!(fault(&chained(126)), None);
    assert_eq!(fault(&chained(127)), Some((WireError::Pointer, false)));
}

fn parse(bytes: &[u8]) -> Message<'_> {
    let header = Header::of_request(bytes).expect("a request");
    Message::parse(header, bytes).ok().expect("a valid message")
}

#[test]
fn the_sections_read_back_as_sent() {
    let ptr = record(b"\x02_X\xc0\x0c", 12, 1, 9, b"\x01i\xc0\x16");
    let key = record(b"\xc0\x16", 25, 1, 7, &[1, 2, 3, 4]);
    let bytes = update(&[&ptr, &key], &[OPT, &sig0()]);
    let message = parse(&bytes);
    assert_eq!(message.header().additional_count(), 2);

    let zones = message.questions();
    let zones = zones.map(|zone| {
        (
            zone.name.unpack().as_name().to_string(),
            zone.rtype,
            zone.class,
        )
    });
    assert_eq!(zones.collect::<Vec<_>>(), [("arpa".to_owned(), 6, 1)]);

    let updates: Vec<_> = message.updates().collect();
    let fields: Vec<_> = updates
        .iter()
        .map(|record| (record.rtype, record.ttl))
        .collect();
    assert_eq!(fields, [(12, 9), (25, 7)]);
    assert_eq!(
        updates[0].target().unpack().as_name().to_string(),
        "i._X.arpa"
    );
    for record in &updates {
        assert_eq!(record.owner.first_label().as_bytes(), b"\x02_X");
    }
    let mut name = updates[0].target();
    let suffixes = ["i._x.ARPA", "_x.arpa", "arpa", "", ""];
    for text in suffixes {
        for other in suffixes
            .into_iter()
            .chain(["i._x", "j._x.arpa", "arpa.arpa"])
        {
            let parsed = other.parse::<srp_wire::NameBuf>().unwrap_or_default();
            assert_eq!(
                name.matches(parsed.as_name()),
                other == text,
                "{text} {other}"
            );
        }
        name = name.parent();
    }
    assert_eq!(message.first_key().unwrap().data, [1, 2, 3, 4]);
}

#[test]
fn the_opt_record_reads_back_as_sent() {
    let options = [0, 2, 0, 3, 7, 8, 9, 0xfe, 0x1d, 0, 0];
    for (ttl, version, dnssec_ok) in [(0x8000, 0, true), (0x1_7fff, 1, false)] {
        let bytes = update(&[], &[&record(b"\0", 41, 1400, ttl, &options)]);
        let edns = parse(&bytes).edns().unwrap();
        assert_eq!(edns.udp_size(), 1400);
        assert_eq!(edns.version(), version);
        assert_eq!(edns.dnssec_ok(), dnssec_ok);
        assert!(edns.options().eq([(2, &[7, 8, 9][..]), (65053, &[])]));
    }
}

#[test]
fn a_signature_covers_its_fields_its_signer_and_the_message_before_it() {
    let fields = b"\0\0\x0d\0\0\0\0\0\0\0\0\x09\0\0\0\x05\0\0";
    let data = [&fields[..], b"\x01H\xc0\x0c", &[1; 64]].concat();
    let bytes = update(&[], &[OPT, &record(b"\0", 24, 255, 0, &data)]);
    let signature = parse(&bytes).sig0().unwrap();
    assert_eq!(signature.algorithm(), 13);
    assert_eq!(signature.validity(), Some((5, 9)));
    assert_eq!(signature.signature, [1; 64]);

    let covered = |signer: &[u8]| [fields, signer, &update(&[], &[OPT])].concat();
    let signed = signature.signed_bytes();
    assert_eq!(signed.parts().concat(), covered(b"\x01H\x04arpa\0"));
    let canonical = signed.canonical().unwrap();
    assert_eq!(canonical.parts().concat(), covered(b"\x01h\x04arpa\0"));

    let without_clock = update(&[], &[&sig0()]);
    assert_eq!(parse(&without_clock).sig0().unwrap().validity(), None);
}

#[test]
fn a_signer_must_be_a_valid_name() {
    let data = [&[0; 18][..], b"\xc0\xff", &[1; 64]].concat();
    let bytes = update(&[], &[&record(b"\0", 24, 255, 0, &data)]);
    assert_eq!(fault(&bytes), Some((WireError::Pointer, false)));
}

#[test]
fn a_sig_record_that_covers_an_rrset_is_not_a_sig0() {
    let data = [&[0, 1][..], &[0; 16], b"\xc0\x0c", &[1; 64]].concat();
    let bytes = update(&[], &[&record(b"\0", 24, 1, 0, &data), OPT]);
    assert!(parse(&bytes).sig0().is_none());
}
