//! BRSKI variations in DNS-SD (draft-eckert-anima-brski-discovery).

use std::str::FromStr;

use super::attributes::Attribute;
use crate::dns::service_type::ServiceType;

/// The choices of each variation type: mode, voucher format, and enrolment protocol.
const TYPES: [&[&str]; 3] = [
    &["rrm", "prm"],
    &["cms", "cose", "jose"],
    &["est", "cmp", "scep"],
];

/// The default choice of each variation type, in the order of [`TYPES`]. It depends on the service
/// type.
#[derive(Clone, Copy)]
pub(crate) struct Context([&'static str; 3]);

/// The choices that an initiator names.
#[derive(Clone, Debug)]
pub(crate) struct Choices(Vec<&'static str>);

impl FromStr for Choices {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let known = TYPES.concat();
        let choice = |word: &str| {
            let key = word.trim();
            let key = key.strip_suffix("=1").unwrap_or(key);
            let choice = known.iter().find(|known| known.eq_ignore_ascii_case(key));
            choice
                .copied()
                .ok_or_else(|| format!("{word:?} is not one of {}", known.join(", ")))
        };
        list.split(',')
            .map(choice)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl Context {
    /// Returns `None` for a service type that is not BRSKI's.
    pub(crate) fn of(service_type: &ServiceType) -> Option<Self> {
        match (
            &service_type.labels()[0].to_ascii_lowercase()[..],
            service_type.is_tcp(),
        ) {
            (b"_brski-registrar" | b"_brski-proxy", true) => Some(Self(["rrm", "cms", "est"])),
            (b"_brski-registrar" | b"_brski-proxy", false) => Some(Self(["rrm", "cose", "est"])),
            (b"_brski-pledge", true) => Some(Self(["prm", "jose", "est"])),
            _ => None,
        }
    }

    /// The choices that a responder must support: those named, and the defaults of the other types.
    pub(crate) fn wanted(self, named: &Choices) -> Vec<&'static str> {
        self.complete(|choice| named.0.contains(&choice))
    }

    /// The choices that a responder with these TXT strings supports, in any combination.
    pub(crate) fn supported(self, txt: &[impl AsRef<[u8]>]) -> Vec<&'static str> {
        self.complete(|choice| {
            Attribute::find(txt, choice).is_some_and(|key| matches!(key.value, None | Some(b"1")))
        })
    }

    fn complete(self, is_named: impl Fn(&str) -> bool) -> Vec<&'static str> {
        let mut all = Vec::new();
        for (choices, default) in TYPES.iter().zip(self.0) {
            let before = all.len();
            all.extend(choices.iter().filter(|choice| is_named(choice)));
            if all.len() == before {
                all.push(default);
            }
        }
        all
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn context(service_type: &str) -> Option<Context> {
        Context::of(&ServiceType::try_from(service_type.to_owned()).unwrap())
    }

    #[test]
    fn txt_keys_replace_the_default_of_their_type_only() {
        for (service_type, txt, supported) in [
            ("_brski-registrar._tcp", "", "rrm cms est"),
            ("_BRSKI-proxy._UDP", "", "rrm cose est"),
            ("_brski-pledge._tcp", "", "prm jose est"),
            ("_brski-proxy._udp", "jose", "rrm jose est"),
            ("_brski-proxy._tcp", "PRM=1 cmp other", "prm cms cmp"),
            (
                "_brski-proxy._tcp",
                "prm rrm cms jose",
                "rrm prm cms jose est",
            ),
            ("_brski-proxy._tcp", "prm=0 prm jose= cmp=11", "rrm cms est"),
        ] {
            let txt: Vec<_> = txt.split(' ').collect();
            assert_eq!(
                context(service_type).unwrap().supported(&txt).join(" "),
                supported
            );
        }
        assert!(context("_ipp._tcp").is_none());
    }

    #[test]
    fn a_request_is_completed_by_the_context() {
        let wanted = |service_type, list: &str| {
            context(service_type)
                .unwrap()
                .wanted(&list.parse().unwrap())
        };
        assert_eq!(
            wanted("_brski-proxy._tcp", "jose=1, PRM"),
            ["prm", "jose", "est"]
        );
        assert_eq!(wanted("_brski-proxy._udp", "cmp"), ["rrm", "cose", "cmp"]);
        for list in ["", "prm,", "pim", "prm=0"] {
            assert!(list.parse::<Choices>().unwrap_err().contains("rrm, prm"));
        }
    }
}
