//! What a resolver declares in its RESINFO record (RFC 9606, draft-bortzmeyer-resinfo-dnssecval).

use std::collections::HashSet;
use std::io;

use hickory_proto::op::ResponseCode;
use hickory_proto::rr::{Name, RData, RecordType};
use serde::Serialize;

use super::attributes::Attribute;
use super::lookup::data_at;
use crate::dns::presentation;
use crate::net::client::Client;

const RESINFO: RecordType = RecordType::Unknown(261);

#[derive(Clone, Serialize)]
pub(crate) struct ResolverInfo {
    /// The record's owner.
    pub(crate) name: String,
    pub(crate) dnssecval: bool,
    /// The valid strings with known or `temp-` keys, escaped as in a zone file.
    pub(crate) keys: Vec<String>,
}

impl ResolverInfo {
    /// Returns `None` unless the answer is authoritative and has exactly one valid record. Any
    /// other answer may describe a resolver further upstream (RFC 9606 §3).
    pub(crate) fn ask(client: &mut Client, name: &Name) -> io::Result<Option<Self>> {
        let reply = client.query_without_recursion(name, RESINFO)?;
        if !reply.metadata.authoritative || reply.metadata.response_code != ResponseCode::NoError {
            return Ok(None);
        }
        let mut records = data_at(&reply, name).filter(|data| data.record_type() == RESINFO);
        Ok(match (records.next(), records.next()) {
            (Some(RData::Unknown { rdata, .. }), None) => Self::parse(name, &rdata.anything),
            _ => None,
        })
    }

    fn parse(name: &Name, mut data: &[u8]) -> Option<Self> {
        let mut info = Self {
            name: presentation::name(name),
            dnssecval: false,
            keys: Vec::new(),
        };
        let mut seen = HashSet::new();
        while let Some((&length, rest)) = data.split_first() {
            let string;
            (string, data) = rest.split_at_checked(length.into())?;
            let Attribute { key, value } = Attribute::parse(string);
            let key = key.to_ascii_lowercase();
            if seen.insert(key.clone()) && is_valid(&key, value) {
                info.dnssecval |= key == b"dnssecval";
                info.keys.push(presentation::text(string));
            }
        }
        Some(info)
    }
}

fn is_valid(key: &[u8], value: Option<&[u8]>) -> bool {
    match (key, value) {
        (b"dnssecval" | b"qnamemin", None) => true,
        (b"exterr", Some(list)) => std::str::from_utf8(list).is_ok_and(|list| {
            list.split(',')
                .flat_map(|range| range.splitn(2, '-'))
                .all(|code| code.parse::<u16>().is_ok())
        }),
        (b"infourl", Some(url)) => {
            url.split_at_checked("https://".len())
                .is_some_and(|(scheme, rest)| {
                    scheme.eq_ignore_ascii_case(b"https://") && !rest.is_empty()
                })
        }
        _ => key.starts_with(b"temp-"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(strings: &[&str]) -> ResolverInfo {
        let data: Vec<u8> = strings
            .iter()
            .flat_map(|string| [&[string.len() as u8], string.as_bytes()].concat())
            .collect();
        ResolverInfo::parse(&Name::root(), &data).unwrap()
    }

    #[test]
    fn known_keys_are_kept_in_any_case() {
        let strings = [
            "DNSSECval",
            "qnamemin",
            "exterr=6,15-17",
            "infourl=https://example.com/",
            "temp-a=b",
        ];
        let info = parse(&strings);
        assert!(info.dnssecval);
        assert_eq!(info.keys, strings);
    }

    #[test]
    fn unknown_repeated_and_invalid_keys_are_ignored() {
        let info = parse(&[
            "dnssecval=0",
            "dnssecval",
            "",
            "=x",
            "other",
            "exterr=1-2-3",
            "infourl=http://example.com/",
        ]);
        assert!(!info.dnssecval && info.keys.is_empty(), "{:?}", info.keys);
    }

    #[test]
    fn a_string_that_overruns_invalidates_the_record() {
        assert!(ResolverInfo::parse(&Name::root(), b"\x09dnssecval\x05ab").is_none());
    }
}
