//! Variations in a TXT record. Revision 01 has a key for each choice, and any combination of them
//! is supported. Later revisions have a key for each variation.

use std::collections::HashSet;

use super::service::Service;
use super::variation::{Revision, Variation, Variations, choice};
use crate::discovery::attributes::Attribute;

/// Whether a TXT string is about variations, in either revision.
pub(crate) fn is_about_variations(string: &[u8]) -> bool {
    let key = String::from_utf8_lossy(Attribute::parse(string).key);
    key.split('-').next().and_then(choice).is_some()
}

/// Reads either spelling. `revision` decides only for keys that fit both, such as a lone "prm".
pub(crate) fn read(txt: &[impl AsRef<[u8]>], service: Service, revision: Revision) -> Variations {
    let mut seen = HashSet::new();
    let keys: Vec<String> = txt
        .iter()
        .filter(|string| is_about_variations(string.as_ref()))
        .filter_map(|string| {
            let Attribute { key, value } = Attribute::parse(string.as_ref());
            let key = String::from_utf8_lossy(key).to_ascii_lowercase();
            (seen.insert(key.clone()) && matches!(value, None | Some(b"1"))).then_some(key)
        })
        .collect();
    let keys = || keys.iter().map(String::as_str);
    let (words, strings): (Vec<_>, Vec<_>) = keys().partition(|&key| choice(key) == Some(key));
    // Only revision 01 has a reason to name one of these defaults by itself.
    let names_a_default = words.iter().any(|key| ["rrm", "cms", "est"].contains(key));
    if !names_a_default && (!strings.is_empty() || revision == Revision::Strings) {
        return Variations::from_strings(keys(), service);
    }
    let mut variations = Variations::combining(&words, service);
    if !strings.is_empty() {
        variations.add(&Variations::from_strings(strings, service));
    }
    variations
}

/// The keys of one record, or `None` if revision 01 cannot say this much in one.
pub(crate) fn write(
    variations: &Variations,
    service: Service,
    revision: Revision,
) -> Option<Vec<String>> {
    if revision == Revision::Choices {
        return variations
            .are_all_combinations(service)
            .then(|| choice_keys(variations, service));
    }
    let keys = variations.strings(|variation| variation.string(service, revision));
    // Keys such as "jose" "cmp" would pass for one variation of revision 01.
    match read(&keys, service, Revision::Choices).names() == variations.names() {
        true => Some(keys),
        false => Some(variations.strings(Variation::full_string)),
    }
}

/// A default is named only beside another choice of its type.
fn choice_keys(variations: &Variations, service: Service) -> Vec<String> {
    let default = Variation::default_of(service).choices();
    let is_implied = |choice: &str| {
        let index = default.iter().position(|own| *own == choice);
        let mut all = variations.known.iter();
        index.is_some_and(|index| all.all(|variation| variation.choices()[index] == choice))
    };
    let named = variations.choices().into_iter();
    named
        .filter(|choice| !is_implied(choice))
        .map(str::to_owned)
        .collect()
}

#[cfg(test)]
mod tests {
    use rand::rngs::StdRng;
    use rand::{Rng, SeedableRng};

    use super::super::variation::TYPES;
    use super::*;

    fn read_keys(service_type: &str, txt: &str, revision: Revision) -> Variations {
        let txt: Vec<_> = txt.split(' ').collect();
        read(&txt, Service::named(service_type), revision)
    }

    #[test]
    fn txt_keys_replace_the_default_of_their_type_only() {
        for (service_type, txt, supported) in [
            ("_brski-registrar._tcp", "", "rrm cms est"),
            ("_BRSKI-proxy._UDP", "", "rrm cose est"),
            ("_brski-pledge._tcp", "", "prm jose est"),
            ("_brski-proxy._udp", "jose", "rrm jose est"),
            ("_brski-proxy._tcp", "PRM=1 cmp other a-b", "prm cms cmp"),
            (
                "_brski-proxy._tcp",
                "prm rrm cms jose",
                "rrm prm cms jose est",
            ),
            ("_brski-proxy._tcp", "prm=0 prm jose= cmp=11", "rrm cms est"),
        ] {
            let variations = read_keys(service_type, txt, Revision::Choices);
            assert_eq!(variations.choices().join(" "), supported);
            assert!(variations.are_all_combinations(Service::named(service_type)));
        }
    }

    #[test]
    fn the_keys_show_their_spelling_and_the_revision_decides_only_the_rest() {
        let names = |txt, revision| read_keys("_brski-proxy._tcp", txt, revision).names();
        for revision in [Revision::Choices, Revision::Strings] {
            assert_eq!(
                names("EST-TLS prm-jose=1 cmp", revision),
                ["prm-jose-est", "rrm-cms-cmp", "rrm-cms-est"]
            );
            assert_eq!(names("rrm prm", revision), ["prm-cms-est", "rrm-cms-est"]);
            assert_eq!(names("prm-jose-quic", revision), ["prm-jose-quic"]);
            assert_eq!(names("prm-jose=0", revision), ["rrm-cms-est"]);
        }
        assert_eq!(names("prm", Revision::Choices), ["prm-cms-est"]);
        assert_eq!(names("prm", Revision::Strings), ["prm-jose-est"]);
    }

    #[test]
    fn any_set_of_variations_is_read_back_from_either_spelling() {
        let mut rng = StdRng::seed_from_u64(1);
        let types = [
            "_brski-proxy._tcp",
            "_brski-proxy._udp",
            "_brski-pledge._tcp",
        ];
        let mut written_as_choices = 0;
        for round in 0..3000 {
            let service = Service::named(types[round % 3]);
            let mut variations = Variations::default();
            for _ in 0..rng.random_range(1..4) {
                let named = TYPES.map(|choices| choices[rng.random_range(0..choices.len())]);
                variations.add(&Variations::combining(&named, service));
            }
            for revision in [Revision::Choices, Revision::Strings] {
                let Some(keys) = write(&variations, service, revision) else {
                    continue;
                };
                written_as_choices += usize::from(revision == Revision::Choices);
                for reader in [revision, Revision::Choices] {
                    let names = read(&keys, service, reader).names();
                    assert_eq!(names, variations.names(), "{keys:?}");
                }
            }
        }
        assert!((1000..2000).contains(&written_as_choices));
    }
}
