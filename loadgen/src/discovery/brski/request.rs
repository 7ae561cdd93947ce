//! The variation that a user names.

use std::str::FromStr;

use super::service::Service;
use super::variation::{Revision, TYPES, Variations, choice, choices_of_string, imply_jose};

/// Choices with commas between them, or one variation string.
#[derive(Clone, Debug)]
pub(crate) struct Choices(Vec<&'static str>);

impl FromStr for Choices {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        let known = TYPES.concat().join(", ");
        if list.contains('-') {
            return choices_of_string(list.trim()).map(Self).ok_or_else(|| {
                format!("{list:?} is not one variation string such as prm-jose, made of {known}")
            });
        }
        let named = |word: &str| {
            let key = word.trim();
            choice(key.strip_suffix("=1").unwrap_or(key))
                .ok_or_else(|| format!("{word:?} is not one of {known}"))
        };
        list.split(',')
            .map(named)
            .collect::<Result<_, _>>()
            .map(Self)
    }
}

impl Choices {
    /// Every combination of the choices, with the defaults of the types that have none.
    pub(crate) fn variations(&self, service: Service, revision: Revision) -> Variations {
        let mut named = self.0.clone();
        if revision == Revision::Strings {
            imply_jose(&mut named);
        }
        Variations::combining(&named, service)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_request_is_completed_by_the_context() {
        use Revision::{Choices as Old, Strings as New};
        for (service_type, list, revision, wanted) in [
            ("_brski-proxy._tcp", "jose=1, PRM", Old, "prm jose est"),
            ("_brski-proxy._udp", "cmp", Old, "rrm cose cmp"),
            ("_brski-proxy._tcp", "prm", Old, "prm cms est"),
            ("_brski-proxy._tcp", "prm", New, "prm jose est"),
            ("_brski-proxy._tcp", "prm-cmp", Old, "prm jose cmp"),
            ("_brski-proxy._udp", "cmsj", Old, "rrm cms est"),
            ("_brski-proxy._tcp", "EST-TLS", Old, "rrm cms est"),
        ] {
            let named: Choices = list.parse().unwrap();
            let variations = named.variations(Service::named(service_type), revision);
            assert_eq!(variations.choices().join(" "), wanted);
        }
        for list in ["", "prm,", "pim", "prm=0", "est-tls,cmp", "prm-rrm"] {
            assert!(list.parse::<Choices>().unwrap_err().contains("rrm, prm"));
        }
    }
}
