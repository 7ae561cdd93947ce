//! Variations, and the strings that name them.

use clap::ValueEnum;

use super::service::{Protocol, Role, Service};
use crate::dns::presentation;
use crate::limits::MAX_UNKNOWN_VARIATIONS;

/// The choices of each variation type: mode, voucher format, and enrolment protocol.
pub(super) const TYPES: [&[&str]; 3] = [
    &["rrm", "prm"],
    &["cms", "cose", "jose"],
    &["est", "cmp", "scep"],
];
/// The name that RFC 8995 gave its one variation.
pub(super) const EST_TLS: &str = "est-tls";
const RRM_CMS_EST: Variation = Variation(["rrm", "cms", "est"]);
const RRM_COSE_EST: Variation = Variation(["rrm", "cose", "est"]);
const PRM_JOSE_EST: Variation = Variation(["prm", "jose", "est"]);

/// A revision of the draft, for the places where they spell a variation differently.
#[derive(Clone, Copy, Debug, PartialEq, ValueEnum)]
pub(crate) enum Revision {
    /// A TXT key for each choice, as in "prm" "jose"
    #[value(name = "01")]
    Choices,
    /// A TXT key for each variation, as in "est-tls" "prm-jose"
    #[value(name = "07")]
    Strings,
}

/// One choice of each type, in the order of [`TYPES`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Variation([&'static str; 3]);

/// What a responder supports.
#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct Variations {
    pub(crate) known: Vec<Variation>,
    /// Variation strings that have a choice of some later specification, safe to print.
    pub(crate) unknown: Vec<String>,
}

/// The choice that `word` names, in any letter case and in either revision.
pub(super) fn choice(word: &str) -> Option<&'static str> {
    if word.eq_ignore_ascii_case("cmsj") {
        return Some("cms");
    }
    let mut choices = TYPES.into_iter().flatten().copied();
    choices.find(|choice| choice.eq_ignore_ascii_case(word))
}

/// The choices that a variation string names or implies, with at most one of each type.
pub(super) fn choices_of_string(string: &str) -> Option<Vec<&'static str>> {
    if string.eq_ignore_ascii_case(EST_TLS) {
        return Some(RRM_CMS_EST.0.to_vec());
    }
    let mut named: Vec<_> = string.split('-').map(choice).collect::<Option<_>>()?;
    let count = |choices: &[&str]| named.iter().filter(|own| choices.contains(own)).count();
    if TYPES.iter().any(|choices| count(choices) > 1) {
        return None;
    }
    imply_jose(&mut named);
    Some(named)
}

/// In a variation string, `prm` makes `jose` the default format.
pub(super) fn imply_jose(named: &mut Vec<&'static str>) {
    if named.contains(&"prm") && !named.iter().any(|choice| TYPES[1].contains(choice)) {
        named.push("jose");
    }
}

impl Variation {
    pub(crate) fn default_of(service: Service) -> Self {
        match (service.role, service.protocol) {
            (Role::Pledge, _) => PRM_JOSE_EST,
            (_, Protocol::Tcp) => RRM_CMS_EST,
            (_, Protocol::Udp) => RRM_COSE_EST,
        }
    }

    pub(super) fn choices(self) -> [&'static str; 3] {
        self.0
    }

    /// Every choice, as in `rrm-cms-est`.
    pub(crate) fn name(self) -> String {
        self.0.join("-")
    }

    /// The string of the draft's registry. That of the default variation is not the empty one.
    pub(crate) fn string(self, service: Service, revision: Revision) -> String {
        let default = Self::default_of(service);
        match self {
            RRM_CMS_EST if self == default => return EST_TLS.to_owned(),
            RRM_COSE_EST if self == default => return "rrm-cose".to_owned(),
            PRM_JOSE_EST if self == default || revision == Revision::Strings => {
                return "prm-jose".to_owned();
            }
            _ => {}
        }
        let mut implied = default.0;
        if self.0[0] == "prm" {
            implied[1] = "jose";
        }
        let named = self.0.into_iter().filter(|own| !implied.contains(own));
        spell(named, revision)
    }

    /// A string that leaves no choice to a default.
    pub(super) fn full_string(self) -> String {
        spell(self.0.into_iter(), Revision::Strings)
    }
}

fn spell(choices: impl Iterator<Item = &'static str>, revision: Revision) -> String {
    let word = |choice| match (choice, revision) {
        ("cms", Revision::Strings) => "cmsj",
        _ => choice,
    };
    choices.map(word).collect::<Vec<_>>().join("-")
}

impl Variations {
    /// Every combination of the `named` choices. A type with none has its default.
    pub(crate) fn combining(named: &[&str], service: Service) -> Self {
        let default = Variation::default_of(service);
        let [modes, formats, enrolments] = std::array::from_fn(|index| {
            let own = TYPES[index].iter().filter(|choice| named.contains(choice));
            let own: Vec<&'static str> = own.copied().collect();
            match own.is_empty() {
                true => vec![default.0[index]],
                false => own,
            }
        });
        let mut all = Self::default();
        for &mode in &modes {
            for &format in &formats {
                let with = |&enrolment| Variation([mode, format, enrolment]);
                all.known.extend(enrolments.iter().map(with));
            }
        }
        all
    }

    /// Reads variation strings. The empty string is the default variation, and so is no string.
    pub(crate) fn from_strings<'a>(
        strings: impl IntoIterator<Item = &'a str>,
        service: Service,
    ) -> Self {
        let mut all = Self::default();
        for string in strings {
            all.add(&match choices_of_string(string) {
                Some(named) => Self::combining(&named, service),
                None if string.is_empty() => Self::combining(&[], service),
                None => Self {
                    known: Vec::new(),
                    unknown: vec![presentation::excerpt(string)],
                },
            });
        }
        match all == Self::default() {
            true => Self::combining(&[], service),
            false => all,
        }
    }

    pub(crate) fn add(&mut self, other: &Self) {
        for variation in &other.known {
            if !self.known.contains(variation) {
                self.known.push(*variation);
            }
        }
        for string in &other.unknown {
            if self.unknown.len() < MAX_UNKNOWN_VARIATIONS && !self.unknown.contains(string) {
                self.unknown.push(string.clone());
            }
        }
    }

    pub(crate) fn include(&self, other: &Self) -> bool {
        other.known.iter().all(|one| self.known.contains(one))
    }

    /// The choices that occur in any of the variations.
    pub(crate) fn choices(&self) -> Vec<&'static str> {
        let occurs = |choice: &&str| self.known.iter().any(|one| one.0.contains(choice));
        TYPES
            .into_iter()
            .flatten()
            .copied()
            .filter(occurs)
            .collect()
    }

    /// Whether these are every combination of [`Self::choices`], and nothing else.
    pub(crate) fn are_all_combinations(&self, service: Service) -> bool {
        self.unknown.is_empty() && self.include(&Self::combining(&self.choices(), service))
    }

    /// The known variations by name, in sorted order, and then the unknown strings.
    pub(crate) fn names(&self) -> Vec<String> {
        let mut names: Vec<_> = self.known.iter().map(|one| one.name()).collect();
        names.sort();
        names.extend_from_slice(&self.unknown);
        names
    }

    /// The variation strings. `known` spells those that are known.
    pub(crate) fn strings(&self, known: impl Fn(Variation) -> String) -> Vec<String> {
        let strings = self.known.iter().copied().map(known);
        strings.chain(self.unknown.iter().cloned()).collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_string_of_the_drafts_registry_is_read_and_written() {
        for (service_type, string, name) in [
            ("_brski-proxy._tcp", "est-tls", "rrm-cms-est"),
            ("_brski-proxy._tcp", "cmp", "rrm-cms-cmp"),
            ("_brski-proxy._tcp", "prm-jose", "prm-jose-est"),
            ("_brski-pledge._tcp", "prm-jose", "prm-jose-est"),
            ("_brski-proxy._udp", "rrm-cose", "rrm-cose-est"),
            ("_brski-proxy._tcp", "jose", "rrm-jose-est"),
            ("_brski-proxy._tcp", "jose-cmp", "rrm-jose-cmp"),
            ("_brski-proxy._tcp", "cose", "rrm-cose-est"),
            ("_brski-proxy._tcp", "cose-cmp", "rrm-cose-cmp"),
            ("_brski-proxy._tcp", "prm-cmp", "prm-jose-cmp"),
            ("_brski-proxy._tcp", "prm-cose", "prm-cose-est"),
            ("_brski-proxy._tcp", "prm-cose-cmp", "prm-cose-cmp"),
            ("_brski-proxy._tcp", "prm-cmsj", "prm-cms-est"),
        ] {
            let service = Service::named(service_type);
            let read = Variations::from_strings([&*string.to_uppercase()], service);
            assert_eq!(read.names(), [name]);
            assert_eq!(read.known[0].string(service, Revision::Strings), string);
        }
    }

    #[test]
    fn a_string_with_an_unknown_choice_is_no_known_variation() {
        let service = Service::named("_brski-proxy._udp");
        let read = Variations::from_strings(["rrm-cmsj-est-quic", "rrm-prm", "\x1b"], service);
        assert_eq!(read.names(), ["rrm-cmsj-est-quic", "rrm-prm", r"\027"]);
        assert!(read.known.is_empty() && !read.are_all_combinations(service));
    }
}
