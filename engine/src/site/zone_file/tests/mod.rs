use rand::rngs::StdRng;
use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use srp_registry::{StaticData, Zone};

use super::add_records;

mod formats;
mod other_servers;

/// Returns the file's records as sorted lines, or the line and cause of its error.
fn read_with_key(text: &str, testing_key: u16) -> Result<Vec<String>, String> {
    let mut zone = Zone::default();
    add_records(text, &mut zone, testing_key)
        .map_err(|(line, cause)| format!("{line}: {cause}"))?;
    let lines = zone.records().map(|record| {
        let data = match &record.data {
            StaticData::Opaque(bytes) => hex::encode(bytes),
            StaticData::Name(name) => format!("<{}>", name.as_name()),
            StaticData::Service(numbers, name) => {
                format!("{} <{}>", hex::encode(numbers), name.as_name())
            }
        };
        let owner = record.owner.as_name();
        format!("{owner} {} {} {data}", record.ttl, record.rtype)
    });
    let mut lines: Vec<_> = lines.filter(|line| line != " 10 2 <ns>").collect();
    lines.sort();
    Ok(lines)
}

fn read(text: &str) -> Result<Vec<String>, String> {
    read_with_key(text, 65280)
}

/// Each case is a file and a part of the error that it must give.
#[track_caller]
fn assert_errors(cases: &[(&str, &str)]) {
    for (text, expected) in cases {
        let error = read(text).expect_err(text);
        assert!(error.contains(expected), "{text:.80}: {error}");
    }
}

#[test]
fn standard_syntax_gives_the_right_records() {
    let text = "; a comment\n\
        first A 192.0.2.1\n\
        $TTL 1h30m\n\
        Printer IN 5M A 192.0.2.2 ; \"not a string\n\
        \t300 in aaaa 2001:db8::2\n\
        \n\
        $ORIGIN _ipp._tcp\n\
        @ PTR Caf\u{e9}\\ 2\\.0\n\
        Caf\u{e9}\\0322\\.0 SRV ( 1 2 ; the port follows\n 631 printer.default.service.arpa. )\n\
        \x20 TXT \"a;b\" c=\\\"\u{e9}\n\
        $ORIGIN default.service.arpa.\n\
        www CNAME @\n\
        out CNAME example.com.\n\
        mail MX 10 Example.com.\n\
        mail MX 10 example.COM.\n\
        odd TYPE65400 \\# 2 ab cd\n\
        raw CNAME \\# 24 0161 0764656661756c74 0773657276696365 0461727061 00";
    assert_eq!(
        read(text).unwrap(),
        [
            "Caf\\195\\169\\0322\\.0._ipp._tcp 5400 16 03613b6205633d22c3a9",
            "Caf\\195\\169\\0322\\.0._ipp._tcp 5400 33 000100020277 <printer>",
            "Printer 300 1 c0000202",
            "Printer 300 28 20010db8000000000000000000000002",
            "_ipp._tcp 5400 12 <Caf\\195\\169\\0322\\.0._ipp._tcp>",
            "first 3600 1 c0000201",
            "mail 5400 15 000a074578616d706c6503636f6d00",
            "odd 5400 65400 abcd",
            "out 5400 5 076578616d706c6503636f6d00",
            "raw 5400 5 <a>",
            "www 5400 5 <>",
        ]
    );
}

#[test]
fn the_testing_flag_takes_the_configured_number() {
    let data = |text: &str, key| read_with_key(text, key).unwrap().remove(0);
    let draft = "_dns.dns SVCB 1 . alpn=dot testing mandatory=testing";
    assert_eq!(
        data(draft, 65280),
        "_dns.dns 3600 64 00010000000002ff000001000403646f74ff000000"
    );
    assert_eq!(
        data(draft, 65299),
        "_dns.dns 3600 64 00010000000002ff130001000403646f74ff130000"
    );
    assert_eq!(
        data(
            "a HTTPS 1 . key99=\"x y\" testing=\"\" mandatory=key99,testing",
            20
        ),
        "a 3600 65 00010000000004001400630014000000630003782079"
    );
}

#[test]
fn resinfo_is_stored_as_text() {
    assert_eq!(
        read("r RESINFO qnamemin DNSSECVAL temp-x=1").unwrap(),
        [format!(
            "r 3600 261 {}",
            hex::encode("\x08qnamemin\x09DNSSECVAL\x08temp-x=1")
        )]
    );
    read("ns RESINFO exterr=6,15-17 \"infourl=https://example.com/a?b\"").unwrap();
    read("r RESINFO \\# 4 036e6577").unwrap();
}

#[test]
fn errors_name_the_line_and_the_cause() {
    let long_string = format!("a TXT {}", "x".repeat(256));
    let long_record = format!("a TXT {}", format!("{} ", "x".repeat(255)).repeat(300));
    let large_rrset: String = (0..300).map(|n| format!("a TXT {n:0200}\n")).collect();
    assert_errors(&[
        ("\n\na A 192.0.2", "3: cannot read this A record"),
        ("a TXT (\n\"x\"\n)\nb BOGUS 1", "4: BOGUS is not a record"),
        ("a TXT ( x\n\n", "1: a ( is never closed"),
        ("a TXT x )", "1: this ) has no ("),
        ("a TXT \"x\nb TXT y\"", "1: a quote is not closed"),
        ("a TXT \u{201c}x y\u{201d}", "1: U+201C is a typographic"),
        ("a\u{a0}A 192.0.2.1", "1: U+00A0"),
        ("a TXT \u{1b}[2J", "1: it has the control character"),
        ("a TXT \\256", "1: a backslash"),
        (" A 192.0.2.1", "it has no name"),
        (" a1 A 192.0.2.1", "remove the indent"),
        ("a A 192.0.2.1 # note", "too many fields"),
        ("a SRV 0 0 80", "too few fields"),
        ("a SRV 0 0 65536 b", "65536 is not a number from 0 to 65535"),
        ("a SSHFP 256 1 ab", "256 is not a number from 0 to 255"),
        ("a 4294967296 A 192.0.2.1", "not a TTL"),
        ("$TTL 1y", "not a TTL"),
        ("a CH TXT x", "class CH"),
        ("a..b A 192.0.2.1", "a label is empty"),
        ("a.default.service.arpa A 192.0.2.1", "add the dot"),
        ("example.com. A 192.0.2.1", "outside the zone"),
        ("*.a A 192.0.2.1", "wildcards"),
        ("sub NS example.com.", "delegations"),
        ("sub DNAME example.com.", "remove this DNAME"),
        ("sub TYPE39 \\# 1 00", "remove this DNAME"),
        ("example.com. SOA a b 1 2 3 4 5", "set zone.name"),
        (
            "@ SOA a b 1 2 3 4 5\n@ SOA a b 2 2 3 4 5",
            "2: an earlier SOA",
        ),
        ("@ SOA a b\n 1 2 3 4 5", "1: this SOA record has 2 fields"),
        ("@ SOA a b 20260101001 2 3 4 5", "the serial 20260101001"),
        ("$GENERATE 1-9 a$ A 192.0.2.$", "$GENERATE is not supported"),
        ("a TYPE252 \\# 0", "no zone holds"),
        ("$INCLUDE other", "$INCLUDE is not supported"),
        ("a APL 1:192.0.2.0/24", "RFC 3597"),
        ("a A \\# 5 0102030405", "the format of A"),
        ("a TXT \\# 2 0561", "TXT"),
        ("a CNAME b\nA TXT x", "2: A.default.service.arpa. would"),
        ("a TXT x\na CNAME b", "2: a.default.service.arpa. would"),
        ("a CNAME b\na CNAME c", "stands alone"),
        ("@ CNAME b", "stands alone"),
        ("ns CNAME b", "stands alone"),
        (&long_string, "longer than 255 bytes"),
        (&long_record, "longer than 60000 bytes"),
        (&large_rrset, "282: the records of this name"),
    ]);
}

#[test]
fn svcb_and_resinfo_errors_name_the_cause() {
    assert_errors(&[
        ("a SVCB 1 . testing=1", "takes no value"),
        ("a HTTPS 1 . key65280=x", "takes no value"),
        ("a SVCB \\# 8 000100ff00000178", "takes no value"),
        ("a SVCB 1 . mandatory=testing", "mandatory"),
        ("a SVCB 1 . testing key65280", "duplicate"),
        ("a SVCB 0 b alpn=dot", "takes no parameters"),
        ("ns RESINFO dnssecval", "validates nothing"),
        ("NS RESINFO qnamemin DnsSecVal", "validates nothing"),
        (
            "ns TYPE261 \\# 10 09646e7373656376616c",
            "validates nothing",
        ),
        ("r RESINFO dnssecval=1", "takes no value"),
        ("r RESINFO qnamemin=", "takes no value"),
        ("r RESINFO qnamemin qnamemin", "twice"),
        ("r RESINFO \"qnamemin dnssecval\"", "a string of its own"),
        ("r RESINFO dnsecval", "is unknown"),
        ("r RESINFO exterr", "needs error codes"),
        ("r RESINFO exterr=17-15", "needs error codes"),
        ("r RESINFO exterr=1,,2", "needs error codes"),
        ("r RESINFO exterr=65536", "needs error codes"),
        ("r RESINFO infourl=http://example.com/", "https URL"),
        ("r RESINFO infourl=https://", "https URL"),
        ("r RESINFO qnamemin\nr RESINFO dnssecval", "2: r.default"),
    ]);
}

#[test]
fn any_run_of_words_gives_records_or_an_error() {
    let types = "A AAAA TXT RESINFO OPENPGPKEY NS CNAME PTR MX SVCB HTTPS SVCB SRV NAPTR HINFO RP \
                 CAA SSHFP TLSA LOC URI EUI48 KEY IPSECKEY MINFO TYPE999";
    let words = "0 1 1 2 255 259 65539 +1 . . @ a a. \\# \\# 00 c000 ab= == \"\" \"a\" a\"b\" \\000 \
                 \\. ( ) :: 192.0.2.1 issue alpn alpn= alpn=, alpn=\\\\ alpn=h2 port port=65539 \
                 ech= ech=A ech=AA== ipv4hint= ipv6hint=, mandatory= mandatory=, key0 key1=\\001 \
                 key3=x key9 key65535 key65539 dohpath dohpath=\\255 ohttp=1 testing = \u{e9} $";
    let [types, words] = [types, words].map(|text| text.split_whitespace().collect::<Vec<_>>());
    let mut random = StdRng::seed_from_u64(1);
    let mut accepted = 0;
    for _ in 0..8000 {
        let rtype = *types.choose(&mut random).unwrap();
        let mut line = format!("a {rtype}");
        if rtype == "SVCB" {
            line += " 1 .";
        }
        for _ in 0..random.random_range(0..5) {
            line.extend([" ", words.choose(&mut random).unwrap()]);
        }
        match std::panic::catch_unwind(|| read(&line)).expect(&line) {
            Ok(records) => {
                assert_eq!(records.len(), 1, "{line}");
                accepted += 1;
            }
            Err(error) => assert!(error.starts_with("1: "), "{line}: {error}"),
        }
    }
    assert!(accepted > 250, "only {accepted} lines were records");
}
