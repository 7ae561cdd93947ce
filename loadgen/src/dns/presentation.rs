//! Names and records as zone-file text, which `dig` reads back.
//!
//! hickory-proto's own text will not do: it has octal escapes where RFC 1035 has decimal ones, and
//! it joins TXT strings.

use hickory_proto::rr::{Name, RData};

use crate::limits::MAX_EXCERPT_CHARS;

fn escaped(bytes: &[u8], special: &[u8], lowest_plain: u8) -> String {
    let byte = |&byte: &u8| match byte {
        _ if special.contains(&byte) => format!("\\{}", char::from(byte)),
        _ if (lowest_plain..=b'~').contains(&byte) => char::from(byte).to_string(),
        _ => format!("\\{byte:03}"),
    };
    bytes.iter().map(byte).collect()
}

pub(crate) fn name(name: &Name) -> String {
    let labels: Vec<_> = name
        .iter()
        .map(|label| escaped(label, br#".\"();@$"#, b'!'))
        .collect();
    labels.join(".") + "."
}

/// A character string, without its quotes.
pub(crate) fn text(bytes: &[u8]) -> String {
    escaped(bytes, br#"\""#, b' ')
}

/// The start of a responder's text that has no limit of its own, escaped as a character string.
pub(crate) fn excerpt(unlimited: &str) -> String {
    let start: String = unlimited.chars().take(MAX_EXCERPT_CHARS).collect();
    text(start.as_bytes())
}

/// The owner, type and data of a record.
pub(crate) fn record(owner: &Name, data: &RData) -> String {
    let text = match data {
        RData::PTR(target) => name(target),
        RData::SRV(srv) => format!(
            "{} {} {} {}",
            srv.priority,
            srv.weight,
            srv.port,
            name(&srv.target)
        ),
        RData::TXT(txt) => {
            let strings: Vec<_> = txt
                .txt_data
                .iter()
                .map(|string| format!("\"{}\"", text(string)))
                .collect();
            strings.join(" ")
        }
        other => other.to_string(),
    };
    format!("{} {} {text}", name(owner), data.record_type())
}

#[cfg(test)]
mod tests {
    use hickory_proto::rr::rdata::TXT;

    use super::*;

    #[test]
    fn escapes_are_decimal_and_strings_stay_apart() {
        let owner = Name::from_labels(["Küche v1.2".as_bytes(), b"_a"]).unwrap();
        let txt = TXT::try_new([&b"a=\"1 2\""[..], b"\x1b"].into_iter()).unwrap();
        assert_eq!(
            record(&owner, &RData::TXT(txt)),
            r#"K\195\188che\032v1\.2._a. TXT "a=\"1 2\"" "\027""#
        );
    }
}
