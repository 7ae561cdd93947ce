//! The DNS over TLS endpoints that SVCB records offer (RFC 9460, RFC 9461), with the `testing` flag of
//! draft-manuben-svcb-testing-flag.

use std::net::IpAddr;

use hickory_proto::rr::rdata::svcb::{SVCB, SvcParamKey, SvcParamValue};
use hickory_proto::rr::{Name, RData, RecordType};
use rand::seq::SliceRandom;

use super::lookup::{Lookup, Source};
use crate::dns::presentation;
use crate::error::{Error, Result};
use crate::limits::{MAX_ADDRESSES, MAX_ALIASES, MAX_SVCB_RECORDS};
use crate::net::tls::DEFAULT_PORT;

/// The keys whose meaning this client honours, beside `testing`.
const SUPPORTED_KEYS: [SvcParamKey; 5] = [
    SvcParamKey::Alpn,
    SvcParamKey::NoDefaultAlpn,
    SvcParamKey::Port,
    SvcParamKey::Ipv4Hint,
    SvcParamKey::Ipv6Hint,
];

/// The TLS endpoint that one usable SVCB record offers.
#[derive(Debug, PartialEq)]
pub(crate) struct Offer {
    pub(crate) priority: u16,
    pub(crate) target: Name,
    pub(crate) port: u16,
    pub(crate) testing: bool,
    pub(super) hints: Vec<IpAddr>,
}

pub(crate) struct Offers {
    /// The name that was queried: the server's, with `_dns` in front.
    pub(crate) name: Name,
    /// The offers, in the order in which to try them.
    pub(crate) usable: Vec<Offer>,
    /// A sentence for each record that cannot be used, saying why.
    pub(crate) skipped: Vec<String>,
}

impl Offers {
    pub(crate) fn find(lookup: &mut Lookup, server_name: &Name, testing_key: u16) -> Result<Self> {
        let name = server_name
            .prepend_label(&b"_dns"[..])
            .map_err(Error::during("put _dns before the server's name"))?;
        let fault = |cause: String| Error::Run(format!("{} {cause}", presentation::name(&name)));
        let mut wanted = name.clone();
        for _ in 0..=MAX_ALIASES {
            let answer = lookup.get(&wanted, RecordType::SVCB)?;
            let mut records = Vec::new();
            for data in answer.records {
                match data {
                    RData::SVCB(record) => records.push(record),
                    _ => return Err(fault("has an empty SVCB record".to_owned())),
                }
            }
            // Records of one priority share the load.
            records.shuffle(&mut rand::rng());
            match records.iter().find(|record| record.svc_priority == 0) {
                Some(alias) if !alias.target_name.is_root() => {
                    wanted = alias.target_name.clone();
                    continue;
                }
                // An alias to the root says that there is no such service.
                Some(_) => records.clear(),
                None => {}
            }
            let (usable, skipped) = classify(&answer.owner, records, testing_key).map_err(fault)?;
            return Ok(Self {
                name,
                usable,
                skipped,
            });
        }
        Err(fault(format!(
            "leads through more than {MAX_ALIASES} SVCB aliases"
        )))
    }
}

/// Splits ServiceMode records into offers and reasons to skip.
fn classify(
    owner: &Name,
    mut records: Vec<SVCB>,
    testing_key: u16,
) -> std::result::Result<(Vec<Offer>, Vec<String>), String> {
    if records.len() > MAX_SVCB_RECORDS {
        return Err(format!(
            "has {} SVCB records; the limit is {MAX_SVCB_RECORDS}",
            records.len()
        ));
    }
    records.sort_by_key(|record| record.svc_priority);
    let testing = SvcParamKey::from(testing_key);
    let mut usable = Vec::new();
    let mut skipped = Vec::new();
    for record in &records {
        let priority = record.svc_priority;
        // One malformed record invalidates the whole RRset (RFC 9460 §2.2).
        if matches!(value(record, testing), Some(SvcParamValue::Unknown(data)) if !data.0.is_empty())
        {
            return Err(format!(
                "has a malformed SVCB record of priority {priority}: testing (key{testing_key}) takes no value"
            ));
        }
        match reason_to_skip(record, testing) {
            Some(cause) => skipped.push(format!(
                "skipped the SVCB record of priority {priority}: {cause}"
            )),
            None => usable.push(offer(owner, record, testing)),
        }
    }
    Ok((usable, skipped))
}

fn value(record: &SVCB, wanted: SvcParamKey) -> Option<&SvcParamValue> {
    let (_, value) = record.svc_params.iter().find(|(key, _)| *key == wanted)?;
    Some(value)
}

fn reason_to_skip(record: &SVCB, testing: SvcParamKey) -> Option<String> {
    if let Some(SvcParamValue::Mandatory(keys)) = value(record, SvcParamKey::Mandatory) {
        for &key in &keys.0 {
            let number = u16::from(key);
            if key != testing && !SUPPORTED_KEYS.contains(&key) {
                return Some(format!("the mandatory key{number} is unknown"));
            }
            if value(record, key).is_none() {
                return Some(format!("the mandatory key{number} is missing"));
            }
        }
    }
    match value(record, SvcParamKey::Alpn) {
        Some(SvcParamValue::Alpn(alpn)) if alpn.0.iter().any(|id| id == "dot") => None,
        _ => Some("it has no alpn=dot".to_owned()),
    }
}

fn offer(owner: &Name, record: &SVCB, testing: SvcParamKey) -> Offer {
    let target = &record.target_name;
    let mut offer = Offer {
        priority: record.svc_priority,
        target: if target.is_root() { owner } else { target }.clone(),
        port: DEFAULT_PORT,
        testing: value(record, testing).is_some(),
        hints: Vec::new(),
    };
    for (_, value) in &record.svc_params {
        match value {
            SvcParamValue::Port(port) => offer.port = *port,
            SvcParamValue::Ipv4Hint(hint) => offer
                .hints
                .extend(hint.0.iter().take(MAX_ADDRESSES).map(|a| IpAddr::V4(a.0))),
            SvcParamValue::Ipv6Hint(hint) => offer
                .hints
                .extend(hint.0.iter().take(MAX_ADDRESSES).map(|a| IpAddr::V6(a.0))),
            _ => {}
        }
    }
    offer
}

#[cfg(test)]
mod tests {
    use super::*;

    fn classified(lines: &[&str]) -> std::result::Result<(Vec<Offer>, Vec<String>), String> {
        let records =
            lines.iter().map(
                |line| match RData::try_from_str(RecordType::SVCB, line).unwrap() {
                    RData::SVCB(record) => record,
                    other => panic!("{other}"),
                },
            );
        let owner = Name::from_ascii("_dns.ns.test.").unwrap();
        classify(&owner, records.collect(), 65280)
    }

    #[test]
    fn the_port_and_the_target_have_defaults() {
        let (usable, _) = classified(&["1 . alpn=h2,dot ipv4hint=192.0.2.1 key65300=x"]).unwrap();
        let expected = Offer {
            priority: 1,
            target: Name::from_ascii("_dns.ns.test.").unwrap(),
            port: 853,
            testing: false,
            hints: vec![[192, 0, 2, 1].into()],
        };
        assert_eq!(usable, [expected]);
    }

    #[test]
    fn the_flag_does_not_change_the_order() {
        let (usable, _) = classified(&[
            "3 c. alpn=dot key65280",
            "2 b. alpn=dot",
            "1 a. mandatory=key65280 alpn=dot key65280",
        ])
        .unwrap();
        let order: Vec<_> = usable.iter().map(|o| (o.priority, o.testing)).collect();
        assert_eq!(order, [(1, true), (2, false), (3, true)]);
    }

    #[test]
    fn records_that_cannot_be_honoured_are_skipped() {
        for (line, cause) in [
            ("1 . mandatory=key65281 alpn=dot key65281", "is unknown"),
            ("1 . mandatory=ech alpn=dot ech=AA==", "key5 is unknown"),
            ("1 . mandatory=port alpn=dot", "key3 is missing"),
            ("1 . alpn=doq", "no alpn=dot"),
            ("1 . port=853", "no alpn=dot"),
        ] {
            let (usable, skipped) = classified(&[line, "2 . alpn=dot"]).unwrap();
            assert_eq!((usable.len(), usable[0].priority), (1, 2), "{line}");
            assert!(skipped[0].contains(cause), "{line}: {skipped:?}");
        }
    }

    #[test]
    fn a_flag_with_a_value_or_too_many_records_are_errors() {
        let error = classified(&["1 . alpn=dot", "2 . alpn=dot key65280=1"]).unwrap_err();
        assert!(error.contains("takes no value"), "{error}");
        let error = classified(&["1 . alpn=dot"; MAX_SVCB_RECORDS + 1]).unwrap_err();
        assert!(error.contains("the limit"), "{error}");
    }
}
