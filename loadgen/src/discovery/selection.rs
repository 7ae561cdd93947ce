//! The order in which an initiator tries responders, whichever mechanism found them.

use rand::Rng;

use super::brski::Variations;
use super::responder::Responder;
use super::srv_order;

/// The position of the first of `preferences` that is supported. With no preferences, any
/// responder will do.
pub(crate) fn preference(
    supported: Option<&Variations>,
    preferences: &[Variations],
) -> Option<usize> {
    if preferences.is_empty() {
        return Some(0);
    }
    let supported = supported?;
    preferences.iter().position(|one| supported.include(one))
}

/// Keeps the feasible responders, and orders them by the initiator's preference, then by priority,
/// then at random by weight.
pub(crate) fn select(
    responders: Vec<Responder>,
    preferences: &[Variations],
    rng: &mut impl Rng,
) -> Vec<Responder> {
    let mut feasible: Vec<(usize, Responder)> = responders
        .into_iter()
        .filter_map(|responder| {
            let supported = responder.brski.as_ref().map(|offer| &offer.variations);
            Some((preference(supported, preferences)?, responder))
        })
        .collect();
    feasible.sort_by_key(|(preference, _)| *preference);
    for group in feasible.chunk_by_mut(|a, b| a.0 == b.0) {
        srv_order::order(group, |(_, one)| (one.priority, one.weight), rng);
    }
    feasible.into_iter().map(|(_, one)| one).collect()
}

#[cfg(test)]
mod tests {
    use rand::SeedableRng;
    use rand::rngs::StdRng;

    use super::*;
    use crate::discovery::brski::Service;

    #[test]
    fn the_preferred_variation_comes_before_priority_and_the_infeasible_are_left_out() {
        const TYPE: &str = "_brski-proxy._tcp";
        let responders = [
            (1, "cose", 0),
            (2, "est-tls", 1),
            (3, "est-tls prm-jose", 9),
            (4, "prm-jose", 5),
            (5, "prm-cmp jose", 0),
        ]
        .map(|(port, strings, priority)| Responder {
            priority,
            ..Responder::example(&format!("[::1]:{port}"), TYPE, strings)
        });
        let preferences = ["prm-jose", "est-tls"]
            .map(|string| Variations::from_strings([string], Service::named(TYPE)));
        let mut rng = StdRng::seed_from_u64(1);
        let chosen = select(responders.to_vec(), &preferences, &mut rng);
        assert_eq!(Vec::from_iter(chosen.iter().map(|one| one.port)), [4, 3, 2]);
        assert_eq!(select(responders.to_vec(), &[], &mut rng).len(), 5);
    }
}
