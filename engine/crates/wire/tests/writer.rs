//! The exact bytes that the writer produces.

use srp_wire::{
    Entry, Header, Message, Name, NoRoom, Packet, Rcode, Rdata, Section, Writer, rtype,
};

/// A PTR query for `_x._tcp.arpa.` with RD and CD set. The three labels are at 12, 15 and 20.
const QUERY: &[u8] = b"\x12\x34\x01\x10\0\x01\0\0\0\0\0\0\x02_x\x04_tcp\x04arpa\0\0\x0c\0\x01";
const ORIGIN: Name<'static> = Name::from_labels(b"\x04arpa");
const ASKED: Name<'static> = Name::from_labels(b"\x02_x\x04_tcp");
const HOST: Name<'static> = Name::from_labels(b"\x01h");
/// What a record of type TXT, with a TTL of 5 and no data, has after its owner.
const EMPTY_TXT: &[u8] = b"\0\x10\0\x01\0\0\0\x05\0\0";

/// The reply to [`QUERY`]. It is appended to other bytes, so that its offsets differ from the buffer's.
fn reply(limit: usize, write: impl FnOnce(&mut Writer<'_>)) -> Vec<u8> {
    let header = Header::of_request(QUERY).expect("a request");
    let query = Message::parse(header, QUERY).ok().expect("a valid query");
    let mut out = b"earlier".to_vec();
    let mut writer = Writer::new(&mut out, header, limit);
    writer.echo_questions(&query);
    writer.enter_zone(ORIGIN, Some(ASKED));
    write(&mut writer);
    writer.finish();
    assert!(out.starts_with(b"earlier"));
    out.split_off(7)
}

fn txt(writer: &mut Writer<'_>, owner: Name<'_>, data: &[u8]) -> Result<(), NoRoom> {
    writer.record(Section::Answer, owner, rtype::TXT, 5, Rdata::Opaque(data))
}

/// The bytes that `owner` takes as the owner of the next record.
fn owner_bytes(writer: &mut Writer<'_>, owner: &[u8]) -> usize {
    let before = writer.size();
    txt(writer, Name::from_labels(owner), b"").expect("room");
    writer.size() - before - EMPTY_TXT.len()
}

#[test]
fn a_reply_has_the_id_the_flags_and_the_question_of_its_query() {
    let bytes = reply(512, |writer| {
        writer.set_rcode(Rcode::NxDomain);
        writer.set_truncated();
    });
    // QR, AA, TC and RD; then CD and the rcode.
    assert_eq!(bytes[..4], [0x12, 0x34, 0x87, 0x13]);
    assert_eq!(bytes[4..], QUERY[4..]);
}

#[test]
fn a_reply_to_an_update_copies_only_the_opcode() {
    let header = Header::of_request(b"\0\x01\x29\x10\0\x01\0\0\0\0\0\0").unwrap();
    let mut out = Vec::new();
    Writer::new(&mut out, header, 512).finish();
    assert_eq!(out, b"\0\x01\xa8\0\0\0\0\0\0\0\0\0");
}

#[test]
fn every_name_but_an_srv_target_is_compressed() {
    let instance = Name::from_labels(b"\x01i\x02_x\x04_tcp");
    let soa = Rdata::Authority(HOST, Name::from_labels(b"\x01m\x04_tcp"), [1, 2, 3, 4, 5]);
    let srv = Rdata::Service([0, 0, 0, 0, 0, 80], HOST);
    let bytes = reply(512, |writer| {
        for (section, owner, rtype, data) in [
            (Section::Answer, ASKED, rtype::PTR, Rdata::Name(instance)),
            (Section::Authority, Name::EMPTY, rtype::SOA, soa),
            (Section::Additional, instance, rtype::SRV, srv),
            (Section::Additional, HOST, rtype::A, Rdata::Opaque(&[9; 4])),
        ] {
            writer.record(section, owner, rtype, 5, data).unwrap();
        }
    });
    assert_eq!(bytes[4..12], [0, 1, 0, 1, 0, 1, 0, 2]);
    let records: [&[u8]; 5] = [
        b"\xc0\x0c\0\x0c\0\x01\0\0\0\x05\0\x04\x01i\xc0\x0c",
        b"\xc0\x14\0\x06\0\x01\0\0\0\x05\0\x1c\x01h\xc0\x14\x01m\xc0\x0f",
        b"\0\0\0\x01\0\0\0\x02\0\0\0\x03\0\0\0\x04\0\0\0\x05",
        b"\xc0\x2a\0\x21\0\x01\0\0\0\x05\0\x0e\0\0\0\0\0\x50\x01h\x04arpa\0",
        b"\xc0\x3a\0\x01\0\x01\0\0\0\x05\0\x04\x09\x09\x09\x09",
    ];
    assert_eq!(bytes[QUERY.len()..], records.concat());
}

#[test]
fn names_are_compressed_in_the_root_zone() {
    let mut out = Vec::new();
    let mut writer = Writer::new(&mut out, Header::of_request(QUERY).unwrap(), 512);
    writer.enter_zone(Name::EMPTY, None);
    for owner in [HOST, HOST, Name::EMPTY] {
        txt(&mut writer, owner, b"").unwrap();
    }
    writer.finish();
    let owners: [&[u8]; 4] = [b"\x01h\0", b"\xc0\x0c", b"\0", b""];
    assert_eq!(out[Header::LEN..], owners.join(EMPTY_TXT));
}

#[test]
fn compression_preserves_case() {
    let bytes = reply(512, |writer| {
        txt(writer, Name::from_labels(b"\x02_X\x04_tcp"), b"").unwrap();
    });
    assert_eq!(
        bytes[QUERY.len()..],
        [b"\x02_X\xc0\x0f", EMPTY_TXT].concat()
    );
}

#[test]
fn each_of_many_names_is_written_out_only_once() {
    reply(4096, |writer| {
        let names: Vec<_> = (b'a'..=b'z').map(|letter| [2, b'h', letter]).collect();
        for expected in [5, 2] {
            for name in &names {
                assert_eq!(owner_bytes(writer, name), expected, "{name:?}");
            }
        }
    });
}

#[test]
fn no_pointer_leads_beyond_fourteen_bits() {
    for (offset, second_bytes) in [(0x3fff, 2), (0x4000, 4)] {
        reply(0xffff, |writer| {
            let padding = vec![0; offset - QUERY.len() - 2 - EMPTY_TXT.len()];
            txt(writer, ASKED, &padding).unwrap();
            assert_eq!(writer.size(), offset);
            assert_eq!(owner_bytes(writer, HOST.as_bytes()), 4);
            assert_eq!(owner_bytes(writer, HOST.as_bytes()), second_bytes);
        });
    }
}

#[test]
fn a_record_that_does_not_fit_leaves_no_trace() {
    let record = [b"\x01h\xc0\x14", EMPTY_TXT].concat();
    let bytes = reply(QUERY.len() + record.len(), |writer| {
        assert_eq!(txt(writer, HOST, b"\0"), Err(NoRoom));
        assert_eq!(txt(writer, HOST, b""), Ok(()));
    });
    assert_eq!(bytes[6..8], [0, 1]);
    assert_eq!(bytes[QUERY.len()..], record);
}

#[test]
fn a_ttl_is_set_only_on_the_records_after_the_mark() {
    let bytes = reply(512, |writer| {
        txt(writer, ASKED, b"").unwrap();
        let mark = writer.mark();
        txt(writer, ASKED, b"").unwrap();
        txt(writer, ASKED, b"").unwrap();
        writer.set_ttl_since(mark, 2);
    });
    let record = |ttl| [0xc0, 12, 0, 16, 0, 1, 0, 0, 0, ttl, 0, 0];
    assert_eq!(bytes[QUERY.len()..], [5, 2, 2].map(record).concat());
}

#[test]
fn the_opt_record_carries_the_extended_rcode_and_the_options() {
    let bytes = reply(0, |writer| {
        writer.set_rcode(Rcode::BadVers);
        writer.opt(1232, true, [(15, [&b"\0\x15"[..], b"x"])]);
    });
    assert_eq!(bytes[3] & 0x0f, 0);
    assert_eq!(bytes[10..12], [0, 1]);
    assert_eq!(
        &bytes[QUERY.len()..],
        b"\0\0\x29\x04\xd0\x01\0\x80\0\0\x07\0\x0f\0\x03\0\x15x"
    );
}

#[test]
fn a_standalone_message_writes_its_origin_once_and_is_read_back_entry_by_entry() {
    let mut out = Vec::new();
    let mut writer = Writer::standalone(&mut out, 7, true, ORIGIN, 64);
    writer.question(HOST, rtype::TXT, 0x8001).unwrap();
    let too_long = Name::from_labels(&[1; 60]);
    assert_eq!(writer.question(too_long, rtype::TXT, 1), Err(NoRoom));
    txt(&mut writer, ASKED, b"").unwrap();
    writer.finish();
    let header = b"\0\x07\x84\0\0\x01\0\x01\0\0\0\0";
    let entries = b"\x01h\x04arpa\0\0\x10\x80\x01\x02_x\x04_tcp\xc0\x0e";
    assert_eq!(out, [&header[..], entries, EMPTY_TXT].concat());

    let packet = Packet::new(&out).unwrap();
    let header = packet.header();
    assert!(header.id() == 7 && header.is_response());
    assert!(!header.is_truncated() && !header.has_error() && !header.wants_recursion());
    let mut names = Vec::new();
    let read = packet.for_each_entry(|entry| match entry {
        Entry::Question(question) => names.push(format!("{:?}", question.name.unpack())),
        Entry::Record(section, record) => {
            names.push(format!("{section:?} {}", record.owner.unpack().as_name()))
        }
    });
    assert!(read.is_ok() && names.len() == 2 && names[1] == "Answer _x._tcp.arpa");
    let cut = Packet::new(&out[..out.len() - 1]).unwrap();
    assert!(cut.for_each_entry(drop).is_err());
    let flagged = Packet::new(b"\0\0\x03\x02\0\0\0\0\0\0\0\0")
        .unwrap()
        .header();
    assert!(flagged.is_truncated() && flagged.has_error() && flagged.wants_recursion());
}
