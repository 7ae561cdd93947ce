//! Zone files as other servers store or dump them.

use srp_registry::Zone;

use super::{add_records, read};

const BY_HAND: &str = "$TTL 5m
@ IN SOA dns1.example.com. ann\\.lee.example.com. (
        2026010101 ; serial
        3H 15M 1w2d
        1h )
  IN MX 10 mail
  IN NS dns1.example.com.
mail A 192.0.2.25";

const BY_BIND: &str = "$ORIGIN .
$TTL 300\t; 5 minutes
default.service.arpa\tIN SOA\tdns1.example.com. admin.example.com. ( 7 10800 900 777600 3600 )
\t\t\tNS\tdns1.example.com.
\t\t\tMX\t10 mail.default.service.arpa.
$ORIGIN default.service.arpa.
mail\t\t\tA\t192.0.2.25";

const BY_DIG: &str = "; <<>> DiG <<>> AXFR
default.service.arpa. 300 IN SOA dns1.example.com. admin.example.com. 7 1 2 3 4
default.service.arpa. 300 IN NS dns1.example.com.
default.service.arpa. 300 IN MX 10 mail.default.service.arpa.
mail.default.service.arpa. 300 IN A 192.0.2.25
default.service.arpa. 300 IN SOA dns1.example.com. admin.example.com. 7 1 2 3 4
xfr. 0 ANY TSIG hmac-sha256. 1700000000 300 2 AAA= 1 NOERROR 0
;; XFR size: 5 records";

const WITHOUT_TTL: &str =
    "@ SOA a b 1 2 3 4 300\n 60 NS dns1.example.com.\n MX 10 mail\nmail A 192.0.2.25";

#[test]
fn each_form_of_a_zone_gives_the_same_records() {
    let plain = "$TTL 300\n@ NS dns1.example.com.\n@ MX 10 mail\nmail A 192.0.2.25";
    let records = read(plain).unwrap();
    assert_eq!(records.len(), 3);
    for text in [
        BY_HAND,
        BY_BIND,
        BY_DIG,
        WITHOUT_TTL,
        &BY_HAND.replace('@', ""),
    ] {
        assert_eq!(read(text).as_ref(), Ok(&records), "{text}");
    }
}

#[test]
fn the_note_says_what_was_taken() {
    let note = |text| add_records(text, &mut Zone::default(), 65280).unwrap();
    assert_eq!(note("@ NS dns1.example.com."), None);
    assert_eq!(note(BY_HAND), note(BY_DIG));
    for (text, expected) in [
        (
            BY_DIG,
            "nothing is taken from it: the engine keeps its own serial",
        ),
        (BY_DIG, "NS record is added"),
        (WITHOUT_TTL, "the default TTL of 300 s"),
    ] {
        assert!(note(text).unwrap().contains(expected), "{expected}");
    }
}

#[test]
fn a_name_has_at_most_the_types_that_bind_takes() {
    for (owner, room) in [("a", 100), ("@", 98), ("ns", 98), ("_ipp._tcp", 99)] {
        let text = |count| -> String {
            (0..count)
                .map(|n| format!("{owner} TYPE{} \\# 0\n", 1000 + n))
                .collect()
        };
        assert_eq!(read(&text(room)).unwrap().len(), room);
        assert!(
            read(&text(room + 1))
                .unwrap_err()
                .contains("more than 100 types")
        );
    }
}
