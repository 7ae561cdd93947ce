//! Writes the variations of a service in the TXT spelling of one revision of the draft.

use crate::device::description::Service as Instance;
use crate::discovery::brski::{Revision, Service, Variations, txt};

/// Returns `instance` with these variations in place of any that its TXT names. If revision 01
/// cannot put them into one record, each gets an instance of its own, with its string in the name.
pub(super) fn with_variations(
    instance: &Instance,
    variations: &Variations,
    service: Service,
    revision: Revision,
) -> Vec<Instance> {
    let with_keys = |keys: Vec<String>, suffix: &str| {
        let mut own = instance.clone();
        own.instance.extend(suffix.as_bytes());
        own.txt
            .retain(|string| !string.is_empty() && !txt::is_about_variations(string));
        own.txt
            .splice(..0, keys.into_iter().map(String::into_bytes));
        if own.txt.is_empty() {
            own.txt.push(Vec::new());
        }
        own
    };
    if let Some(keys) = txt::write(variations, service, revision) {
        return vec![with_keys(keys, "")];
    }
    let each = variations.known.iter().filter_map(|&variation| {
        let alone = Variations {
            known: vec![variation],
            unknown: Vec::new(),
        };
        let suffix = format!("-{}", variation.string(service, revision));
        Some(with_keys(txt::write(&alone, service, revision)?, &suffix))
    });
    let unknown = variations.unknown.iter();
    let unknown = unknown.map(|string| with_keys(vec![string.clone()], &format!("-{string}")));
    each.chain(unknown).collect()
}
